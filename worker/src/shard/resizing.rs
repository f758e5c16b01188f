//! The commands of a resize, and a shard's part in resizes as a checkpoint stores it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use dblsh_common::{Points, Result};
use dblsh_proto::cluster::v1::{self as wire, Copied, Parcel, Phase, Transfer};
use dblsh_proto::v1;

use super::inflow::Inflow;
use super::outflow::{Draft, Outflow};
use super::{Shard, State, reply};

/// Once all pages are copied, a write waits while more entries than this are queued. Otherwise the copy
/// might never catch up.
const SHORT_QUEUE: usize = 64;
/// Writes wait only while the copy is seen to go on.
const COPY_SILENCE: Duration = Duration::from_secs(2);

impl Shard {
    pub(super) fn enter_phase(&self, state: &mut State, phase: Phase) {
        if state.outflow.enter(phase) {
            let mut applied = state.inflow.inherited();
            applied.extend(state.remembered.applied((phase.shard, phase.shards)));
            state.outflow.note_applied(&applied);
        }
        self.publish(state, |_| {});
    }

    pub(super) fn take_copied(&self, state: &mut State, copied: Copied) -> Result<()> {
        state.outflow.acknowledge(copied)?;
        self.publish(state, |view| view.last_copy = Some(Instant::now()));
        Ok(())
    }

    pub(super) fn take_parcel(&self, state: &mut State, parcel: Parcel) -> Result<Bytes> {
        if !state.inflow.admit(&parcel) {
            return Ok(reply::late_parcel());
        }
        let (points, deleted) = read_parcel(parcel)?;
        if !points.is_empty() {
            state.index.upsert_points(&points)?;
        }
        let rows = points.len() + state.index.delete_by_ids(&deleted);
        state.index.check_readable()?;
        state.writes += rows as u64;
        if rows > 0 {
            self.publish_write(state);
        }
        Ok(reply::done())
    }

    /// It waits for any write that is being applied.
    pub(crate) fn draft_export(&self) -> Draft {
        let state = self.state.lock();
        state
            .outflow
            .draft(&state.index, state.remembered.horizon_ms().max(state.inflow.horizon_ms))
    }

    /// Whether writes are getting ahead of a copy that is about to end.
    pub(crate) fn outruns_copy(&self) -> bool {
        let view = self.view();
        view.copy_is_behind && view.last_copy.is_some_and(|it| it.elapsed() < COPY_SILENCE)
    }
}

pub(super) fn is_behind(outflow: &Outflow) -> bool {
    outflow.copied.has_all_pages && outflow.queue.len() > SHORT_QUEUE
}

pub(super) fn read_parcel(parcel: Parcel) -> Result<(Points, dblsh_common::Ids)> {
    Ok((v1::Points::unpack(parcel.points)?, wire::Ids::read(parcel.deleted)?))
}

/// None for a shard that has had no part in a resize.
pub(super) fn stored(outflow: Outflow, inflow: Inflow) -> Option<Transfer> {
    let Outflow { phase, copied, queue } = outflow;
    let transfer = Transfer {
        phase: Some(phase).filter(|it| it.epoch > 0),
        copied: Some(copied).filter(|_| phase.epoch > 0),
        queue: queue.into_iter().map(Arc::unwrap_or_clone).collect(),
        inherited: inflow.inherited(),
        positions: inflow.positions,
        is_live: inflow.is_live,
        horizon_ms: inflow.horizon_ms,
    };
    Some(transfer).filter(|it| *it != Transfer::default())
}

pub(super) fn restored(transfer: Transfer) -> (Outflow, Inflow) {
    let Transfer { phase, copied, queue, positions, is_live, inherited, horizon_ms } = transfer;
    let mut inflow = Inflow::default();
    (inflow.positions, inflow.is_live, inflow.horizon_ms) = (positions, is_live, horizon_ms);
    inflow.inherit(&inherited);
    let (phase, copied) = (phase.unwrap_or_default(), copied.unwrap_or_default());
    (Outflow { phase, copied, queue: queue.into_iter().map(Arc::new).collect() }, inflow)
}
