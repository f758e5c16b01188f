//! The room on a worker's disk. Writes are refused before it runs out, because a replica whose log
//! cannot grow has to stop, and could then not be read either.

use std::path::PathBuf;

use dblsh_common::{Error, ErrorCode, Result};

/// What deletes and compactions leave free. They may use the rest of the reserve, since they are
/// how room is made.
const LAST_RESERVE: u64 = 8 << 20;

pub(crate) struct Disk {
    pub(crate) folder: PathBuf,
    /// The bytes that upserts leave free.
    pub(crate) reserve: u64,
}

impl Disk {
    /// The bytes that are free, and those of the whole file system.
    pub(crate) fn space(&self) -> Option<(u64, u64)> {
        let facts = rustix::fs::statvfs(&self.folder).ok().filter(|facts| facts.f_blocks > 0)?;
        Some((
            facts.f_bavail.saturating_mul(facts.f_frsize),
            facts.f_blocks.saturating_mul(facts.f_frsize),
        ))
    }

    pub(crate) fn is_full(&self) -> bool {
        self.admit_growth(0).is_err()
    }

    /// The bytes that can be taken without making upserts fail.
    pub(crate) fn room_for_growth(&self) -> usize {
        self.space().map_or(usize::MAX, |(free, _)| free.saturating_sub(self.reserve) as usize)
    }

    pub(crate) fn admit_growth(&self, bytes: usize) -> Result<()> {
        self.admit(bytes, self.reserve)
    }

    pub(crate) fn admit_upkeep(&self, bytes: usize) -> Result<()> {
        self.admit(bytes, LAST_RESERVE.min(self.reserve))
    }

    fn admit(&self, bytes: usize, reserve: u64) -> Result<()> {
        match self.space() {
            Some((free, _)) if free < reserve.saturating_add(bytes as u64) => Err(Error::new(
                ErrorCode::ResourceExhausted,
                format!(
                    "its disk is full: {} MiB are free, and {} MiB are kept in reserve",
                    free >> 20,
                    reserve >> 20
                ),
            )),
            _ => Ok(()),
        }
    }
}
