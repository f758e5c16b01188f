//! A checkpoint together with its place in the log, as it is recorded and sent.

use std::collections::HashSet;
use std::path::Path;

use bytes::Bytes;
use dblsh_common::record::Format;
use dblsh_common::{Error, Result};
use openraft::StoredMembership;
use serde::{Deserialize, Serialize};

use crate::Checkpoint;
use crate::raft_config::SnapshotMeta;
use crate::stored::{StoredLogId, StoredMembers};

const CHECKPOINT: Format = Format { name: "checkpoint", magic: *b"DBRK", version: 1 };
const MAX_NAME_BYTES: usize = 128;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ListedFile {
    pub(crate) name: String,
    pub(crate) size: u64,
}

pub(crate) struct SavedCheckpoint {
    pub(crate) position: SnapshotMeta,
    pub(crate) manifest: Bytes,
    pub(crate) files: Vec<ListedFile>,
}

#[derive(Serialize, Deserialize)]
struct CheckpointRecord {
    applied: Option<StoredLogId>,
    /// The members, and the entry that set them.
    members: Option<(StoredLogId, StoredMembers)>,
    manifest: Bytes,
    files: Vec<ListedFile>,
}

impl SavedCheckpoint {
    pub(crate) fn load(path: &Path) -> Result<Option<Self>> {
        let Some(record) = CHECKPOINT.load::<CheckpointRecord>(path)? else {
            return Ok(None);
        };
        let last_membership = match record.members {
            Some((id, members)) => StoredMembership::new(Some(id.into()), members.try_into()?),
            None => StoredMembership::default(),
        };
        let position =
            SnapshotMeta { last_log_id: record.applied.map(Into::into), last_membership };
        let saved = Self { position, manifest: record.manifest, files: record.files };
        check_names(saved.names()).map_err(|error| error.context(path.display()))?;
        Ok(Some(saved))
    }

    pub(super) fn save(&self, path: &Path) -> Result<()> {
        let members = &self.position.last_membership;
        let record = CheckpointRecord {
            applied: self.position.last_log_id.map(Into::into),
            members: members.log_id().map(|id| (id.into(), members.membership().into())),
            manifest: self.manifest.clone(),
            files: self.files.clone(),
        };
        CHECKPOINT.save(path, &record)
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.files.iter().map(|file| file.name.as_str())
    }

    /// What the machine gets to see.
    pub(super) fn contents(&self) -> Checkpoint {
        Checkpoint {
            manifest: self.manifest.clone(),
            files: self.names().map(Into::into).collect(),
        }
    }
}

/// Refuses repeats, and any name that could stand for something outside its folder.
pub(crate) fn check_names<'a>(names: impl Iterator<Item = &'a str>) -> Result<()> {
    let mut seen = HashSet::new();
    for name in names {
        let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        if !plain || name.starts_with('.') || !(1..=MAX_NAME_BYTES).contains(&name.len()) {
            return Err(Error::invalid(format!("a checkpoint cannot list a file named {name:?}")));
        }
        if !seen.insert(name) {
            return Err(Error::invalid(format!("a checkpoint lists {name:?} twice")));
        }
    }
    Ok(())
}
