//! Bringing back a catalog that has lost its majority, from the folder of one stopped coordinator.

use std::path::Path;

use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_coordinator::StoredCatalog;

use crate::Role;
use crate::folder::DataFolder;

/// A coordinator's folder, locked and read. Nothing is changed until [`Self::commit`].
pub struct CatalogRecovery {
    folder: DataFolder,
    catalog: StoredCatalog,
}

impl CatalogRecovery {
    /// Fails if the coordinator is running, or has no copy of the catalog.
    pub async fn open(data: &Path) -> Result<Self> {
        if !StoredCatalog::exists(data) {
            let message = "this is not the data folder of a coordinator that has a catalog";
            return Err(Error::new(ErrorCode::FailedPrecondition, message).context(data.display()));
        }
        let folder = DataFolder::open(data, &Role::Coordinator(Vec::new()))?;
        Ok(Self { folder, catalog: StoredCatalog::read(data).await? })
    }

    /// The catalog as this coordinator has it.
    pub fn catalog(&self) -> &StoredCatalog {
        &self.catalog
    }

    /// Makes this coordinator the only one, under a new id that the former ones do not know.
    /// **Changes that its copy lacks are lost.** If this is cut short, do it again.
    pub async fn commit(mut self) -> Result<()> {
        let node = NodeId(rand::random());
        self.catalog.take_over(node).await?;
        self.folder.become_node(node)
    }
}
