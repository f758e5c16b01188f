//! Keeping what was made from an unreadable file away from callers.
//!
//! A mapped file that is cut short, or that the disk fails to read, reads as zeros from then on, and
//! stays marked. Work on those zeros may return nonsense or panic, so its outcome counts only if no
//! file is marked at its end. A loop whose end depends on a file's contents has to look for itself.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use dblsh_common::Result;

use crate::ShardIndex;

/// Runs `work`, unless `check` fails before it. If `check` fails after it, that is the outcome.
pub(crate) fn guarded<T>(
    check: impl Fn() -> Result<()>,
    work: impl FnOnce() -> Result<T>,
) -> Result<T> {
    check()?;
    let outcome = catch_unwind(AssertUnwindSafe(work));
    check()?;
    outcome.unwrap_or_else(|panic| resume_unwind(panic))
}

impl ShardIndex {
    /// Fails with `DataLoss` if a segment's file has been cut short, or a read of it has failed. It
    /// then does so for good. It costs a few reads of memory for each segment.
    ///
    /// Calls that return a `Result` check this themselves. Call it after using what the others
    /// return: [`Self::delete`], [`Self::payload`] and [`Self::finish_compaction`].
    pub fn check_readable(&self) -> Result<()> {
        self.sealed_segments().try_for_each(|(segment, _)| segment.check_readable())
    }

    /// Runs `work`, which reads the shard's files.
    pub(crate) fn guarded<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        guarded(|| self.check_readable(), work)
    }
}
