//! A shard that a resize has filled from others, and the requests that those had applied.
//!
//! A request may have reached some of the old shards and not others. So a retry is applied to just the
//! ids whose old shard had not applied it.

use std::collections::HashMap;

use dblsh_proto::cluster::v1::{Applied, Parcel};

use super::recent::Request;
use super::remembered::WINDOW_MS;

#[derive(Clone, Default)]
pub(super) struct Inflow {
    /// That of the last parcel from each old shard.
    pub(super) positions: HashMap<u32, u64>,
    /// Whether a client has written since. A parcel that is late must not undo that.
    pub(super) is_live: bool,
    inherited: HashMap<Request, Vec<Applied>>,
    /// The latest time of any inherited request.
    latest_ms: u64,
    /// No request that the old shards had forgotten had a later time than this.
    pub(super) horizon_ms: u64,
}

impl Inflow {
    /// Returns whether the parcel's rows are to be stored.
    pub(super) fn admit(&mut self, parcel: &Parcel) -> bool {
        if self.is_live
            || self.positions.get(&parcel.source).is_some_and(|&it| it > parcel.position)
        {
            return false;
        }
        self.positions.insert(parcel.source, parcel.position);
        self.horizon_ms = self.horizon_ms.max(parcel.horizon_ms);
        let latest_ms = self.latest_ms;
        self.inherit(&parcel.applied);
        if self.latest_ms / WINDOW_MS > latest_ms / WINDOW_MS {
            // A long resize would otherwise gather every request that was made during it.
            self.forget_before(self.latest_ms.saturating_sub(2 * WINDOW_MS));
        }
        true
    }

    pub(super) fn inherit(&mut self, all: &[Applied]) {
        for applied in all {
            let known = self.inherited.entry((applied.request_id, applied.checksum)).or_default();
            if !known.iter().any(|it| (it.shard, it.shards) == (applied.shard, applied.shards)) {
                known.push(*applied);
            }
            self.latest_ms = self.latest_ms.max(applied.time_ms);
        }
    }

    /// For a client's write, which is logged at this time if it has one.
    pub(super) fn note_write(&mut self, now_ms: Option<u64>) {
        self.is_live |= !std::mem::take(&mut self.positions).is_empty();
        if now_ms.is_some_and(|now| now > self.latest_ms + WINDOW_MS) && !self.inherited.is_empty()
        {
            self.forget_before(u64::MAX);
        }
    }

    /// Where the request has been applied already.
    pub(super) fn earlier(&self, request: Request) -> &[Applied] {
        self.inherited.get(&request).map_or(&[], Vec::as_slice)
    }

    /// In an order on which all replicas agree.
    pub(super) fn inherited(&self) -> Vec<Applied> {
        let mut all = Vec::from_iter(self.inherited.values().flatten().copied());
        all.sort_by_key(|it| (it.request_id, it.checksum, it.shards, it.shard));
        all
    }

    fn forget_before(&mut self, time_ms: u64) {
        self.inherited.retain(|_, parts| {
            let latest = parts.iter().map(|it| it.time_ms).max().unwrap_or(0);
            if latest < time_ms {
                self.horizon_ms = self.horizon_ms.max(latest);
            }
            latest >= time_ms
        });
        self.inherited.shrink_to_fit();
        self.latest_ms = if self.inherited.is_empty() { 0 } else { self.latest_ms };
    }
}
