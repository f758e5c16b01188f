//! The background work on a shard's segments: what is due, and doing it while writes go on.

use std::time::{Duration, Instant};

use dblsh_common::{Error, Result};
use dblsh_index::{Compaction, MergeStep, RegionMerge, SegmentFormat, SegmentKey, Selection};

use super::{QUIET, Shard, checkpoint};
use crate::policy::{self, Job, Situation, Traffic};

/// How long rows wait for more to be sealed with. Until then each search scans them.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// A bulk import is over after a pause of this length. Shorter ones are those of a client that was
/// told to wait.
const END_OF_BULK: Duration = Duration::from_secs(2);

impl Shard {
    /// Whether nothing is due, nor will be until the shard changes.
    pub(crate) fn is_at_rest(&self) -> bool {
        let view = self.view();
        view.size.indexed && view.last_write.elapsed() >= QUIET && !self.purge.lock().has_work()
    }

    /// Has the rows erased that were deleted up to this place in the log, which it has applied.
    pub(crate) fn ask_to_purge(&self, index: u64, is_applied_by_all: bool) {
        self.purge.lock().ask(index, is_applied_by_all);
        self.backlog.wake_compactor();
    }

    /// The weight that one compaction of whole segments may build.
    pub(crate) fn most_built(&self) -> usize {
        policy::most_built(self.view().index.family().settings(), self.backlog.budgets.segment)
    }

    /// What should be done now, if a merge into regions may take `room` bytes of disk. No job may be under
    /// way.
    pub(crate) fn due(&self, room: usize) -> Option<Job> {
        let view = self.view();
        let traffic = if view.last_write.elapsed() >= QUIET {
            Traffic::Quiet
        } else if view.last_compaction.elapsed() >= LONGEST_WAIT || self.backlog.is_large() {
            Traffic::Overdue
        } else {
            Traffic::Flowing
        };
        let situation = Situation {
            traffic,
            is_bulk: view.last_write.elapsed() < END_OF_BULK
                && self.backlog.was_large_within(LONGEST_WAIT),
            largest_bytes: self.backlog.budgets.segment,
            room,
            format: view.format,
            merging: view.merging.as_deref(),
        };
        let usual =
            policy::choose(view.index.family().settings(), &view.index.segment_kinds(), &situation);
        // A merge holds positions in the segments that a purge would rewrite, and writes wait for sealing.
        let is_sealing = |key: &SegmentKey| view.index.sealed_segment(*key).is_none();
        let is_pressing = matches!(&usual, Some(Job::Compact(keys)) if keys.iter().any(is_sealing));
        if view.merging.is_some() || (is_pressing && self.backlog.is_large()) {
            return usual;
        }
        // The view is taken anew under the lock, so that it has all that the purge was asked for.
        let mut purge = self.purge.lock();
        purge.next_job(&self.view().index.segment_facts()).or(usual)
    }

    /// From now on, files are written in this format.
    pub(crate) fn write_in(&self, format: SegmentFormat) {
        self.publish(&mut self.state.lock(), |view| view.format = format);
    }

    pub(crate) fn begin_compaction(&self, keys: &[SegmentKey]) -> Compaction {
        self.state.lock().index.begin_compaction(keys).in_format(self.view().format)
    }

    /// Builds the segment, writes its file, and swaps it in. It lasts once a checkpoint lists it.
    pub(crate) fn finish_compaction(&self, compaction: &Compaction) -> Result<()> {
        let path = self.files.join(checkpoint::fresh_name("segment"));
        let swapped = compaction.build_file(&path).and_then(|built| {
            let mut state = self.state.lock();
            let swapped = state.index.finish_compaction(compaction, built);
            self.publish(&mut state, |view| view.last_compaction = Instant::now());
            if swapped { Ok(true) } else { state.index.check_readable().map(|()| false) }
        });
        if swapped != Ok(true) && path.exists() {
            std::fs::remove_file(&path).map_err(|cause| Error::io(&path, cause))?;
        }
        swapped.map(drop)
    }

    /// Begins a merge of these recent segments into the regions, or ends the one under way.
    pub(crate) fn set_merge(&self, recent: Option<Vec<SegmentKey>>) {
        let begin = |recent: &[SegmentKey]| {
            RegionMerge::new(&self.view().index, recent, self.backlog.budgets.segment)
        };
        *self.merge.lock() = recent.as_deref().map(begin);
        self.publish(&mut self.state.lock(), |view| view.merging = recent.map(Into::into));
    }

    /// Sorts some rows of the merge under way, and returns those of a region once they are known.
    pub(crate) fn advance_merge(&self) -> Result<Option<Selection>> {
        let step = self.merge.lock().as_mut().map(|merge| merge.advance(&self.view().index));
        match step {
            Some(Ok(MergeStep::Sorted)) => Ok(None),
            Some(Ok(MergeStep::Build(rows))) => Ok(Some(rows)),
            ended => {
                self.set_merge(None);
                ended.transpose().map(|_| None)
            }
        }
    }
}
