//! The `fast` strategy: the window is a query's nearest leaves, and of the rows in it only those
//! with the best sketches are verified.

use dblsh_common::{Result, limits};

use super::leaf_scan::LeafScan;
use super::nearest::Nearest;
use super::{Work, exact};
use crate::ShardIndex;
use crate::kernels::{Pool, Target, Visit};

/// Scratch memory for one thread's chunk of queries.
const CHUNK_BYTES: usize = 32 << 20;

/// The two settings of `fast`, which calibration chooses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FastPlan {
    /// The share of the shard's leaves that a query scans, from 0 to 1.
    pub reach: f64,
    /// The rows that a query verifies: this shard's share of 2tL+k. At least k are.
    pub budget: usize,
}

impl FastPlan {
    pub(super) fn checked(&self) -> Result<&Self> {
        limits::check("reach", self.reach, 0.0..=1.0).map(|()| self)
    }

    /// The leaves in a window: the reach, and enough to hold the budget.
    fn window(&self, scan: &LeafScan<'_>) -> usize {
        let share = self.reach.max(self.budget as f64 / scan.live_rows().max(1) as f64);
        ((share * scan.leaves() as f64).ceil() as usize).max(1).min(scan.leaves())
    }
}

/// Queries that share a pass over the leaves: the more the better, as far as memory allows.
pub(super) fn chunk_len(shard: &ShardIndex, plan: &FastPlan) -> usize {
    let scan = LeafScan::new(shard);
    let per_query =
        16 * plan.budget.min(shard.len()) + 20 * plan.window(&scan) + 4096 * scan.parts.len();
    (CHUNK_BYTES / per_query.max(1)).clamp(1, 1024)
}

pub(super) fn search(
    shard: &ShardIndex,
    plan: &FastPlan,
    targets: &[Target],
    nearest: &mut [Nearest],
) -> Work {
    let mut scan = LeafScan::new(shard);
    let mut work = Work::default();
    let k = nearest.first().map_or(1, Nearest::k);
    let plan = FastPlan { budget: plan.budget.max(k).min(scan.live_rows()), ..*plan };
    if plan.budget > 0 {
        let mut pools = fill_pools(&mut scan, &plan, targets, &mut work);
        let (mut positions, mut squares) = (Vec::new(), Vec::new());
        for (query, pool) in pools.iter_mut().enumerate() {
            let one = query..query + 1;
            if pool.rows().len() < k.min(plan.budget) {
                // Deletions or small leaves left this window short of k rows.
                let sealed = scan.parts.iter().map(|part| part.segment);
                work += exact::search(shard, sealed, &targets[one.clone()], &mut nearest[one]);
                continue;
            }
            pool.trim(scan.kernel(), 0);
            for part in &scan.parts {
                positions.clear();
                positions.extend(
                    pool.rows()
                        .iter()
                        .filter(|row| part.rows.contains(row))
                        .map(|row| row - part.rows.start),
                );
                squares.clear();
                scan.kernel().measure(
                    &part.sealed.rows_at_random(),
                    &positions,
                    &targets[query],
                    &mut squares,
                );
                nearest[query].offer_all(&squares, &positions, part.sealed.ids());
            }
            work.verified += pool.rows().len() as u64;
        }
    }
    let growing = shard.segments.iter().filter(|segment| segment.sealed().is_none());
    work += exact::search(shard, growing, targets, nearest);
    work
}

/// Scans each query's window. Its nearest leaves go first and give the pool a cut-off, which then
/// drops nearly all rows of the others at once.
fn fill_pools(
    scan: &mut LeafScan<'_>,
    plan: &FastPlan,
    targets: &[Target],
    work: &mut Work,
) -> Vec<Pool> {
    let (kernel, window) = (scan.kernel(), plan.window(scan));
    let holding_budget = FastPlan { reach: 0.0, ..*plan }.window(scan);
    let inner = (2 * holding_budget).max(window / 12);
    let mut rounds = [Vec::new(), Vec::with_capacity(window * targets.len())];
    let (mut leaves, mut chosen) = (Vec::new(), Vec::new());
    scan.rank(targets, |query, distances| {
        leaves.clear();
        kernel.find_at_most(distances, kernel.threshold(distances, window, window), &mut leaves);
        chosen.clear();
        chosen.extend(leaves.iter().map(|&leaf| distances[leaf as usize]));
        let limit = kernel.threshold(&chosen, inner, inner + inner / 4);
        for (&leaf, &distance) in leaves.iter().zip(&chosen) {
            rounds[usize::from(distance > limit)]
                .push((leaf, Visit { query: query as u32, distance }));
        }
    });
    let mut pools: Vec<Pool> =
        targets.iter().map(|_| Pool::new(plan.budget, f32::INFINITY)).collect();
    work.scanned += scan.scan_all(&rounds[0], &mut pools);
    pools.iter_mut().for_each(|pool| pool.trim(kernel, plan.budget / 8));
    work.scanned += scan.scan_all(&rounds[1], &mut pools);
    pools
}
