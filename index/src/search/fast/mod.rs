//! The `fast` strategy, in stages that a query passes once: `prepare` it, `choose` its leaves, `scan`
//! their codes, and `verify` the rows with the best estimates, in memory or from `disk`.
//!
//! Under a filter, `filter` first decides how much wider each query has to look. A query for which
//! the index would not pay gets no leaves, and is answered by the exact scan at the end.

mod bounds;
mod choose;
mod depth;
mod disk;
mod fetch;
mod filter;
mod prepare;
mod scan;
mod tier;
mod verify;

use dblsh_common::{Result, limits};

pub use depth::Depth;

use super::nearest::Nearest;
use super::{Work, exact};
use crate::ShardIndex;
use crate::kernels::{Candidates, PreparedQuery};
use bounds::Bounds;
use choose::Window;
use filter::Widening;
use tier::Tier;

/// Scratch memory for one thread's chunk of queries, or for those of all threads if that is more.
const CHUNK_BYTES: usize = 32 << 20;
const ALL_CHUNKS_BYTES: usize = 128 << 20;
/// The most queries in a chunk.
const LONGEST_CHUNK: usize = 12_288;

/// The two settings of `fast`, which calibration chooses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FastPlan {
    /// The share of the shard's leaves that a query scans, from 0 to 1: IVF's `nprobe`, as a share.
    pub reach: f64,
    /// The most rows that a query verifies: this shard's share of 2tL+k. At least k are.
    pub budget: usize,
}

/// A plan, fitted to one shard and one batch.
pub(super) struct Fast<'a> {
    shard: &'a ShardIndex,
    k: usize,
    tiers: Vec<Planned<'a>>,
}

/// How one tier is searched.
struct Planned<'a> {
    tier: Tier<'a>,
    window: Window,
    widening: Option<Widening>,
}

impl<'a> Fast<'a> {
    /// Returns none if the exact scan should answer the whole batch.
    pub(super) fn new(
        shard: &'a ShardIndex,
        plan: &FastPlan,
        k: usize,
        batch: usize,
    ) -> Result<Option<Self>> {
        limits::check("reach", plan.reach, 0.0..=1.0)?;
        if plan.budget.max(k) >= shard.len() || filter::is_futile(shard, plan, batch) {
            return Ok(None);
        }
        let plan_tier = |tier: Tier<'a>| {
            let window = Window::new(&tier, plan.reach, plan.budget.max(k));
            let widening = shard.unfiltered_rows.map(|_| Widening::new(&tier, window, batch));
            Planned { tier, window, widening }
        };
        Ok(Some(Self { shard, k, tiers: Tier::all(shard).into_iter().map(plan_tier).collect() }))
    }

    /// Queries that share a pass over the leaves: the more the better, as far as memory allows.
    pub(super) fn chunk_len(&self) -> usize {
        let per_query = |Planned { tier, window, widening }: &Planned<'_>| {
            let window = widening.as_ref().map_or(*window, Widening::widest);
            16 * window.budget + 28 * window.leaves + 2048 + tier.prepared_bytes()
        };
        let room = CHUNK_BYTES.max(ALL_CHUNKS_BYTES / rayon::current_num_threads());
        let most = self.tiers.iter().map(per_query).max();
        most.map_or(exact::chunk_len(self.shard.family.settings().dim), |bytes| {
            (room / bytes).clamp(1, LONGEST_CHUNK)
        })
    }

    pub(super) fn search(
        &self,
        queries: &[PreparedQuery],
        nearest: &mut [Nearest],
    ) -> Result<Work> {
        let mut work = Work::default();
        for Planned { tier, window, widening } in &self.tiers {
            let prepared = prepare::prepare(tier, queries);
            let chosen = match widening {
                None => choose::choose(tier, &prepared, *window),
                Some(widening) => widening.choose(tier, &prepared, &mut work),
            };
            let mut candidates = scan::scan(tier, &prepared, &chosen, &mut work);
            let left = take_short_lists(&mut candidates, self.k.min(tier.live_rows));
            work.verified += if disk::is_needed(tier, &candidates) {
                disk::verify(&Bounds::new(tier, &prepared, &chosen), queries, &candidates, nearest)?
            } else {
                verify::verify(tier, queries, &candidates, nearest)
            };
            work += self.search_exactly(tier, &left, queries, nearest);
        }
        let growing = self.shard.segments.iter().filter(|segment| segment.sealed().is_none());
        work += exact::search(self.shard, growing, queries, nearest);
        Ok(work)
    }

    /// Scans one tier exactly for some of the queries.
    fn search_exactly(
        &self,
        tier: &Tier<'_>,
        which: &[usize],
        queries: &[PreparedQuery],
        nearest: &mut [Nearest],
    ) -> Work {
        let mut work = Work::default();
        for which in which.chunks(exact::chunk_len(self.shard.family.settings().dim)) {
            let (queries, mut found): (Vec<PreparedQuery>, Vec<Nearest>) =
                which.iter().map(|&query| (queries[query].clone(), nearest[query].clone())).unzip();
            work += exact::search(
                self.shard,
                tier.parts.iter().map(|part| part.segment),
                &queries,
                &mut found,
            );
            which.iter().zip(found).for_each(|(&query, found)| nearest[query] = found);
        }
        work
    }
}

/// Empties the lists of fewer than `least` candidates, and returns their queries.
fn take_short_lists(candidates: &mut [Candidates], least: usize) -> Vec<usize> {
    let short = candidates.iter_mut().enumerate().filter(|(_, own)| own.rows().len() < least);
    let take = |(query, own): (usize, &mut Candidates)| {
        own.clear();
        query
    };
    short.map(take).collect()
}
