//! What lies at an address or below it, and in which version.

use dblsh_common::{ErrorCode, Result};
use object_store::list::{PaginatedListOptions, PaginatedListResult, PaginatedListStore};
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectMeta, ObjectStore};

use crate::address::Address;
use crate::background;

/// One content of an object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Version {
    size: u64,
    tag: Tag,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Tag {
    /// Without its quotes, which some stores leave out of a listing.
    Entity(String),
    /// From a store that has no ETags.
    Seconds(i64),
}

impl Version {
    pub(crate) fn of(object: &ObjectMeta) -> Self {
        let tag = match object.e_tag.as_deref().map(|tag| tag.trim_matches('"')) {
            None | Some("") => Tag::Seconds(object.last_modified.timestamp()),
            Some(tag) => Tag::Entity(tag.to_owned()),
        };
        Self { size: object.size, tag }
    }

    /// The object's bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// What tells it from other versions of the same size.
    pub fn tag(&self) -> String {
        match &self.tag {
            Tag::Entity(tag) => tag.clone(),
            Tag::Seconds(seconds) => seconds.to_string(),
        }
    }

    pub(crate) fn e_tag(&self) -> Option<String> {
        matches!(self.tag, Tag::Entity(_)).then(|| format!("\"{}\"", self.tag()))
    }
}

/// An object below an address.
pub struct Object {
    /// Its key from that address on, such as `day=1/part-0.parquet`.
    pub name: String,
    /// Its content when it was listed.
    pub version: Version,
}

/// The first names directly below an address, of objects and of prefixes alike.
pub struct Names {
    /// Each without a slash.
    pub names: Vec<String>,
    /// Whether there are no others.
    pub are_all: bool,
}

impl Address {
    /// The current version of the object. A missing one gives `NotFound`, or `PermissionDenied` if
    /// the store hides what is missing.
    pub fn version(&self) -> Result<Version> {
        let Self { bucket, key } = self.clone();
        background::run(async move {
            let get = |options: GetOptions| {
                let (bucket, key) = (&bucket, &key);
                bucket.patiently(move || bucket.client.get_opts(key, options.clone()))
            };
            // Unlike HEAD, this is refused with a reason. An empty object has no such range.
            let reply = match get(GetOptions::new().with_range(Some(0..1))).await {
                Err(error) if matches!(error.code(), ErrorCode::TooLarge | ErrorCode::Internal) => {
                    get(GetOptions::new().with_head(true)).await?
                }
                reply => reply?,
            };
            let version = Version::of(&reply.meta);
            // A connection is used again only once its answer has been read.
            let _ = tokio::time::timeout(std::time::Duration::from_secs(1), reply.bytes()).await;
            Ok(version)
        })
    }

    /// The objects at any depth below this address whose names begin with `start`.
    pub fn objects(&self, start: &str) -> Result<Vec<Object>> {
        let (mut objects, mut options) = (Vec::new(), PaginatedListOptions::default());
        loop {
            let PaginatedListResult { result, page_token } = self.page(start, options.clone())?;
            objects.extend(result.objects.iter().filter_map(|object| {
                Some(Object { name: self.name_of(&object.location)?, version: Version::of(object) })
            }));
            options.page_token = page_token.filter(|token| !token.is_empty());
            if options.page_token.is_none() {
                return Ok(objects);
            }
        }
    }

    /// One page of the names directly below this address that begin with `start`.
    pub fn names(&self, start: &str) -> Result<Names> {
        let options = PaginatedListOptions { delimiter: Some("/".into()), ..Default::default() };
        let PaginatedListResult { result, page_token } = self.page(start, options)?;
        let keys = result.objects.iter().map(|it| &it.location).chain(&result.common_prefixes);
        let names = keys.filter_map(|key| self.name_of(key)).collect();
        Ok(Names { names, are_all: page_token.is_none_or(|token| token.is_empty()) })
    }

    /// `None` for the empty object with which some tools mark this address as a folder.
    fn name_of(&self, key: &Key) -> Option<String> {
        key.as_ref().strip_prefix(&self.prefix()).filter(|name| !name.is_empty()).map(str::to_owned)
    }

    fn page(&self, start: &str, options: PaginatedListOptions) -> Result<PaginatedListResult> {
        let (bucket, prefix) = (self.bucket.clone(), self.prefix() + start);
        background::run(async move {
            let prefix = Some(prefix.as_str()).filter(|prefix| !prefix.is_empty());
            bucket.patiently(|| bucket.client.list_paginated(prefix, options.clone())).await
        })
    }
}
