//! What a worker has to know after a restart, even if no coordinator is up.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use dblsh_common::record::Format;
use dblsh_common::{Error, Result};
use dblsh_proto::cluster::v1::Assignments;
use prost::Message;

const ASSIGNMENTS: Format = Format { name: "list of assignments", magic: *b"DLAS", version: 1 };
const OPENED: Format = Format { name: "list of replicas", magic: *b"DLRP", version: 1 };

/// The files in a worker's folder.
#[derive(Clone)]
pub(crate) struct Ledger(pub(crate) PathBuf);

impl Ledger {
    pub(crate) fn assignments(&self) -> Result<Option<Assignments>> {
        let path = self.0.join("assignments");
        let decode = |bytes: Vec<u8>| {
            Assignments::decode(&bytes[..])
                .map_err(|cause| Error::damaged(cause.to_string()).context(path.display()))
        };
        ASSIGNMENTS.load(&path)?.map(decode).transpose()
    }

    pub(crate) fn save_assignments(&self, assignments: &Assignments) -> Result<()> {
        ASSIGNMENTS.save(&self.0.join("assignments"), &assignments.encode_to_vec())
    }

    /// The replicas that have been opened here, by the numbers of their folders. One whose folder is
    /// gone must not start afresh: it would have forgotten its votes, or pass for an empty shard.
    pub(crate) fn opened(&self) -> Result<BTreeSet<u64>> {
        Ok(OPENED.load(&self.0.join("replicas"))?.unwrap_or_default())
    }

    pub(crate) fn save_opened(&self, groups: &BTreeSet<u64>) -> Result<()> {
        OPENED.save(&self.0.join("replicas"), groups)
    }

    pub(crate) fn shard_folder(&self, number: u64) -> PathBuf {
        self.shards().join(number.to_string())
    }

    /// Removes the folder of every shard but those to `keep`.
    pub(crate) fn remove_shards(&self, keep: &BTreeSet<u64>) -> Result<()> {
        let Ok(entries) = std::fs::read_dir(self.shards()) else { return Ok(()) };
        let group = |path: &Path| path.file_name()?.to_str()?.parse::<u64>().ok();
        for path in entries.flatten().map(|entry| entry.path()) {
            if group(&path).is_some_and(|group| !keep.contains(&group)) {
                std::fs::remove_dir_all(&path).map_err(|cause| Error::io(&path, cause))?;
            }
        }
        Ok(())
    }

    fn shards(&self) -> PathBuf {
        self.0.join("shards")
    }
}
