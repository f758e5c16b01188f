//! The end of the log in memory: every entry that is not yet synced, and a few that are.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::raft_config::{Entry, weight};

#[derive(Default)]
pub(super) struct Recent {
    entries: BTreeMap<u64, Entry>,
    bytes: u64,
}

impl Recent {
    pub(super) fn first_index(&self) -> Option<u64> {
        self.entries.keys().next().copied()
    }

    pub(super) fn push(&mut self, entry: Entry) {
        self.bytes += weight(&entry);
        if let Some(replaced) = self.entries.insert(entry.log_id.index, entry) {
            self.bytes -= weight(&replaced);
        }
    }

    /// The first entries in `range` that fit in `budget` bytes, and at least one if there is any.
    pub(super) fn read(&self, range: Range<u64>, budget: u64) -> Vec<Entry> {
        let (mut found, mut bytes) = (Vec::new(), 0);
        for (_, entry) in self.entries.range(range) {
            bytes += weight(entry);
            if bytes > budget && !found.is_empty() {
                break;
            }
            found.push(entry.clone());
        }
        found
    }

    pub(super) fn drop_from(&mut self, index: u64) {
        self.bytes -= self.entries.split_off(&index).values().map(weight).sum::<u64>();
    }

    /// Drops the oldest entries before `end` until at most `budget` bytes are left.
    pub(super) fn shrink(&mut self, end: u64, budget: u64) {
        while self.bytes > budget
            && let Some(oldest) = self.entries.first_entry()
            && *oldest.key() < end
        {
            self.bytes -= weight(&oldest.remove());
        }
    }
}
