//! The Raft log. Changes show in memory at once and reach the disk in order, on another thread.

mod disk;
mod recent;
mod record;
#[cfg(test)]
mod tests;
mod writer;

use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;
use std::time::Duration;

use dblsh_common::Result;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::type_config::TypeConfigExt;
use openraft::{LogIdOptionExt, LogState, RaftLogReader};
use parking_lot::Mutex;
use tokio::sync::watch;

use self::disk::{Change, Disk, Marks};
use self::recent::Recent;
use self::writer::{Job, Writer};
use crate::GroupOptions;
use crate::folder::Folder;
use crate::lifecycle::Lifecycle;
use crate::raft_config::{Entry, LogId, Types, Vote, weight};

/// The most that one read for a follower or the machine returns, unless one entry is larger.
const READ_BYTES: u64 = 8 << 20;
/// New writes wait while this much is unsynced: a quorum can be faster than its leader's disk.
const UNSYNCED_BYTES: u64 = 64 << 20;

#[derive(Clone)]
pub(crate) struct Log {
    shared: Arc<Shared>,
}

struct Shared {
    disk: Disk,
    view: Mutex<View>,
    writer: Writer,
    unsynced_bytes: watch::Sender<u64>,
    lifecycle: Lifecycle,
}

/// The log as it will be once the queued jobs are done.
struct View {
    marks: Marks,
    last: Option<LogId>,
    recent: Recent,
}

impl Log {
    /// Blocks, and needs a runtime.
    pub(crate) fn open(folder: &Folder, lifecycle: Lifecycle) -> Result<Self> {
        let disk = Disk::open(folder)?;
        let marks = disk.marks()?;
        let last = disk.last_log_id()?.or(marks.purged);
        let view = Mutex::new(View { marks, last, recent: Recent::default() });
        let (writer, unsynced_bytes) = (Writer::new(marks)?, Default::default());
        Ok(Self { shared: Arc::new(Shared { disk, view, writer, unsynced_bytes, lifecycle }) })
    }

    /// Finishes the queued writes and releases the files, whoever still holds a clone. Blocks.
    pub(crate) fn close(&self) {
        self.shared.finish_writing();
        self.shared.disk.close();
        self.shared.view.lock().recent = Recent::default();
    }

    pub(crate) fn purged(&self) -> Option<LogId> {
        self.shared.view.lock().marks.purged
    }

    pub(crate) fn last(&self) -> Option<LogId> {
        self.shared.view.lock().last
    }

    /// How long the write that is under way, or is the next to begin, has been waiting for the disk.
    /// Zero if there is none.
    pub(crate) fn stalled_for(&self) -> Duration {
        self.shared.writer.stalled_for()
    }

    /// Waits until the disk has nearly caught up with the appends.
    pub(crate) async fn wait_for_room(&self) {
        let mut unsynced = self.shared.unsynced_bytes.subscribe();
        unsynced.wait_for(|bytes| *bytes < UNSYNCED_BYTES).await.ok();
    }

    /// The last index to purge after a checkpoint at `last`, if the log outgrew its tail.
    pub(crate) async fn before_tail(
        &self,
        last: u64,
        options: GroupOptions,
    ) -> Result<Option<u64>> {
        self.write_and_wait(None, |_| ()).await?;
        self.on_disk(move |disk| disk.before_tail(last, options.tail_entries, options.tail_bytes))
            .await
    }

    /// Finishes the queued writes, and replaces the log's file by one that holds nothing of dropped entries.
    pub(crate) async fn rewrite(&self) -> Result<()> {
        self.write_and_wait(None, |_| ()).await?;
        self.on_disk(Disk::rewrite).await
    }

    /// Updates the view and queues the write in one step, so that both see the same order.
    fn write(
        &self,
        change: Option<Change>,
        done: IOFlushed<Types>,
        update: impl FnOnce(&mut View),
    ) -> Result<()> {
        let mut view = self.shared.view.lock();
        update(&mut view);
        self.shared.submit(Job::Write { change, marks: view.marks, done })
    }

    async fn write_and_wait(
        &self,
        change: Option<Change>,
        update: impl FnOnce(&mut View),
    ) -> Result<()> {
        let (done, synced) = Types::oneshot();
        self.write(change, IOFlushed::signal(done), update)?;
        match synced.await {
            Ok(Ok(())) => Ok(()),
            _ => Err(self.shared.lifecycle.stop_reason()),
        }
    }

