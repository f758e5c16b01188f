//! The end of the log in memory: every entry that is not yet synced, and a few that are.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::raft_config::{Entry, weight};

/// While all logs of the process hold more than this, none keeps an entry that is synced.
const ALL_LOGS_BYTES: u64 = 64 << 20;

static HELD_BY_ALL: AtomicU64 = AtomicU64::new(0);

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
        HELD_BY_ALL.fetch_add(weight(&entry), Relaxed);
        if let Some(replaced) = self.entries.insert(entry.log_id.index, entry) {
            self.release(weight(&replaced));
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
        let dropped = self.entries.split_off(&index);
        self.release(dropped.values().map(weight).sum());
    }

    /// Drops the oldest entries before `end` until at most `budget` bytes are left.
    pub(super) fn shrink(&mut self, end: u64, budget: u64) {
        while (self.bytes > budget || HELD_BY_ALL.load(Relaxed) > ALL_LOGS_BYTES)
            && let Some(oldest) = self.entries.first_entry()
            && *oldest.key() < end
        {
            let bytes = weight(&oldest.remove());
            self.release(bytes);
        }
    }

    fn release(&mut self, bytes: u64) {
        self.bytes -= bytes;
        HELD_BY_ALL.fetch_sub(bytes, Relaxed);
    }
}

impl Drop for Recent {
    fn drop(&mut self) {
        self.release(self.bytes);
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use openraft::EntryPayload;

    use super::*;
    use crate::raft_config::{Command, log_id};

    #[test]
    fn many_busy_logs_share_one_bound() {
        let command = Command(Bytes::from(vec![0; 1 << 20]));
        let mut logs = Vec::from_iter((0..100).map(|_| Recent::default()));
        for index in 0..4 {
            for log in &mut logs {
                log.push(Entry {
                    log_id: log_id(1, 1, index),
                    payload: EntryPayload::Normal(command.clone()),
                });
                log.shrink(index + 1, 16 << 20);
            }
        }
        assert!(logs.iter().map(|log| log.bytes).sum::<u64>() <= ALL_LOGS_BYTES);
    }
}
