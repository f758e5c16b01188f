//! The state that a shard's Raft group replicates: its rows, changed by the commands in its log.

mod backlog;
mod change;
mod checkpoint;
mod command;
mod purge;
mod recent;
mod remembered;
mod reply;
mod upkeep;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use dblsh_common::{ErrorCode, Result};
use dblsh_consensus::{Checkpoint, CheckpointWriter, Machine};
use dblsh_index::{
    HashFamily, RegionMerge, SegmentFacts, SegmentFormat, SegmentKey, SegmentKind, ShardIndex,
};
use dblsh_proto::cluster::v1::ShardSize;
use dblsh_proto::cluster::v1::command::Change as Logged;
use parking_lot::{Mutex, RwLock};

use crate::disk::Disk;
use crate::policy::{self, Situation, Traffic};
pub(crate) use backlog::Backlog;
use backlog::Share;
use change::Change;
use checkpoint::{Captured, Records};
use command::{LoggedWrite, with_time};
use purge::Purge;
use recent::RecentRequests;
use remembered::{RememberedRequests, Verdict};
pub(crate) use reply::{Changed, decode_reply};

/// A pause in writes of this length counts as quiet.
const QUIET: Duration = Duration::from_millis(400);
/// What an unsealed row takes beside its vector and payload: its id, and an entry in a map.
const ROW_OVERHEAD: usize = 32;

pub(crate) struct Shard {
    pub(crate) files: PathBuf,
    backlog: Arc<Backlog>,
    /// Held for as long as a write takes, so never on tokio's threads.
    state: Mutex<State>,
    /// What readers see: replaced after each change.
    view: RwLock<Arc<View>>,
    /// The merge into regions that is under way.
    merge: Mutex<Option<RegionMerge>>,
    pub(crate) purge: Mutex<Purge>,
    records: Arc<Mutex<Records>>,
}

struct State {
    index: ShardIndex,
    recent: RecentRequests,
    remembered: RememberedRequests,
    /// Rows ever upserted, updated or deleted.
    writes: u64,
    share: Share,
}

/// The shard at one moment.
#[derive(Clone)]
pub(crate) struct View {
    pub(crate) index: ShardIndex,
    pub(crate) size: ShardSize,
    /// The format that files are written in.
    pub(crate) format: SegmentFormat,
    /// The recent segments that are being merged into the regions.
    pub(crate) merging: Option<Arc<[SegmentKey]>>,
    last_write: Instant,
    last_compaction: Instant,
}

impl Shard {
    /// An empty shard, whose segments go in the folder `files`.
    pub(crate) fn new(
        family: Arc<HashFamily>,
        format: SegmentFormat,
        files: PathBuf,
        backlog: Arc<Backlog>,
    ) -> Self {
        let (index, now) = (ShardIndex::new(family), Instant::now());
        let size = ShardSize { indexed: true, overlap: 1000, ..ShardSize::default() };
        let view = View {
            index: index.clone(),
            size,
            format,
            merging: None,
            last_write: now,
            last_compaction: now,
        };
        let state = State {
            index,
            recent: RecentRequests::default(),
            remembered: RememberedRequests::default(),
            writes: 0,
            share: Share::of(&backlog),
        };
        let (merge, purge, records) = Default::default();
        Self {
            files,
            backlog,
            state: Mutex::new(state),
            view: RwLock::new(Arc::new(view)),
            merge,
            purge,
            records,
        }
    }

    pub(crate) fn view(&self) -> Arc<View> {
        self.view.read().clone()
    }

    /// Refuses a command that could not be applied, or that there is no room for. Returns what to log.
    pub(crate) fn admit(&self, command: Bytes, disk: &Disk) -> Result<Bytes> {
        disk.admit_upkeep(0)?;
        let bytes = command.len();
        let LoggedWrite { change, stamp, unstamped, .. } = LoggedWrite::decode(command)?;
        if matches!(change, Logged::Upsert(_) | Logged::UpsertVectors(_) | Logged::Update(_)) {
            // The rows are in the log and in a checkpoint at once.
            disk.admit_growth(2 * bytes)?;
            self.backlog.admit()?;
        }
        let settings = *self.view().index.family().settings();
        if let Change::Upsert(points) | Change::UpsertVectors(points) =
            Change::read(change, &settings)?
        {
            settings.check_rows(&points.ids, &points.vectors)?;
        }
        Ok(with_time(unstamped, stamp))
    }