    async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Disk) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let shared = self.shared.clone();
        self.shared.lifecycle.blocking(move || work(&shared.disk)).await
    }

    /// Some first entries of `range`, from either the disk or memory. Empty if there are none.
    async fn read_some(&self, range: Range<u64>) -> io::Result<Vec<Entry>> {
        let older = {
            let view = self.shared.view.lock();
            let start = range.start.max(view.marks.purged.next_index());
            let end = range.end.min(view.last.next_index());
            if start >= end {
                return Ok(Vec::new());
            }
            match view.recent.first_index() {
                Some(first) if first <= start => {
                    return Ok(view.recent.read(start..end, READ_BYTES));
                }
                first => start..first.map_or(end, |first| first.min(end)),
            }
        };
        let resume = older.end;
        let entries = self.on_disk(move |disk| disk.read(older, READ_BYTES)).await;
        let entries = entries.map_err(|error| self.shared.lifecycle.fail(error))?;
        if entries.is_empty() {
            // A log need not start at index 0.
            return Ok(self.shared.view.lock().recent.read(resume..range.end, READ_BYTES));
        }
        Ok(entries)
    }

    fn stream(&self, range: Range<u64>) -> impl Stream<Item = io::Result<Entry>> + Send + use<> {
        let batches = stream::try_unfold((self.clone(), range), |(log, range)| async move {
            let entries = log.read_some(range.clone()).await?;
            let rest = entries.last().map(|last| last.log_id.index + 1..range.end);
            io::Result::Ok(rest.map(|rest| (stream::iter(entries).map(Ok), (log, rest))))
        });
        batches.try_flatten()
    }
}

fn half_open(range: impl RangeBounds<u64>) -> Range<u64> {
    let start = match range.start_bound() {
        Bound::Included(start) => *start,
        Bound::Excluded(start) => start.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(end) => end.saturating_add(1),
        Bound::Excluded(end) => *end,
        Bound::Unbounded => u64::MAX,
    };
    start..end
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<Entry>>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        self.stream(half_open(range)).try_collect().await
    }

    async fn entries_stream<R>(&mut self, range: R) -> impl Stream<Item = io::Result<Entry>> + Send
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        self.stream(half_open(range))
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        self.read_some(start..end).await
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(self.shared.view.lock().marks.vote)
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        let view = self.shared.view.lock();
        Ok(LogState { last_purged_log_id: view.marks.purged, last_log_id: view.last })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        let saved = self.write_and_wait(None, |view| view.marks.vote = Some(*vote));
        saved.await.map_err(io::Error::other)
    }

    async fn save_committed(&mut self, committed: Option<LogId>) -> io::Result<()> {
        let mut view = self.shared.view.lock();
        view.marks.committed = committed;
        self.shared.submit(Job::Note(view.marks)).map_err(io::Error::other)
    }

    async fn read_committed(&mut self) -> io::Result<Option<LogId>> {
        Ok(self.shared.view.lock().marks.committed)
    }

    async fn append<I>(&mut self, entries: I, done: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = Entry> + Send,
        I::IntoIter: Send,
    {
        let entries: Vec<Entry> = entries.into_iter().collect();
        let added: u64 = entries.iter().map(weight).sum();
        self.shared.unsynced_bytes.send_modify(|bytes| *bytes += added);
        let queued = self.write(Some(Change::Append(entries.clone())), done, |view| {
            for entry in entries {
                view.last = Some(entry.log_id);
                view.recent.push(entry);
            }
        });
        queued.map_err(io::Error::other)
    }

    /// Waits for the disk, or a crash could leave dropped entries beside a later checkpoint.
    async fn truncate_after(&mut self, last: Option<LogId>) -> io::Result<()> {
        let start = last.next_index();
        let truncated = self.write_and_wait(Some(Change::Truncate(start)), |view| {
            view.recent.drop_from(start);
            if view.last.next_index() > start {
                view.last = last.max(view.marks.purged);
            }
        });
        truncated.await.map_err(io::Error::other)
    }

    /// Does not wait for the disk, which would hold up heartbeats. A lost purge does no harm.
    async fn purge(&mut self, last: LogId) -> io::Result<()> {
        let end = last.index + 1;
        let queued = self.write(Some(Change::Purge(end)), IOFlushed::noop(), |view| {
            view.recent.shrink(end, 0);
            view.marks.purged = Some(last);
            if view.last.next_index() <= end {
                view.last = Some(last);
            }
        });
        queued.map_err(io::Error::other)
    }
}
