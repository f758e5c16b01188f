//! The state that a shard's Raft group replicates: its rows, changed by the commands in its log.

mod backlog;
mod change;
mod checkpoint;
mod command;
mod inflow;
mod outflow;
mod purge;
mod recent;
mod remembered;
mod reply;
mod resizing;
mod snapshots;
mod upkeep;
mod writing;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use dblsh_common::Result;
use dblsh_consensus::{Checkpoint, CheckpointWriter, Machine};
use dblsh_index::{
    HashFamily, RegionMerge, SegmentFacts, SegmentFormat, SegmentKey, SegmentKind, ShardIndex,
};
use dblsh_proto::cluster::v1::command::Change as Logged;
use dblsh_proto::cluster::v1::{self as wire, ShardSize};
use parking_lot::{Mutex, RwLock};

use crate::disk::Disk;
use crate::policy::{self, Situation, Traffic};
pub(crate) use backlog::Backlog;
use backlog::Share;
use change::Change;
use checkpoint::{Captured, Records, Restored};
use command::{LoggedWrite, with_time};
use inflow::Inflow;
use outflow::Outflow;
use purge::Purge;
use recent::RecentRequests;
use remembered::RememberedRequests;
pub(crate) use reply::{decode_reply, frozen_error};
use snapshots::Snapshots;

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
    pub(crate) snapshots: Mutex<Snapshots>,
    records: Arc<Mutex<Records>>,
}

struct State {
    index: ShardIndex,
    recent: RecentRequests,
    remembered: RememberedRequests,
    outflow: Outflow,
    inflow: Inflow,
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
    /// Whether a resize is about to replace it. It then serves nothing.
    pub(crate) is_frozen: bool,
    copy_is_behind: bool,
    last_copy: Option<Instant>,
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
            is_frozen: false,
            copy_is_behind: false,
            last_copy: None,
            last_write: now,
            last_compaction: now,
        };
        let state = State {
            index,
            recent: RecentRequests::default(),
            remembered: RememberedRequests::default(),
            outflow: Outflow::default(),
            inflow: Inflow::default(),
            writes: 0,
            share: Share::of(&backlog),
        };
        let (merge, purge, snapshots, records) = Default::default();
        Self {
            files,
            backlog,
            state: Mutex::new(state),
            view: RwLock::new(Arc::new(view)),
            merge,
            purge,
            snapshots,
            records,
        }
    }

    pub(crate) fn view(&self) -> Arc<View> {
        self.view.read().clone()
    }

    /// Refuses a command that could not be applied, or that there is no room for. Returns what to log,
    /// and whether it is a client's write.
    pub(crate) fn admit(&self, command: Bytes, disk: &Disk) -> Result<(Bytes, bool)> {
        disk.admit_upkeep(0)?;
        let bytes = command.len();
        let LoggedWrite { change, stamp, unstamped, .. } = LoggedWrite::decode(command)?;
        if adds_rows(&change) {
            // The rows are in the log and in a checkpoint at once.
            disk.admit_growth(2 * bytes)?;
            self.backlog.admit()?;
        }
        let settings = *self.view().index.family().settings();
        let mut is_of_a_client = false;
        let points = match change {
            Logged::Phase(_) | Logged::Hold(_) => None,
            Logged::Copied(copied) => wire::Ids::read(copied.cursor).map(|_| None)?,
            Logged::Parcel(parcel) => {
                Some(resizing::read_parcel(parcel)?.0).filter(|it| !it.is_empty())
            }
            _ if self.view().is_frozen => return Err(frozen_error()),
            change => {
                is_of_a_client = true;
                match Change::read(change, &settings)? {
                    Change::Upsert(points) | Change::UpsertVectors(points) => Some(points),
                    _ => None,
                }
            }
        };
        points.iter().try_for_each(|it| settings.check_rows(&it.ids, &it.vectors))?;
        Ok((with_time(unstamped, stamp), is_of_a_client))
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
        (view.is_frozen, view.copy_is_behind) =
            (state.outflow.phase.is_frozen, resizing::is_behind(&state.outflow));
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

    fn publish_write(&self, state: &mut State) {
        self.publish(state, |view| {
            // The wait for more rows starts with the first write after a pause.
            if view.last_write.elapsed() >= QUIET {
                view.last_compaction = Instant::now();
            }
            view.last_write = Instant::now();
        });
    }
}

fn adds_rows(change: &Logged) -> bool {
    matches!(
        change,
        Logged::Upsert(_) | Logged::UpsertVectors(_) | Logged::Update(_) | Logged::Parcel(_)
    )
}

impl Machine for Shard {
    fn apply(&self, command: Bytes) -> Result<Bytes> {
        let write = LoggedWrite::decode(command)?;
        if adds_rows(&write.change) {
            self.backlog.slow_down();
        }
        let state = &mut *self.state.lock();
        match write.change {
            Logged::Phase(phase) => self.enter_phase(state, phase),
            Logged::Copied(copied) => self.take_copied(state, copied)?,
            Logged::Parcel(parcel) => return self.take_parcel(state, parcel),
            _ if state.outflow.phase.is_frozen => return Ok(reply::frozen()),
            Logged::Hold(hold) => {
                return Ok(reply::changed(
                    self.snapshots.lock().hold(hold, self.view()),
                    false,
                    &[],
                ));
            }
            _ => return self.apply_write(state, write),
        }
        Ok(reply::done())
    }

    fn capture(&self) -> Result<CheckpointWriter> {
        let (state, files, records) = (self.state.lock(), self.files.clone(), self.records.clone());
        let (index, requests, writes) = (state.index.clone(), state.recent.list(), state.writes);
        let (outflow, inflow) = (state.outflow.clone(), state.inflow.clone());
        let mut captured = Captured {
            transfer: None,
            index,
            requests,
            remembered: state.remembered.stored(),
            writes,
            format: self.view().format,
        };
        Ok(Box::new(move || {
            captured.transfer = resizing::stored(outflow, inflow);
            checkpoint::write(&files, captured, &mut records.lock())
        }))
    }

    fn restore(&self, checkpoint: &Checkpoint) -> Result<()> {
        let Restored { index, recent, remembered, writes, transfer } =
            checkpoint::read(&self.files, self.view().index.family(), checkpoint)?;
        let state = &mut *self.state.lock();
        (state.index, state.recent, state.writes) = (index, recent, writes);
        state.remembered = remembered.into();
        (state.outflow, state.inflow) = resizing::restored(transfer);
        self.publish(state, |_| {});
        self.purge.lock().start_over();
        Ok(())
    }
}
