//! Collections that are being restored. They take writes, and answer no reads until they are whole.

use dblsh_common::{CollectionInfo, Error, ErrorCode, Result};
use dblsh_index::SegmentFormat;

use super::Coordinator;
use crate::catalog::{Change, Collection};

impl Coordinator {
    pub(crate) async fn finish_restore(&self, name: &str) -> Result<CollectionInfo> {
        let collection = self.catalog.fresh().await?.collection(name)?;
        self.record_restoring(collection.id, false).await?;
        self.describe(name).await
    }

    /// Does nothing while a coordinator may be of a release that cannot read the change.
    pub(super) async fn record_restoring(&self, collection: u64, restoring: bool) -> Result<()> {
        if self.catalog.cached().format() >= SegmentFormat::Four {
            self.catalog.change(&Change::Restoring { collection, restoring }).await?;
        }
        Ok(())
    }

    pub(super) fn check_whole(&self, collection: &Collection) -> Result<()> {
        if !self.catalog.cached().is_restoring(collection) {
            return Ok(());
        }
        let message = format!(
            "{} is being restored, and holds only part of its rows; if the restore has broken off, \
             run it again with --resume, or drop the collection",
            collection.name
        );
        Err(Error::new(ErrorCode::FailedPrecondition, message))
    }
}
