//! The `fast` strategy. Each query is `prepare`d, and `choose`s its first leaves. It `scan`s their
//! codes and `verify`s the best rows, in memory or from `disk`. That `evidence` decides how many more
//! leaves it scans, and its `shortlist` when it stops verifying.
//!
//! A query for which the index would not pay is answered by the exact scan at the end.

mod choose;
mod copies;
mod costs;
mod depth;
mod disk;
mod evidence;
mod fetch;
mod plan;
mod prepare;
mod scan;
mod sharing;
mod shortlist;
mod stages;
mod tier;
mod verify;

use dblsh_common::{Result, Vectors};

pub use depth::Depth;
pub use plan::{AdaptivePlan, FastPlan};

use super::nearest::Nearest;
use super::{Plan, Work, exact};
use crate::ShardIndex;
use crate::kernels::PreparedQuery;
use costs::Costs;
use plan::Rules;
use sharing::Sharing;
use tier::Tier;

/// Scratch memory for one thread's chunk of queries, or for those of all threads if that is more.
const CHUNK_BYTES: usize = 32 << 20;
const ALL_CHUNKS_BYTES: usize = 192 << 20;
/// The most queries in a chunk.
const LONGEST_CHUNK: usize = 12_288;

/// A plan, fitted to one shard and one batch.
pub(super) struct Fast<'a> {
    shard: &'a ShardIndex,
    rules: Rules,
    tiers: Vec<(Tier<'a>, Costs)>,
}

impl<'a> Fast<'a> {
    /// Returns none if the plan is another strategy's, or the exact scan should answer the batch.
    pub(super) fn new(
        shard: &'a ShardIndex,
        plan: &Plan,
        k: usize,
        batch: usize,
    ) -> Result<Option<Self>> {
        let rules = match plan {
            Plan::Fast(plan) => Rules::fixed(plan, k, shard.unfiltered_rows.is_some())?,
            Plan::Adaptive(plan) => Rules::adaptive(plan, k)?,
            _ => return Ok(None),
        };
        if rules.first_rows() >= shard.len() {
            return Ok(None);
        }
        let costed = |tier| {
            let costs = Costs::new(&tier, batch);
            (tier, costs)
        };
        let tiers: Vec<_> = Tier::all(shard).into_iter().map(costed).collect();
        let is_futile = |(tier, costs): &(Tier<'_>, Costs)| {
            costs.exact_is_cheaper(choose::usual_first_leaves(tier, &rules), 0)
        };
        Ok((!tiers.iter().all(is_futile)).then_some(Self { shard, rules, tiers }))
    }

    /// Queries that share a pass over the leaves: the more the better, as far as memory allows.
    pub(super) fn chunk_len(&self) -> usize {
        let rules = &self.rules;
        let per_query = |(tier, _): &(Tier<'_>, Costs)| {
            let first = choose::usual_first_leaves(tier, rules);
            let scores = choose::usual_scores(tier, rules);
            // Few queries that may stop early need more than a part of their budget.
            let listed = rules.budget / if rules.standard_errors.is_some() { 8 } else { 1 };
            let listed = listed.max(rules.first_list()).min(tier.live_rows);
            16 * listed + 24 * first + 4 * scores + 2048 + tier.prepared_bytes()
        };
        let room = CHUNK_BYTES.max(ALL_CHUNKS_BYTES / rayon::current_num_threads());
        let most = self.tiers.iter().map(per_query).max();
        (room / most.unwrap_or(1)).clamp(1, LONGEST_CHUNK)
    }

    /// `queries` are prepared from some vectors, from this row on.
    pub(super) fn search(
        &self,
        (vectors, first): (&Vectors, usize),
        queries: &[PreparedQuery],
        nearest: &mut [Nearest],
    ) -> Result<Work> {
        let (mut work, mut run) = (Work::default(), 0..Sharing::first_run(queries.len()));
        while !run.is_empty() {
            let (own, mut sharing) = (&queries[run.clone()], Sharing::default());
            work += self.search_run(own, &mut nearest[run.clone()], &mut sharing)?;
            copies::offer(self.shard, (vectors, first + run.start), own, &mut nearest[run.clone()]);
            run = run.end..run.end + sharing.next_run(run.len(), queries.len() - run.end);
        }
        Ok(work)
    }

    fn search_run(
        &self,
        queries: &[PreparedQuery],
        nearest: &mut [Nearest],
        sharing: &mut Sharing,
    ) -> Result<Work> {
        let mut work = Work::default();
        for (tier, costs) in &self.tiers {
            let before = (self.tiers.len() > 1).then(|| nearest.to_vec());
            let left =
                stages::search(tier, &self.rules, costs, queries, nearest, (&mut work, sharing))?;
            for &query in &left {
                // The exact scan offers the rows that the query has verified once more.
                match &before {
                    Some(before) => nearest[query] = before[query].clone(),
                    None => nearest[query].clear(),
                }
            }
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
