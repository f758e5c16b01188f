//! How far a replica is with erasing the rows that were deleted up to a place in its log. No I/O.
//!
//! It first rewrites the segments that hold such rows, and then drops the log. None of this is stored: after
//! a restart, the coordinator asks again, and the segments that were rewritten need nothing more.

use dblsh_index::{SegmentFacts, SegmentKey};

use crate::policy::Job;

/// Each number is a place in the log, up to which the deletes count.
#[derive(Default)]
pub(crate) struct Purge {
    asked: Option<u64>,
    /// No other replica needs the log up to here.
    unneeded: Option<u64>,
    /// With the segments that are left.
    rewriting: Option<(u64, Vec<SegmentKey>)>,
    rewritten: Option<u64>,
    erased: Option<u64>,
}

impl Purge {
    /// The replica has to have applied the log up to `index`.
    pub(crate) fn ask(&mut self, index: u64, is_applied_by_all: bool) {
        self.asked = self.asked.max(Some(index));
        self.unneeded = self.unneeded.max(is_applied_by_all.then_some(index));
    }

    pub(crate) fn is_done(&self, index: u64) -> bool {
        self.erased >= Some(index)
    }

    pub(crate) fn segments_left(&self) -> usize {
        self.rewriting.as_ref().map_or(0, |it| it.1.len())
    }

    pub(super) fn has_work(&self) -> bool {
        self.rewritten < self.asked || self.erased < self.unneeded
    }

    /// What is to be done next. No compaction may be under way, since its result could hold rows that were
    /// deleted after it began. Those that begin later copy only live rows.
    pub(super) fn next_job(&mut self, segments: &[SegmentFacts]) -> Option<Job> {
        loop {
            if let Some((index, left)) = &mut self.rewriting {
                left.retain(|key| segments.iter().any(|it| it.key == *key));
                if let Some(&key) = left.first() {
                    return Some(Job::Compact(vec![key]));
                }
                (self.rewritten, self.rewriting) = (Some(*index), None);
            }
            if let Some(index) = self.rewritten.min(self.unneeded).filter(|&it| !self.is_done(it)) {
                return Some(Job::Erase(index));
            }
            let index = self.asked.filter(|_| self.rewritten < self.asked)?;
            // A checkpoint has only the live rows of a growing segment.
            let with_dead_rows = segments.iter().filter(|it| it.sealed && it.live < it.rows);
            self.rewriting = Some((index, with_dead_rows.map(|it| it.key).collect()));
        }
    }

    pub(crate) fn note_erased(&mut self, index: u64) {
        self.erased = self.erased.max(self.rewritten.min(Some(index)));
    }

    /// For a replica that has taken over another's files.
    pub(super) fn start_over(&mut self) {
        *self = Self { asked: self.asked, unneeded: self.unneeded, ..Self::default() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn segment(live: usize) -> SegmentFacts {
        let key = SegmentKey::unique();
        SegmentFacts {
            key,
            sealed: true,
            rows: 9,
            live,
            id_bytes: 0,
            payload_bytes: 0,
            field_bytes: 0,
        }
    }

    #[test]
    fn only_segments_with_dead_rows_are_rewritten_and_the_log_waits_for_all_replicas() {
        let (mut purge, [whole, worn, later]) = (Purge::default(), [9, 8, 8].map(segment));
        assert_eq!(purge.next_job(&[whole, worn]), None);
        purge.ask(7, false);
        assert_eq!(purge.next_job(&[whole, worn]), Some(Job::Compact(vec![worn.key])));
        // Deletes that keep coming do not keep it from ending.
        assert_eq!((purge.next_job(&[whole, later]), purge.has_work()), (None, false));
        purge.ask(7, true);
        assert_eq!(purge.next_job(&[whole, later]), Some(Job::Erase(7)));
        purge.note_erased(7);
        assert!(purge.is_done(7) && !purge.is_done(8) && !purge.has_work());

        purge.start_over();
        purge.note_erased(7);
        assert!(!purge.is_done(7));
        assert_eq!(purge.next_job(&[worn]), Some(Job::Compact(vec![worn.key])));
    }
}
