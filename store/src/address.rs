//! `s3://bucket/key`, which callers hand around as a path.

use std::path::Path;
use std::sync::Arc;

use dblsh_common::{Error, Result};
use object_store::path::Path as Key;

use crate::background;
use crate::bucket::Bucket;
use crate::settings::split_path;

const SCHEME: &str = "s3://";

/// The place of an object, or a prefix of several. Neither need exist.
#[derive(Clone)]
pub struct Address {
    pub(crate) bucket: Arc<Bucket>,
    pub(crate) key: Key,
}

impl Address {
    /// Whether the path starts with `s3://`.
    pub fn is_meant_by(path: &Path) -> bool {
        path.as_os_str().as_encoded_bytes().starts_with(SCHEME.as_bytes())
    }

    /// Checks the path and the settings, without a call to S3. A slash at the end is dropped.
    pub fn of(path: &Path) -> Result<Self> {
        let rest = path.to_str().and_then(|path| path.strip_prefix(SCHEME));
        let rest = rest.ok_or_else(|| Error::invalid("it is not s3://bucket/key in UTF-8"))?;
        let (bucket, key) = split_path(rest)?;
        Ok(Self { bucket: background::bucket(bucket)?, key })
    }

    /// Whether it names a bucket and no key.
    pub fn is_bucket(&self) -> bool {
        self.key.as_ref().is_empty()
    }

    /// What the keys below it start with.
    pub(crate) fn prefix(&self) -> String {
        if self.is_bucket() { String::new() } else { format!("{}/", self.key) }
    }
}
