//! The objects of a backup as files in a folder.

use std::path::Path;

use async_trait::async_trait;
use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, Result, record};
use object_store::local::LocalFileSystem;
use object_store::{ObjectStore, ObjectStoreExt, PutMode};

use super::Objects;

pub(super) struct Folder(LocalFileSystem);

impl Folder {
    pub(super) fn open(path: &str, create: bool) -> Result<Self> {
        if create {
            record::create_folder(Path::new(path))?;
        }
        let files = LocalFileSystem::new_with_prefix(path)
            .map_err(|_| Error::invalid("there is no such folder").context(path))?;
        Ok(Self(files.with_fsync(true).with_automatic_cleanup(true)))
    }
}

#[async_trait]
impl Objects for Folder {
    async fn get(&self, name: &str) -> Result<Vec<u8>> {
        let bytes = async { self.0.get(&name.into()).await?.bytes().await };
        bytes.await.map(Vec::from).map_err(|cause| match cause {
            object_store::Error::NotFound { .. } => {
                Error::new(ErrorCode::NotFound, "it is missing")
            }
            cause => Error::internal(cause.to_string()),
        })
    }

    async fn put(&self, name: &str, record: Bytes, mode: PutMode) -> Result<()> {
        let conditional = mode == PutMode::Create;
        let written = self.0.put_opts(&name.into(), record.into(), mode.into()).await;
        written.map(drop).map_err(|cause| {
            let code = match cause {
                object_store::Error::AlreadyExists { .. } => ErrorCode::AlreadyExists,
                // The condition takes a hard link, which not every file system has.
                _ if conditional => ErrorCode::FailedPrecondition,
                _ => ErrorCode::Internal,
            };
            Error::new(code, cause.to_string())
        })
    }

    async fn names(&self, folder: &str) -> Result<Vec<String>> {
        let listed = self.0.list_with_delimiter(Some(&folder.into())).await;
        let listed = listed.map_err(|cause| Error::internal(cause.to_string()))?;
        let paths = listed.objects.into_iter().map(|it| it.location).chain(listed.common_prefixes);
        Ok(paths.filter_map(|path| path.filename().map(str::to_owned)).collect())
    }

    async fn remove(&self, name: &str) -> Result<()> {
        self.0.delete(&name.into()).await.map_err(|cause| Error::internal(cause.to_string()))
    }

    fn needs_probe(&self) -> bool {
        false
    }
}
