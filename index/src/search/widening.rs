//! How `fast` makes up for a filter.
//!
//! Calibration has found how many rows a window has to hold. Under a filter, a window is widened
//! until it holds that many matching rows. Where that costs more than measuring all matches, the
//! search is exact instead.
//!
//! A query is a stray if the filter hides the rows right around it. Calibration tells little about
//! such a query, since a stored row's neighbours may all be in a leaf or two.

use super::exact::FEW_QUERIES;
use super::leaf_scan::LeafScan;
use super::{FastPlan, Work};
use crate::kernels::{Kernel, Pool, Visit};
use crate::{ShardIndex, cost};

/// The leaves nearest to a query, whose rows tell whether it is a stray.
const SURROUNDING_LEAVES: usize = 3;
/// A stray verifies at least this many times the calibrated budget.
const STRAY_BUDGET: f64 = 3.0;

/// Whether a filter leaves so few rows that the exact scan is cheaper even for the easiest query.
pub(super) fn is_futile(shard: &ShardIndex, plan: &FastPlan, queries: usize) -> bool {
    shard.unfiltered_rows.is_some_and(|all| {
        let costs = Costs::new(shard, shard.len(), queries);
        costs.exact_is_cheaper((plan.reach * all as f64).min(shard.len() as f64), plan.budget)
    })
}

/// What a query's window is to be.
pub(super) struct Widened {
    /// The distance of its farthest leaf.
    pub(super) limit: f32,
    pub(super) budget: usize,
    /// Whether a stray would need more.
    pub(super) is_narrow: bool,
}

/// The leaves of a filtered shard.
pub(super) struct Widening {
    kernel: Kernel,
    /// Each leaf's rows, and its matching rows.
    leaves: Vec<(f32, f32)>,
    /// The share of all rows that match.
    share: f64,
    /// The matching rows that a window has to hold.
    wanted: f64,
    budget: usize,
    costs: Costs,
    for_strays: bool,
}

impl Widening {
    /// `window` is the leaves that a query would scan without the filter.
    pub(super) fn new(
        shard: &ShardIndex,
        scan: &LeafScan<'_>,
        window: usize,
        budget: usize,
        queries: usize,
        for_strays: bool,
    ) -> Self {
        let leaves: Vec<(f32, f32)> =
            scan.leaf_rows().map(|(rows, live)| (rows as f32, live as f32)).collect();
        let rows: f64 = leaves.iter().map(|leaf| f64::from(leaf.0)).sum();
        Self {
            kernel: scan.kernel(),
            share: scan.live_rows() as f64 / rows,
            wanted: rows * window as f64 / leaves.len() as f64,
            leaves,
            budget,
            costs: Costs::new(shard, scan.live_rows(), queries),
            for_strays,
        }
    }

    pub(super) fn has_matches(&self, leaf: u32) -> bool {
        self.leaves[leaf as usize].1 > 0.0
    }

    /// The window for a query at these distances from the leaves, or none if it should be exact.
    pub(super) fn widen(&self, distances: &[f32]) -> Option<Widened> {
        let mut window = self.holding(distances, self.wanted, self.wanted / self.share);
        // 1 if matches are as common around the query as anywhere. The farther off they lie, the
        // less their distances differ, and the more both leaves and sketches err in their order.
        let displacement = (window.passed * self.share / window.matching).max(1.0);
        // Halfway, by ratio, between the calibrated window and all matches.
        let for_stray = (self.wanted * self.costs.matching).sqrt();
        let wanted =
            (self.wanted * displacement.sqrt()).max(if self.for_strays { for_stray } else { 0.0 });
        if wanted > 1.1 * self.wanted {
            window = self.holding(distances, wanted, window.passed);
        }
        // Fewer matches also mean farther neighbours, whose sketches err more. The wider scan hides
        // the cost of verifying more of them.
        let dilution = (window.passed / window.matching).min(1.0 / self.share);
        let factor = (displacement * dilution.sqrt()).sqrt();
        let factor = if self.for_strays { factor.max(STRAY_BUDGET) } else { factor };
        let budget = (self.budget as f64 * factor) as usize;
        let is_narrow = factor < STRAY_BUDGET || 1.1 * window.matching < for_stray;
        let is_narrow = is_narrow && !self.for_strays;
        let widened = Widened { limit: window.limit, budget, is_narrow };
        (!self.costs.exact_is_cheaper(window.scanned, budget)).then_some(widened)
    }

