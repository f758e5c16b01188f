//! Writing a log's changes in order. Whatever queues up during a sync shares the next one.
//!
//! A log has no thread of its own. While it has something to write, it holds one of tokio's blocking
//! threads, so an idle log costs none, and a disk that hangs holds up only its own log.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use dblsh_common::{Error, Result};
use openraft::storage::IOFlushed;
use parking_lot::Mutex;
use tokio::runtime::Handle;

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
    Write { change: Option<Change>, marks: Marks, done: IOFlushed<Types> },
    /// Stores `marks` with the next write: they are not worth a sync of their own.
    Note(Marks),
}

pub(super) struct Writer {
    queue: Mutex<Queue>,
    /// Held by the thread that writes.
    synced: Mutex<Synced>,
    runtime: Handle,
}

#[derive(Default)]
struct Queue {
    batches: VecDeque<Batch>,
    /// The latest marks.
    marks: Marks,
    /// While a thread writes or has been asked to: when it was asked, or last finished a batch.
    busy_since: Option<Instant>,
    /// When the last job came, until the log has been found idle.
    last_job: Option<Instant>,
    is_closed: bool,
}

/// One transaction.
#[derive(Default)]
struct Batch {
    changes: Vec<Change>,
    marks: Marks,
    waiting: Vec<IOFlushed<Types>>,
    bytes: u64,
    /// The index after the last entry appended.
    end: u64,
}

/// What the disk has.
struct Synced {
    marks: Marks,
    /// The index after the last entry.
    end: u64,
}

impl Writer {
    pub(super) fn new(marks: Marks) -> Result<Self> {
        Ok(Self {
            queue: Mutex::new(Queue { marks, ..Queue::default() }),
            synced: Mutex::new(Synced { marks, end: 0 }),
            runtime: Handle::try_current().map_err(|cause| Error::internal(cause.to_string()))?,
        })
    }

    pub(super) fn stalled_for(&self) -> Duration {
        self.queue.lock().busy_since.map_or(Duration::ZERO, |since| since.elapsed())
    }
}

impl Shared {
    /// Fails once the log is closed, or its disk has failed.
    pub(super) fn submit(self: &Arc<Self>, job: Job) -> Result<()> {
        let mut queue = self.writer.queue.lock();
        if queue.is_closed {
            return Err(self.lifecycle.stop_reason());
        }
        if queue.last_job.replace(Instant::now()).is_none() {
            self.writer.runtime.spawn(rest_when_idle(Arc::downgrade(self)));
        }
        match job {
            Job::Note(marks) => queue.marks = marks,
            Job::Write { change, marks, done } => {
                queue.marks = marks;
                queue.open_batch().add(change, done);
                self.start_writing(&mut queue);
            }
        }
        Ok(())
    }

    /// Refuses further jobs, and finishes those that are queued. Blocks.
    pub(super) fn finish_writing(&self) {
        let mut queue = self.writer.queue.lock();
        if !std::mem::replace(&mut queue.is_closed, true) {
            queue.open_batch();
        }
        drop(queue);
        self.write_queued();
    }

    fn start_writing(self: &Arc<Self>, queue: &mut Queue) {
        if queue.busy_since.is_none() {
            queue.busy_since = Some(Instant::now());
            let shared = self.clone();
            self.writer.runtime.spawn_blocking(move || shared.write_queued());
        }
    }

    fn write_queued(&self) {
        let mut synced = self.writer.synced.lock();
        while let Some(batch) = self.next_batch() {
            let outcome = catch_unwind(AssertUnwindSafe(|| self.write(&batch, &mut synced)));
            match outcome.unwrap_or_else(|_| Err(Error::internal("writing the log panicked"))) {
                Ok(()) => batch.waiting.into_iter().for_each(|done| done.io_completed(Ok(()))),
                Err(error) => {
                    self.lifecycle.fail(error);
                    let mut queue = self.writer.queue.lock();
                    queue.is_closed = true;
                    queue.batches.clear();
                }
            }
        }
    }

    fn next_batch(&self) -> Option<Batch> {
        let mut queue = self.writer.queue.lock();
        let mut batch = queue.batches.pop_front();
        queue.busy_since = batch.is_some().then(Instant::now);
        // Marks may speak of entries, and so must not reach the disk before them.
        if let Some(last) = batch.as_mut().filter(|_| queue.batches.is_empty()) {
            last.marks = queue.marks;
        }
        batch
    }

    fn write(&self, batch: &Batch, synced: &mut Synced) -> Result<()> {
        if !batch.changes.is_empty() || batch.marks != synced.marks {
            self.disk.write(&batch.changes, batch.marks)?;
            synced.marks = batch.marks;
        }
        if batch.bytes > 0 {
            synced.end = batch.end;
            self.unsynced_bytes.send_modify(|bytes| *bytes -= batch.bytes);
        }
        for change in &batch.changes {
            if let Change::Truncate(first) = change {
                synced.end = synced.end.min(*first);
            }
        }
        // A batch that nobody waits for is that of a log at rest.
        let cache_bytes = if batch.waiting.is_empty() { 0 } else { CACHE_BYTES };
        self.view.lock().recent.shrink(synced.end, cache_bytes);
        Ok(())
    }
}

/// Waits until no job has come for a while, and then has the marks saved and the cache emptied.
async fn rest_when_idle(shared: Weak<Shared>) {
    let mut wait = IDLE;
    loop {
        tokio::time::sleep(wait).await;
        let Some(shared) = shared.upgrade() else { return };
        let mut queue = shared.writer.queue.lock();
        wait = queue.last_job.map_or(Duration::ZERO, |last| IDLE.saturating_sub(last.elapsed()));
        if queue.is_closed {
            return;
        }
        if wait.is_zero() {
            let marks = queue.marks;
            queue.last_job = None;
            queue.batches.push_back(Batch { marks, ..Batch::default() });
            return shared.start_writing(&mut queue);
        }
    }
}

impl Queue {
    /// The batch that takes further jobs, with the latest marks.
    fn open_batch(&mut self) -> &mut Batch {
        if self.batches.back().is_none_or(|last| last.bytes >= BATCH_BYTES) {
            self.batches.push_back(Batch::default());
        }
        let last = self.batches.len() - 1;
        self.batches[last].marks = self.marks;
        &mut self.batches[last]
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
