//! A backup: parts that hold the points in the order of their ids, and a manifest that lists them.
//!
//! The manifest is written last, so a backup is whole or it is none. It holds points, not segments,
//! and so fits a cluster of any size.

use std::path::Path;
use std::sync::Arc;

use dblsh_common::record::{self, Format};
use dblsh_common::{Error, ErrorCode, IndexSettings, Points, Result};
use object_store::aws::AmazonS3Builder;
use object_store::local::LocalFileSystem;
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt};
use serde::{Deserialize, Serialize};

const MANIFEST: Format = Format { name: "backup", magic: *b"DLBM", version: 1 };
const PART: Format = Format { name: "part of a backup", magic: *b"DLBP", version: 2 };
const MANIFEST_NAME: &str = "manifest";

#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(crate) settings: IndexSettings,
    pub(crate) shards: u32,
    pub(crate) parts: Vec<Part>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    name: String,
    pub(crate) rows: u64,
    /// Of the whole object, so that no other part can stand in for it.
    checksum: u32,
}

/// A folder, or a prefix in an S3 bucket.
#[derive(Clone)]
pub(crate) struct Store {
    place: String,
    objects: Arc<dyn ObjectStore>,
    prefix: Key,
}

impl Store {
    /// `place` is a path or `s3://bucket/prefix`. S3 is set up by the usual `AWS_` variables.
    pub(crate) fn open(place: &str, create: bool) -> Result<Self> {
        let fail = |cause: &dyn std::fmt::Display| Error::invalid(cause.to_string()).context(place);
        let (objects, prefix): (Arc<dyn ObjectStore>, _) = match place.split_once("://") {
            Some(("s3", rest)) => {
                // It fails only if a provider is there already.
                #[allow(
                    deprecated,
                    reason = "ring has no post-quantum key exchange, but builds fast"
                )]
                let _ = rustls::crypto::ring::default_provider().install_default();
                let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
                let store = AmazonS3Builder::from_env()
                    .with_bucket_name(bucket)
                    .build()
                    .map_err(|cause| fail(&cause))?;
                (Arc::new(store), Key::parse(prefix).map_err(|cause| fail(&cause))?)
            }
            Some(_) => return Err(fail(&"a backup is kept in a folder or at s3://bucket/prefix")),
            None => {
                if create {
                    record::create_folder(Path::new(place))?;
                }
                let store = LocalFileSystem::new_with_prefix(place)
                    .map_err(|_| fail(&"there is no such folder"))?;
                (Arc::new(store.with_fsync(true)), Key::default())
            }
        };
        Ok(Self { place: place.to_owned(), objects, prefix })
    }

    /// The manifest, if a whole backup is there.
    pub(crate) async fn manifest(&self) -> Result<Option<Manifest>> {
        match self.get(MANIFEST_NAME).await {
            Err(error) if error.code() == ErrorCode::NotFound => Ok(None),
            record => {
                MANIFEST.decode(&record?).map(Some).map_err(|error| self.at(MANIFEST_NAME, error))
            }
        }
    }

    pub(crate) async fn put_manifest(&self, manifest: &Manifest) -> Result<()> {
        self.put(MANIFEST_NAME, MANIFEST.encode(manifest)?).await
    }

    pub(crate) async fn put_part(self, name: String, points: Points) -> Result<Part> {
        let (record, rows) = (PART.encode(&points)?, points.len() as u64);
        drop(points);
        let checksum = crc32fast::hash(&record);
        self.put(&name, record).await.map(|()| Part { name, rows, checksum })
    }

    pub(crate) async fn get_part(self, part: Part) -> Result<Points> {
        let record = self.get(&part.name).await?;
        let whole = crc32fast::hash(&record) == part.checksum;
        let points = if whole {
            Points::decode(&PART, &record)
        } else {
            Err(Error::damaged("the part is damaged: its checksum is wrong"))
        };
        points.map_err(|error| self.at(&part.name, error))
    }

    async fn put(&self, name: &str, record: Vec<u8>) -> Result<()> {
        self.objects
            .put(&self.key(name), record.into())
            .await
            .map(drop)
            .map_err(|cause| self.failure(name, cause))
    }

    async fn get(&self, name: &str) -> Result<Vec<u8>> {
        let bytes = async { self.objects.get(&self.key(name)).await?.bytes().await };
        bytes.await.map(Vec::from).map_err(|cause| self.failure(name, cause))
    }

    fn key(&self, name: &str) -> Key {
        self.prefix.clone().join(name)
    }

    fn failure(&self, name: &str, cause: object_store::Error) -> Error {
        let error = match cause {
            object_store::Error::NotFound { .. } => {
                Error::new(ErrorCode::NotFound, "it is missing")
            }
            cause => Error::internal(cause.to_string()),
        };
        self.at(name, error)
    }

    fn at(&self, name: &str, error: Error) -> Error {
        error.context(format!("{}/{name}", self.place.trim_end_matches('/')))
    }
}
