//! A server's data folder: who owns it, and the lock that keeps a second process out.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use dblsh_common::record::{self, Format};
use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_consensus::ClusterId;
use dblsh_coordinator::StoredCatalog;
use serde::{Deserialize, Serialize};

use crate::Role;

/// Its version is that of the folder as a whole.
const IDENTITY: Format = Format { name: "data folder", magic: *b"DLID", version: 1 };
const IDENTITY_FILE: &str = "identity";
const LOCK_FILE: &str = "lock";

/// The node's id is random and lives here, so a node that lost its disk returns as another.
#[derive(Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) node: NodeId,
    role: String,
    /// The cluster that it has joined.
    pub(crate) cluster: Option<ClusterId>,
}

pub(crate) struct DataFolder {
    pub(crate) path: PathBuf,
    pub(crate) identity: Identity,
    _lock: Lock,
}

struct Lock(File);

impl Drop for Lock {
    /// Closing alone would leave it held for a moment by any child that is being spawned.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

impl DataFolder {
    pub(crate) fn open(path: &Path, role: &Role) -> Result<Self> {
        let refusal = |message: String| {
            Error::new(ErrorCode::FailedPrecondition, message).context(path.display())
        };
        record::create_folder(path)?;
        let identity_path = path.join(IDENTITY_FILE);
        if !identity_path.exists()
            && let Some(name) = stranger(path)?
        {
            return Err(refusal(format!(
                "this is not a dblsh data folder, and it holds {name:?}; name an empty one"
            )));
        }
        let lock = File::create(path.join(LOCK_FILE)).map_err(|cause| Error::io(path, cause))?;
        let lock = match lock.try_lock() {
            Ok(()) => Lock(lock),
            Err(TryLockError::WouldBlock) => {
                return Err(refusal("another dblsh process is using this data folder, or this one has it open already".into()));
            }
            Err(TryLockError::Error(cause)) => return Err(Error::io(path, cause)),
        };
        let identity = match IDENTITY.load::<Identity>(&identity_path)? {
            Some(identity) if identity.role == role.name() => identity,
            Some(other) => {
                return Err(refusal(format!(
                    "this data folder is for `dblsh {}`, not `dblsh {}`",
                    other.role,
                    role.name()
                )));
            }
            None => {
                let identity = Identity {
                    node: NodeId(rand::random()),
                    role: role.name().into(),
                    cluster: None,
                };
                IDENTITY.save(&identity_path, &identity).map(|()| identity)?
            }
        };
        let mut folder = Self { path: path.to_owned(), identity, _lock: lock };
        if !matches!(role, Role::Worker(_)) && folder.has_lost_its_catalog()? {
            if *role == Role::Serve {
                let message = "the folder `catalog` is missing, and the shards cannot be served without \
                               it; put it back, or restore a backup into an empty data folder";
                return Err(Error::damaged(message).context(path.display()));
            }
            // It has forgotten its votes and its log, so it must not return as the same member.
            tracing::warn!("the catalog's folder is gone; this coordinator joins as a new one");
            folder.identity.cluster = None;
            folder.become_node(NodeId(rand::random()))?;
        }
        Ok(folder)
    }

    fn has_lost_its_catalog(&self) -> Result<bool> {
        let has_joined = self.identity.cluster.is_some() || StoredCatalog::was_founded(&self.path)?;
        Ok(has_joined && !StoredCatalog::exists(&self.path))
    }

    pub(crate) fn become_node(&mut self, node: NodeId) -> Result<()> {
        self.identity.node = node;
        IDENTITY.save(&self.path.join(IDENTITY_FILE), &self.identity)
    }

    pub(crate) fn joined(&mut self, cluster: ClusterId) -> Result<()> {
        if self.identity.cluster.replace(cluster).is_some() {
            return Ok(());
        }
        IDENTITY.save(&self.path.join(IDENTITY_FILE), &self.identity)
    }
}

/// The name of something in a folder that should be empty. A fresh volume has `lost+found`.
fn stranger(folder: &Path) -> Result<Option<String>> {
    let entries = std::fs::read_dir(folder).map_err(|cause| Error::io(folder, cause))?;
    let mut names = entries.flatten().map(|entry| entry.file_name().to_string_lossy().into_owned());
    Ok(names.find(|name| {
        !name.starts_with('.') && ![LOCK_FILE, IDENTITY_FILE, "lost+found"].contains(&&name[..])
    }))
}
