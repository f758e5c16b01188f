//! Bounds the payloads that the shards of one search send back, and charges for them.
//!
//! Each shard sends the payloads of its own k nearest, so many shards can send many times what the
//! answer holds.

use std::sync::Arc;

use async_trait::async_trait;
use dblsh_common::{ErrorCode, IndexSettings, PointId, Result, SearchOptions, Vectors};
use dblsh_index::{Hits, Plan, Scope};
use parking_lot::Mutex;

use crate::cluster::Ticket;
use crate::cluster::points::usual_payload_bytes;
use crate::cluster::replica_set::ReplicaSet;
use crate::fan_out::{self, Merged};
use crate::shard::Shard;

/// What all shards together may send at once.
const AT_ONCE_BYTES: usize = 128 << 20;
/// What a payload takes beyond its text, in a map by id.
const ENTRY_BYTES: usize = 64;

/// [`fan_out::search`], with the shards' payloads charged to the request of `ticket`.
pub(super) async fn search(
    ticket: &Ticket,
    (shards, settings): (&[ReplicaSet], &IndexSettings),
    queries: &Arc<Vectors>,
    options: &SearchOptions,
) -> Result<Merged> {
    if !options.with_payload {
        return fan_out::search((shards, settings), queries, options).await;
    }
    let (share, turn) = (AT_ONCE_BYTES / shards.len().max(1), &tokio::sync::Mutex::new(()));
    let bounded = |shard| Bounded { shard, ticket, share, turn, charge: Mutex::new(Ok(None)) };
    let shards: Vec<Bounded<'_>> = shards.iter().map(bounded).collect();
    // The fan-out answers `TooLarge` with fewer queries, and in the end blames one query's payloads.
    fan_out::search((&shards, settings), queries, options).await.map_err(|error| {
        shards.into_iter().find_map(|shard| shard.charge.into_inner().err()).unwrap_or(error)
    })
}

struct Bounded<'a> {
    shard: &'a ReplicaSet,
    ticket: &'a Ticket,
    /// What it may send while all others do.
    share: usize,
    /// Held by the one shard that is sending more.
    turn: &'a tokio::sync::Mutex<()>,
    /// For its latest reply, or why that was refused.
    charge: Mutex<Result<Option<Ticket>>>,
}

impl Bounded<'_> {
    fn charge(&self, bytes: usize) -> Result<()> {
        let mut charge = self.charge.lock();
        *charge = Ok(None);
        *charge = self.ticket.take(bytes).map(Some);
        charge.as_ref().map(drop).map_err(Clone::clone)
    }
}

#[async_trait]
impl Shard for Bounded<'_> {
    fn rows(&self) -> u64 {
        self.shard.rows()
    }

    async fn search(
        &self,
        queries: &Arc<Vectors>,
        k: usize,
        plan: Plan,
        scope: &Scope,
    ) -> Result<Hits> {
        // The round that finds the groups asks for no payloads.
        let Some(allowed) = scope.payload_bytes else {
            return self.shard.search(queries, k, plan, scope).await;
        };
        let (share, mut narrow) = (self.share.min(allowed), scope.clone());
        narrow.payload_bytes = Some(share);
        self.charge(usual_payload_bytes(self.shard, queries.len() * k).min(share))?;
        let hits = match self.shard.search(queries, k, plan, &narrow).await {
            Err(error) if error.code() == ErrorCode::TooLarge && share < allowed => {
                let _turn = self.turn.lock().await;
                self.charge(allowed)?;
                self.shard.search(queries, k, plan, scope).await?
            }
            reply => reply?,
        };
        let by_id = hits.payloads_by_id.values().map(|payload| payload.len() + ENTRY_BYTES);
        self.charge(by_id.sum::<usize>() + hits.payloads_in_order.bytes()).map(|()| hits)
    }

    async fn sample(&self, count: usize, seed: u64) -> Result<(Vec<PointId>, Vectors)> {
        self.shard.sample(count, seed).await
    }
}
