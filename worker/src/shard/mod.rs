//! The state that a shard's Raft group replicates: its rows, changed by the commands in its log.

mod backlog;
mod checkpoint;
mod recent;
mod upkeep;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use dblsh_common::{Error, Filter, Points, Result};
use dblsh_consensus::{Checkpoint, CheckpointWriter, Machine};
use dblsh_index::{
    HashFamily, RegionMerge, SegmentFormat, SegmentKey, SegmentKind, SegmentSize, ShardIndex,
};
use dblsh_proto::cluster::v1::command::Change;
use dblsh_proto::cluster::v1::{Command, ShardSize};
use dblsh_proto::{point_ids, v1};
use parking_lot::{Mutex, RwLock};
use prost::Message;

use crate::disk::Disk;
use crate::policy::{self, Situation, Traffic};
pub(crate) use backlog::Backlog;
use backlog::Share;
use checkpoint::{Captured, Records};
use recent::RecentRequests;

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
    records: Arc<Mutex<Records>>,
}

struct State {
    index: ShardIndex,
    recent: RecentRequests,
    /// Rows ever upserted or deleted.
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
            writes: 0,
            share: Share::of(&backlog),
        };
        let (merge, records) = Default::default();
        Self {
            files,
            backlog,
            state: Mutex::new(state),
            view: RwLock::new(Arc::new(view)),
            merge,
            records,
        }
    }

    pub(crate) fn view(&self) -> Arc<View> {
        self.view.read().clone()
    }

    /// Refuses a command that could not be applied, or that there is no room for, before it is logged.
    pub(crate) fn admit(&self, command: Bytes, disk: &Disk) -> Result<()> {
        disk.admit_upkeep(0)?;
        let bytes = command.len();
        match decode(command)?.1 {
            Change::Upsert(points) => {
                // The rows are in the log and in a checkpoint at once.
                disk.admit_growth(2 * bytes)?;
                self.backlog.admit()?;
                let (ids, vectors) = v1::Points::read(Some(points))?;
                self.view().index.family().settings().check_rows(&ids, &vectors)
            }
            Change::DeleteMatching(filter) => filter.parse::<Filter>().map(drop),
            Change::Delete(_) => Ok(()),
        }
    }

    fn publish(&self, state: &mut State, stamp: impl FnOnce(&mut View)) {
        let (segments, settings) = (state.index.segment_kinds(), *state.index.family().settings());
        let growing = || segments.iter().map(|(_, size)| size).filter(|segment| !segment.sealed);
        let bytes = |segment: &SegmentSize| {
            segment.rows * (settings.row_bytes() + ROW_OVERHEAD) + segment.payload_bytes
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

fn decode(command: Bytes) -> Result<(u64, Change)> {
    let command = Command::decode(command)
        .map_err(|cause| Error::invalid(format!("not a write: {cause}")))?;
    let change = command
        .change
        .ok_or_else(|| Error::invalid("a write of a kind that this release does not know"))?;
    Ok((command.request_id, change))
}

impl Machine for Shard {
    /// Replies with the rows that the command changed, as a little-endian u64.
    fn apply(&self, command: Bytes) -> Result<Bytes> {
        let checksum = crc32fast::hash(&command);
        let (request_id, change) = decode(command)?;
        if matches!(change, Change::Upsert(_)) {
            self.backlog.slow_down();
        }
        let state = &mut *self.state.lock();
        if let Some(rows) = state.recent.reply((request_id, checksum)) {
            return Ok(Bytes::from_owner(rows.to_le_bytes()));
        }
        let rows = match change {
            Change::Upsert(points) => {
                let Points { ids, vectors, payloads, .. } = v1::Points::unpack(Some(points))?;
                state
                    .index
                    .upsert_with_payloads(&ids, &vectors, &payloads)
                    .map(|()| ids.len() as u64)?
            }
            Change::DeleteMatching(filter) => state.index.delete_matching(&filter.parse()?)? as u64,
            Change::Delete(delete) => state.index.delete(&point_ids(&delete.ids)) as u64,
        };
        state.writes += rows;
        state.recent.remember((request_id, checksum), rows);
        self.publish(state, |view| {
            // The wait for more rows starts with the first write after a pause.
            if view.last_write.elapsed() >= QUIET {
                view.last_compaction = Instant::now();
            }
            view.last_write = Instant::now();
        });
        Ok(Bytes::from_owner(rows.to_le_bytes()))
    }

    fn capture(&self) -> Result<CheckpointWriter> {
        let (state, files, records) = (self.state.lock(), self.files.clone(), self.records.clone());
        let (index, requests, writes) = (state.index.clone(), state.recent.list(), state.writes);
        let captured = Captured { index, requests, writes, format: self.view().format };
        Ok(Box::new(move || checkpoint::write(&files, captured, &mut records.lock())))
    }

    fn restore(&self, checkpoint: &Checkpoint) -> Result<()> {
        let (index, recent, writes) =
            checkpoint::read(&self.files, self.view().index.family(), checkpoint)?;
        let state = &mut *self.state.lock();
        (state.index, state.recent, state.writes) = (index, recent, writes);
        self.publish(state, |_| {});
        Ok(())
    }
}
