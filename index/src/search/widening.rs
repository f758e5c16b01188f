//! How `fast` makes up for a filter.
//!
//! Calibration has found how many rows a window has to hold. Under a filter, a window is widened
//! until it holds that many matching rows. Where that costs more than measuring all matches, the
//! search is exact instead.

use super::FastPlan;
use super::exact::FEW_QUERIES;
use super::leaf_scan::LeafScan;
use crate::kernels::Kernel;
use crate::{ShardIndex, cost};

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
}

impl Widening {
    /// `window` is the leaves that a query would scan without the filter.
    pub(super) fn new(
        shard: &ShardIndex,
        scan: &LeafScan<'_>,
        window: usize,
        budget: usize,
        queries: usize,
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
        if displacement > 1.2 {
            window = self.holding(distances, self.wanted * displacement.sqrt(), window.passed);
        }
        // Fewer matches also mean farther neighbours, whose sketches err more. The wider scan hides
        // the cost of verifying more of them.
        let dilution = (window.passed / window.matching).min(1.0 / self.share);
        let budget = (self.budget as f64 * (displacement * dilution.sqrt()).sqrt()) as usize;
        let widened = Widened { limit: window.limit, budget };
        (!self.costs.exact_is_cheaper(window.scanned, budget)).then_some(widened)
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
        // A batch shares the fetching of each row, and a few queries share little else.
        let fetch = cost::verify(settings) / 2.0;
        let exact = cost::exact(settings)
            + fetch / if queries < FEW_QUERIES { 2.0 } else { queries as f64 };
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
