//! A backup: parts that hold the points in the order of their ids, and a manifest that lists them.
//!
//! The manifest is written last, so a backup is whole or it is none. It holds points, not segments,
//! and so fits a cluster of any size.

mod folder;
mod records;
mod s3;
mod series;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, Points, Result};
use object_store::PutMode;

pub(crate) use records::{Manifest, Part};
use records::{decode_part, encode_part};
pub(crate) use series::Series;

const MANIFEST_NAME: &str = "manifest";

/// Named objects in a folder, or under a prefix in an S3 bucket. A slash in a name leads into a folder.
#[async_trait]
trait Objects: Send + Sync {
    /// A missing object gives `NotFound`, or `PermissionDenied` if the store hides what is missing.
    async fn get(&self, name: &str) -> Result<Vec<u8>>;

    /// With [`PutMode::Create`], an object that exists gives `AlreadyExists`, and a store that
    /// cannot write on that condition gives `FailedPrecondition`.
    async fn put(&self, name: &str, record: Bytes, mode: PutMode) -> Result<()>;

    /// The objects and folders directly in `folder`, which is empty for the top.
    async fn names(&self, folder: &str) -> Result<Vec<String>>;

    /// Removes an object, and its folder if that is then empty.
    async fn remove(&self, name: &str) -> Result<()>;

    /// Whether [`Store::begin`] has to try out its rights with a small object.
    fn needs_probe(&self) -> bool;
}

/// The place of one backup.
#[derive(Clone)]
pub(crate) struct Store {
    place: String,
    objects: Arc<dyn Objects>,
    /// Begins the names of the parts written here, so that no other attempt has the same ones.
    attempt: String,
}

impl Store {
    /// `place` is a path or `s3://bucket/prefix`. S3 is set up by the usual `AWS_` variables, and
    /// each transfer waits out its outages for as long as `patience`.
    pub(crate) fn open(place: &str, create: bool, patience: Duration) -> Result<Self> {
        let objects: Arc<dyn Objects> = match place.split_once("://") {
            Some(("s3", path)) => Arc::new(s3::Prefix::open(path, patience)?),
            Some((scheme, _)) => {
                return Err(Error::invalid(format!(
                    "a backup is kept in a folder or at s3://bucket/prefix, not at {scheme}://"
                )));
            }
            None => Arc::new(folder::Folder::open(place, create)?),
        };
        let attempt = format!("{:08x}", rand::random::<u32>());
        Ok(Self { place: place.to_owned(), objects, attempt })
    }

    /// Makes sure that the place holds no backup, and can take one.
    pub(crate) async fn begin(&self) -> Result<()> {
        if self.visible_manifest().await?.is_some() {
            return Err(self.taken("it holds a backup already; name a new place"));
        }
        if !self.objects.needs_probe() {
            return Ok(());
        }
        // A server that refuses a large upload may just hang up, which looks like an outage. And
        // only to a key that can read does a refused manifest mean a missing one.
        let name = format!("{}.probe", self.attempt);
        let probe = async {
            self.objects.put(&name, Bytes::from_static(b"dblsh\n"), PutMode::Overwrite).await?;
            self.objects.get(&name).await.map(drop).map_err(|error| match error.code() {
                ErrorCode::PermissionDenied => Error::new(
                    error.code(),
                    "the key may not read here, so it cannot tell whether a backup exists; \
                     give it s3:GetObject",
                ),
                _ => error,
            })
        };
        probe.await.map_err(|error| error.context(&self.place))
    }

    /// Makes the backup whole, unless another one has been finished here since [`Self::begin`].
    pub(crate) async fn finish(&self, manifest: &Manifest) -> Result<()> {
        let record = Bytes::from(manifest.encode()?);
        let overtaken = || {
            self.taken(format!(
                "another backup was finished here meanwhile; name a new place, and remove {}*",
                self.attempt
            ))
        };
        // Some stores ignore the condition below, and some have none.
        if self.visible_manifest().await?.is_some() {
            return Err(overtaken());
        }
        let Err(error) = self.put(MANIFEST_NAME, record.clone(), PutMode::Create).await else {
            return Ok(());
        };
        match error.code() {
            // It may be this very manifest, from a try whose answer was lost.
            ErrorCode::AlreadyExists if self.get(MANIFEST_NAME).await? == record => Ok(()),
            ErrorCode::AlreadyExists => Err(overtaken()),
            ErrorCode::FailedPrecondition => {
                self.put(MANIFEST_NAME, record, PutMode::Overwrite).await
            }
            _ => Err(error),
        }
    }

    pub(crate) async fn manifest(&self) -> Result<Manifest> {
        let record = self.objects.get(MANIFEST_NAME).await.map_err(|error| match error.code() {
            ErrorCode::NotFound => {
                Error::new(error.code(), "it holds no finished backup").context(&self.place)
            }
            _ => self.at(MANIFEST_NAME, error),
        })?;
        Manifest::decode(&record).map_err(|error| self.at(MANIFEST_NAME, error))
    }

    pub(crate) async fn put_part(self, number: usize, points: Points) -> Result<Part> {
        let name = format!("{}-{number:06}.part", self.attempt);
        let (record, rows) = (encode_part(&points)?, points.len() as u64);
        drop(points);
        let checksum = crc32fast::hash(&record);
        self.put(&name, record.into(), PutMode::Overwrite).await?;
        Ok(Part { name, rows, checksum })
    }

    pub(crate) async fn get_part(self, part: Part) -> Result<Points> {
        let record = self.get(&part.name).await?;
        let whole = crc32fast::hash(&record) == part.checksum;
        let points = if whole {
            decode_part(&record)
        } else {
            Err(Error::damaged("the part is damaged: its checksum is wrong"))
        };
        points.map_err(|error| self.at(&part.name, error))
    }

    /// The stored manifest, unless it is missing or may not be read.
    async fn visible_manifest(&self) -> Result<Option<Vec<u8>>> {
        match self.objects.get(MANIFEST_NAME).await {
            Ok(record) => Ok(Some(record)),
            Err(error) => match error.code() {
                ErrorCode::NotFound | ErrorCode::PermissionDenied => Ok(None),
                _ => Err(error.context(&self.place)),
            },
        }
    }

    async fn put(&self, name: &str, record: Bytes, mode: PutMode) -> Result<()> {
        self.objects.put(name, record, mode).await.map_err(|error| self.at(name, error))
    }

    async fn get(&self, name: &str) -> Result<Vec<u8>> {
        self.objects.get(name).await.map_err(|error| self.at(name, error))
    }

    fn taken(&self, message: impl Into<String>) -> Error {
        Error::new(ErrorCode::AlreadyExists, message).context(&self.place)
    }

    fn at(&self, name: &str, error: Error) -> Error {
        error.context(format!("{}/{name}", self.place.trim_end_matches('/')))
    }
}
