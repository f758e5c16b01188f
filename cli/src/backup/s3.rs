//! The objects of a backup under a prefix in an S3 bucket.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use dblsh_common::Result;
use dblsh_store::{Bucket, Patience};
use object_store::PutMode;
use object_store::path::Path as Key;

use super::Objects;

pub(super) struct Prefix {
    bucket: Bucket,
    prefix: Key,
}

impl Prefix {
    /// `path` is `bucket/prefix`.
    pub(super) fn open(path: &str, patience: Duration) -> Result<Self> {
        let (bucket, prefix) =
            Bucket::with_prefix(path, Patience::new(patience, "--s3-retry-for"))?;
        Ok(Self { bucket, prefix })
    }

    fn key(&self, name: &str) -> Key {
        name.split_terminator('/').fold(self.prefix.clone(), Key::join)
    }
}

#[async_trait]
impl Objects for Prefix {
    async fn get(&self, name: &str) -> Result<Vec<u8>> {
        self.bucket.get(&self.key(name)).await
    }

    async fn put(&self, name: &str, record: Bytes, mode: PutMode) -> Result<()> {
        self.bucket.put(&self.key(name), record, mode).await
    }

    async fn names(&self, folder: &str) -> Result<Vec<String>> {
        self.bucket.names(&self.key(folder)).await
    }

    async fn remove(&self, name: &str) -> Result<()> {
        self.bucket.delete(&self.key(name)).await
    }

    fn needs_probe(&self) -> bool {
        true
    }
}
