//! The `fast` strategy: the window is a query's nearest leaves, and of the rows in it only those
//! with the best sketches are verified.

use dblsh_common::{Result, limits};

use super::leaf_scan::LeafScan;
use super::nearest::Nearest;
use super::widening::{Widened, Widening};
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

    /// The leaves in a window: the reach, and enough to hold the budget if they have `rows` in all.
    fn window(&self, rows: usize, scan: &LeafScan<'_>) -> usize {
        let share = self.reach.max(self.budget as f64 / rows.max(1) as f64);
        ((share * scan.leaves() as f64).ceil() as usize).max(1).min(scan.leaves())
    }
}

/// Queries that share a pass over the leaves: the more the better, as far as memory allows.
pub(super) fn chunk_len(shard: &ShardIndex, plan: &FastPlan) -> usize {
    let scan = LeafScan::new(shard);
    let widening = shard.unfiltered_rows.map_or(1, |all| all.div_ceil(shard.len().max(1)));
    let window = (plan.window(scan.live_rows(), &scan) * widening).min(scan.leaves());
    let per_query = 16 * plan.budget.saturating_mul(widening.isqrt()).min(shard.len())
        + 20 * window
        + 4096 * scan.parts.len();
    (CHUNK_BYTES / per_query.max(1)).clamp(1, 1024)
}

/// Searches one chunk of a `batch` of queries.
pub(super) fn search(
    shard: &ShardIndex,
    plan: &FastPlan,
    batch: usize,
    targets: &[Target],
    nearest: &mut [Nearest],
) -> Work {
    let mut work = search_sealed(shard, plan, batch, false, targets, nearest);
    let growing = shard.segments.iter().filter(|segment| segment.sealed().is_none());
    work += exact::search(shard, growing, targets, nearest);
    work
}

fn search_sealed(
    shard: &ShardIndex,
    plan: &FastPlan,
    batch: usize,
    are_strays: bool,
    targets: &[Target],
    nearest: &mut [Nearest],
) -> Work {
    let mut scan = LeafScan::new(shard);
    let mut work = Work::default();
    let k = nearest.first().map_or(1, Nearest::k);
    let plan = FastPlan { budget: plan.budget.max(k).min(scan.live_rows()), ..*plan };
    if plan.budget > 0 {
        let widening = shard.unfiltered_rows.map(|all| {
            Widening::new(shard, &scan, plan.window(all, &scan), plan.budget, batch, are_strays)
        });
        let (mut pools, strays) =
            fill_pools(&mut scan, &plan, widening.as_ref(), targets, &mut work);
        let (mut positions, mut squares, mut left) = (Vec::new(), Vec::new(), Vec::new());
        for (query, pool) in pools.iter_mut().enumerate().filter(|(query, _)| !strays[*query]) {
            if pool.rows().len() < k.min(plan.budget) {
                // It has no window, or deletions or small leaves left that short of k rows.
                left.push(query);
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
        for left in left.chunks(exact::chunk_len(shard.family.settings().dim)) {
            work += answer_apart(left, targets, nearest, |targets, nearest| {
                exact::search(shard, scan.parts.iter().map(|part| part.segment), targets, nearest)
            });
        }
        let strays: Vec<usize> = (0..targets.len()).filter(|&query| strays[query]).collect();
        let widest = FastPlan { reach: plan.reach.sqrt(), ..plan };
        for strays in strays.chunks(if strays.is_empty() { 1 } else { chunk_len(shard, &widest) }) {
            work += answer_apart(strays, targets, nearest, |targets, nearest| {
                search_sealed(shard, &plan, batch, true, targets, nearest)
            });
        }
    }
    work
}

/// Has `search` answer only these queries, for which nothing has been found yet.
fn answer_apart(
    queries: &[usize],
    targets: &[Target],
    nearest: &mut [Nearest],
    search: impl FnOnce(&[Target], &mut [Nearest]) -> Work,
) -> Work {
    let (targets, mut found): (Vec<Target>, Vec<Nearest>) =
        queries.iter().map(|&query| (targets[query].clone(), nearest[query].clone())).unzip();
    let work = search(&targets, &mut found);
    queries.iter().zip(found).for_each(|(&query, found)| nearest[query] = found);
    work
}

/// Scans each query's window. Its nearest leaves go first and give the pool a cut-off, which then
/// drops nearly all rows of the others at once. Also tells which queries are strays, and left out.
fn fill_pools(
    scan: &mut LeafScan<'_>,
    plan: &FastPlan,
    widening: Option<&Widening>,
    targets: &[Target],
    work: &mut Work,
) -> (Vec<Pool>, Vec<bool>) {
    let (kernel, window) = (scan.kernel(), plan.window(scan.live_rows(), scan));
    let holding_budget = FastPlan { reach: 0.0, ..*plan }.window(scan.live_rows(), scan);
    let mut rounds = [Vec::new(), Vec::with_capacity(window * targets.len())];
    let (mut leaves, mut chosen, mut pools) = (Vec::new(), Vec::new(), Vec::new());
    let mut surroundings = Vec::new();
    scan.rank(targets, |query, distances| {
        let plain = || Widened {
            limit: kernel.threshold(distances, window, window),
            budget: plan.budget,
            is_narrow: false,
        };
        let widened = widening.map_or_else(|| Some(plain()), |widening| widening.widen(distances));
        pools.push(Pool::new(widened.as_ref().map_or(0, |widened| widened.budget), f32::INFINITY));
        let Some(Widened { limit, is_narrow, .. }) = widened else { return };
        if let Some(widening) = widening.filter(|_| is_narrow) {
            widening.surround(query as u32, distances, &mut surroundings);
        }
        leaves.clear();
        kernel.find_at_most(distances, limit, &mut leaves);
        widening.into_iter().for_each(|widening| leaves.retain(|&leaf| widening.has_matches(leaf)));
        chosen.clear();
        chosen.extend(leaves.iter().map(|&leaf| distances[leaf as usize]));
        let inner = (2 * holding_budget).max(leaves.len() / 12);
        let limit = kernel.threshold(&chosen, inner, inner + inner / 4);
        for (&leaf, &distance) in leaves.iter().zip(&chosen) {
            rounds[usize::from(distance > limit)]
                .push((leaf, Visit { query: query as u32, distance }));
        }
    });
    let mut strays = vec![false; targets.len()];
    if let Some(widening) = widening.filter(|_| !surroundings.is_empty()) {
        strays = widening.strays(scan, &surroundings, targets.len(), work);
        rounds
            .iter_mut()
            .for_each(|round| round.retain(|(_, visit)| !strays[visit.query as usize]));
    }
    work.scanned += scan.scan_all(&rounds[0], &mut pools);
    pools.iter_mut().for_each(|pool| pool.trim(kernel, plan.budget / 8));
    work.scanned += scan.scan_all(&rounds[1], &mut pools);
    (pools, strays)
}
