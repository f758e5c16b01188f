//! The layout of a group's folder, and whose it is.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use dblsh_common::record::{Format, sync_folder};
use dblsh_common::{Error, ErrorCode, NodeId, Result};

use crate::GroupId;

const OWNER: Format = Format { name: "replica folder", magic: *b"DBRO", version: 1 };

#[derive(Clone)]
pub(crate) struct Folder(pub(crate) PathBuf);

impl Folder {
    pub(crate) fn log(&self) -> PathBuf {
        self.0.join("log.redb")
    }

    /// The log's large commands, a file each.
    pub(crate) fn commands(&self) -> PathBuf {
        self.0.join("commands")
    }

    pub(crate) fn checkpoint(&self) -> PathBuf {
        self.0.join("checkpoint")
    }

    /// The machine's files.
    pub(crate) fn files(&self) -> PathBuf {
        self.0.join("files")
    }

    /// The files of a checkpoint that is being received.
    pub(crate) fn incoming(&self) -> PathBuf {
        self.0.join("incoming")
    }

    fn owner(&self) -> PathBuf {
        self.0.join("owner")
    }

    /// Makes the folders that are missing.
    pub(crate) fn create(&self) -> Result<()> {
        for folder in [self.commands(), self.files(), self.incoming()] {
            fs::create_dir_all(&folder).map_err(|cause| Error::io(&folder, cause))?;
        }
        sync_folder(&self.0)?;
        sync_folder(&self.0.join(".."))
    }

    /// The member and the group whose folder this is, unless it is new.
    pub(crate) fn claimant(&self) -> Result<Option<(NodeId, GroupId)>> {
        OWNER.load(&self.owner())
    }

    /// Whether this replica has used the folder before. Refuses the folder of any other.
    pub(crate) fn is_claimed_by(&self, node: NodeId, group: GroupId) -> Result<bool> {
        let Some(owner) = self.claimant()? else {
            return Ok(false);
        };
        if owner != (node, group) {
            let message = format!(
                "the folder holds group {} of node {}, not group {group} of node {node}",
                owner.1, owner.0
            );
            return Err(
                Error::new(ErrorCode::FailedPrecondition, message).context(self.0.display())
            );
        }
        Ok(true)
    }

    /// A replica that forgot its vote could vote twice in one term.
    pub(crate) fn check_log(&self) -> Result<()> {
        if self.log().exists() {
            return Ok(());
        }
        Err(Error::damaged("the log is missing").context(self.log().display()))
    }

    pub(crate) fn claim(&self, node: NodeId, group: GroupId) -> Result<()> {
        OWNER.save(&self.owner(), &(node, group))
    }
}

/// Deletes everything in `folder` whose name `keep` does not accept.
pub(crate) fn sweep(folder: &Path, keep: impl Fn(&str) -> bool) -> Result<()> {
    for entry in fs::read_dir(folder).map_err(|cause| Error::io(folder, cause))? {
        let path = entry.map_err(|cause| Error::io(folder, cause))?.path();
        if !path.file_name().and_then(OsStr::to_str).is_some_and(&keep) {
            let removed =
                if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) };
            removed.map_err(|cause| Error::io(&path, cause))?;
        }
    }
    Ok(())
}

/// Deletes a file that nothing refers to any more. If that fails, the next opening sweeps it.
pub(crate) fn discard(path: &Path) {
    if let Err(cause) = fs::remove_file(path) {
        tracing::warn!(path = %path.display(), %cause, "cannot delete an unused file");
    }
}
