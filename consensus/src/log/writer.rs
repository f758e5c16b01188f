//! The one thread that writes a log. Whatever queues up during a sync shares the next one.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use dblsh_common::Result;
use openraft::storage::IOFlushed;

use super::Shared;
use super::disk::{Change, Marks};
use crate::raft_config::{Types, weight};

/// Synced entries stay in memory up to this size, for followers and the machine to pick up.
const CACHE_BYTES: u64 = 16 << 20;
/// A transaction takes no more jobs past this size, so that acknowledgements keep coming.
const BATCH_BYTES: u64 = 16 << 20;
/// After this long without work, the commit mark is saved and the cache is emptied.
const IDLE: Duration = Duration::from_secs(1);

pub(super) enum Job {
    /// Stores `marks`, and `change` if there is one, and then tells `done`.
    Write {
        change: Option<Change>,
        marks: Marks,
        done: IOFlushed<Types>,
    },
    /// Stores `marks` with the next write: they are not worth a sync of their own.
    Note(Marks),
    Close,
}

#[derive(Default)]
struct Batch {
    changes: Vec<Change>,
    waiting: Vec<IOFlushed<Types>>,
    bytes: u64,
    /// The index after the last entry appended.
    end: u64,
}

pub(super) struct Writer {
    shared: Arc<Shared>,
    marks: Marks,
    saved_marks: Marks,
    synced_end: u64,
}

impl Writer {
    pub(super) fn new(shared: Arc<Shared>, marks: Marks) -> Self {
        Self { shared, marks, saved_marks: marks, synced_end: 0 }
    }

    /// Writes until the log is closed or the disk fails.
    pub(super) fn run(mut self, jobs: Receiver<Job>) {
        if let Err(error) = self.work(&jobs) {
            self.shared.lifecycle.fail(error);
        }
    }

    fn work(&mut self, jobs: &Receiver<Job>) -> Result<()> {
        loop {
            let first = match jobs.recv_timeout(IDLE) {
                Ok(job) => job,
                Err(RecvTimeoutError::Disconnected) => Job::Close,
                Err(RecvTimeoutError::Timeout) => {
                    self.write(Batch::default())?;
                    self.shared.view.lock().recent.shrink(self.synced_end, 0);
                    jobs.recv().unwrap_or(Job::Close)
                }
            };
            let mut batch = Batch::default();
            for job in std::iter::once(first).chain(jobs.try_iter()) {
                match job {
                    Job::Close => return self.write(batch),
                    Job::Note(marks) => self.marks = marks,
                    Job::Write { change, marks, done } => {
                        self.marks = marks;
                        batch.add(change, done);
                    }
                }
                if batch.bytes >= BATCH_BYTES {
                    break;
                }
            }
            if !batch.waiting.is_empty() {
                self.write(batch)?;
            }
        }
    }

    fn write(&mut self, batch: Batch) -> Result<()> {
        if !batch.changes.is_empty() || self.marks != self.saved_marks {
            self.shared.disk.write(&batch.changes, self.marks)?;
            self.saved_marks = self.marks;
        }
        if batch.bytes > 0 {
            self.synced_end = batch.end;
            self.shared.view.lock().recent.shrink(self.synced_end, CACHE_BYTES);
            self.shared.unsynced_bytes.send_modify(|bytes| *bytes -= batch.bytes);
        }
        for change in &batch.changes {
            if let Change::Truncate(first) = change {
                self.synced_end = self.synced_end.min(*first);
            }
        }
        for done in batch.waiting {
            done.io_completed(Ok(()));
        }
        Ok(())
    }
}

impl Batch {
    fn add(&mut self, change: Option<Change>, done: IOFlushed<Types>) {
        if let Some(Change::Append(entries)) = &change {
            self.bytes += entries.iter().map(weight).sum::<u64>();
            self.end = entries.last().map_or(self.end, |entry| entry.log_id.index + 1);
        }
        self.changes.extend(change);
        self.waiting.push(done);
    }
}
