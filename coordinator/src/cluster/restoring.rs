//! Collections that are being restored. They take writes, and answer no reads until they are whole.

use dblsh_common::{Error, ErrorCode, Result};

use super::Coordinator;
use crate::catalog::Collection;

impl Coordinator {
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