    /// Adds the visits with which [`Self::strays`] looks around a query.
    pub(super) fn surround(&self, query: u32, distances: &[f32], visits: &mut Vec<(u32, Visit)>) {
        let (count, mut leaves) = (SURROUNDING_LEAVES.min(distances.len()), Vec::new());
        self.kernel.find_at_most(
            distances,
            self.kernel.threshold(distances, count, count),
            &mut leaves,
        );
        let visit = |leaf: u32| (leaf, Visit { query, distance: distances[leaf as usize] });
        visits.extend(leaves.into_iter().map(visit));
    }

    /// For each query, whether under a third as many of its nearest rows match as anywhere else.
    pub(super) fn strays(
        &self,
        scan: &mut LeafScan<'_>,
        visits: &[(u32, Visit)],
        queries: usize,
        work: &mut Work,
    ) -> Vec<bool> {
        // Enough rows that chance seldom makes a stray, and few enough to be the query's own.
        let sample = ((8.0 / self.share) as usize).clamp(32, 256);
        let mut pools: Vec<Pool> = (0..queries).map(|_| Pool::new(sample, f32::INFINITY)).collect();
        work.scanned += scan.scan_with_hidden(visits, &mut pools);
        let is_stray = |mut pool: Pool| {
            pool.trim(self.kernel, 0);
            let matching = pool.rows().iter().filter(|&&row| scan.is_live(row)).count();
            3.0 * (matching as f64) < self.share * pool.rows().len() as f64
        };
        pools.into_iter().map(is_stray).collect()
    }

    /// The nearest leaves that hold `wanted` matches, or all. They have at least `passed` rows.
    fn holding(&self, distances: &[f32], wanted: f64, passed: f64) -> Extent {
        let all_rows = self.costs.matching / self.share;
        let (mut count, mut chosen) = (passed / all_rows * distances.len() as f64, Vec::new());
        loop {
            let least = (count.ceil() as usize).clamp(1, distances.len());
            let limit = self.kernel.threshold(distances, least, least + least / 16);
            let mut extent = Extent { limit, passed: 0.0, scanned: 0.0, matching: 0.0 };
            chosen.clear();
            self.kernel.find_at_most(distances, limit, &mut chosen);
            for (rows, matching) in chosen.iter().map(|&leaf| self.leaves[leaf as usize]) {
                extent.passed += f64::from(rows);
                extent.scanned += f64::from(if matching > 0.0 { rows } else { 0.0 });
                extent.matching += f64::from(matching);
            }
            if extent.matching >= wanted || least == distances.len() {
                return extent;
            }
            count = least as f64 * (wanted / extent.matching).sqrt().clamp(1.1, 2.0);
        }
    }
}

/// The leaves up to a distance: their rows, the rows of those with a match, and their matches.
struct Extent {
    limit: f32,
    passed: f64,
    scanned: f64,
    matching: f64,
}

/// In the cycles of [`cost`].
struct Costs {
    matching: f64,
    exact: f64,
    scan: f64,
    verify: f64,
}

impl Costs {
    fn new(shard: &ShardIndex, matching: usize, queries: usize) -> Self {
        let settings = shard.family.settings();
        // A batch shares the fetching of each row, and its matrix product waits for memory far less
        // than a scan does. A few queries share little.
        let (product, fetch) = (cost::exact(settings), cost::verify(settings) / 2.0);
        let exact = match queries {
            ..FEW_QUERIES => product + fetch / 2.0,
            _ => product / 2.0 + fetch / queries as f64,
        };
        Self {
            matching: matching as f64,
            exact,
            scan: cost::scan(settings),
            verify: cost::verify(settings),
        }
    }

    fn exact_is_cheaper(&self, scanned: f64, budget: usize) -> bool {
        self.matching * self.exact <= scanned * self.scan + budget as f64 * self.verify
    }
}