    fn publish(&self, state: &mut State, stamp: impl FnOnce(&mut View)) {
        let (segments, settings) = (state.index.segment_kinds(), *state.index.family().settings());
        let growing = || segments.iter().map(|(_, size)| size).filter(|segment| !segment.sealed);
        let bytes = |segment: &SegmentFacts| {
            segment.rows * (settings.row_bytes() + ROW_OVERHEAD)
                + segment.id_bytes
                + segment.payload_bytes
        };
        state.share.set(growing().map(bytes).sum());
        let mut view = View { index: state.index.clone(), ..View::clone(&self.view()) };
        stamp(&mut view);
        let at_rest = Situation {
            traffic: Traffic::Quiet,
            is_bulk: false,
            largest_bytes: self.backlog.budgets.segment,
            room: usize::MAX,
            format: view.format,
            merging: view.merging.as_deref(),
        };
        let outdated = segments.iter().filter(|(kind, _)| *kind == SegmentKind::Outdated);
        view.size = ShardSize {
            rows: state.index.len() as u64,
            unsealed_rows: growing().map(|segment| segment.live as u64).sum(),
            writes: state.writes,
            payload_bytes: segments.iter().map(|(_, segment)| segment.payload_bytes as u64).sum(),
            id_bytes: segments.iter().map(|(_, segment)| segment.id_bytes as u64).sum(),
            deleted_rows: state.index.deleted_rows() as u64,
            segments: (segments.len() - growing().count()) as u32,
            indexed: policy::choose(&settings, &segments, &at_rest).is_none(),
            overlap: (1000.0 * state.index.overlap()) as u32,
            outdated_rows: outdated.map(|(_, segment)| segment.live as u64).sum(),
        };
        // The old view is dropped after the lock is let go: it may be the last to hold a segment.
        let _old = std::mem::replace(&mut *self.view.write(), Arc::new(view));
    }
}

impl Machine for Shard {
    fn apply(&self, command: Bytes) -> Result<Bytes> {
        let LoggedWrite { request_id, change, stamp, unstamped } = LoggedWrite::decode(command)?;
        let sent = (request_id, crc32fast::hash(&unstamped));
        let timed = stamp.map(|it| ((request_id, it.checksum), it.first_sent_ms, it.logged_ms));
        let (is_upsert, is_update) = (
            matches!(change, Logged::Upsert(_) | Logged::UpsertVectors(_)),
            matches!(change, Logged::Update(_)),
        );
        if is_upsert || is_update {
            self.backlog.slow_down();
        }
        let state = &mut *self.state.lock();
        if let Some(packed) = state.recent.reply(sent) {
            return Ok(reply::changed(packed, is_upsert));
        }
        match timed
            .map(|(request, first_sent, now)| state.remembered.judge(request, first_sent, now))
        {
            Some(Verdict::Repeated(packed)) => return Ok(reply::changed(packed, is_upsert)),
            Some(Verdict::TooOld) => return Ok(reply::too_old()),
            Some(Verdict::New) | None => {}
        }
        let change = Change::read(change, state.index.family().settings())?;
        let mut changed = match change.apply(&mut state.index) {
            Err(error) if is_update && error.code() == ErrorCode::InvalidArgument => {
                return Ok(reply::refused(&error));
            }
            outcome => outcome?,
        };
        changed.replaced.take_if(|_| self.view().format < SegmentFormat::Five);
        state.writes += changed.rows;
        state.recent.remember(sent, changed.packed());
        if let Some((request, first_sent, now)) = timed {
            state.remembered.remember(request, first_sent, now, changed.packed());
        }
        self.publish(state, |view| {
            // The wait for more rows starts with the first write after a pause.
            if view.last_write.elapsed() >= QUIET {
                view.last_compaction = Instant::now();
            }
            view.last_write = Instant::now();
        });
        Ok(reply::changed(changed.packed(), is_upsert))
    }

    fn capture(&self) -> Result<CheckpointWriter> {
        let (state, files, records) = (self.state.lock(), self.files.clone(), self.records.clone());
        let (index, requests, writes) = (state.index.clone(), state.recent.list(), state.writes);
        let captured = Captured {
            index,
            requests,
            remembered: state.remembered.stored(),
            writes,
            format: self.view().format,
        };
        Ok(Box::new(move || checkpoint::write(&files, captured, &mut records.lock())))
    }

    fn restore(&self, checkpoint: &Checkpoint) -> Result<()> {
        let (index, recent, remembered, writes) =
            checkpoint::read(&self.files, self.view().index.family(), checkpoint)?;
        let state = &mut *self.state.lock();
        (state.index, state.recent, state.writes) = (index, recent, writes);
        state.remembered = remembered.into();
        self.publish(state, |_| {});
        self.purge.lock().start_over();
        Ok(())
    }
}
