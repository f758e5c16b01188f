//! How `fast` chooses leaves under a filter.
//!
//! Calibration has found how many rows a window has to hold. Under a filter, a window is widened
//! until it holds that many matching rows. Where that costs more than measuring all matches, the
//! search is exact instead.
//!
//! A query is displaced if the filter hides the rows right around it. Calibration tells little about
//! such a query, since a stored row's neighbours may all be in a leaf or two.

use super::FastPlan;
use super::choose::{Choice, Chosen, Window, groups_for};
use super::prepare::Prepared;
use super::scan::Scanner;
use super::tier::Tier;
use crate::directory::Ranked;
use crate::kernels::Candidates;
use crate::search::Work;
use crate::search::exact::FEW_QUERIES;
use crate::{ShardIndex, cost};
use dblsh_common::IndexSettings;

/// The leaves nearest to a query, whose rows tell whether it is displaced.
const SURROUNDING_LEAVES: usize = 3;
/// A displaced query verifies at least this many times the calibrated budget.
const DISPLACED_BUDGET: f64 = 3.0;

/// Whether a filter leaves so few rows that the exact scan is cheaper even for the easiest query.
pub(super) fn is_futile(shard: &ShardIndex, plan: &FastPlan, queries: usize) -> bool {
    shard.unfiltered_rows.is_some_and(|all| {
        let costs = Costs::new(shard.family.settings(), shard.len(), queries);
        costs.exact_is_cheaper((plan.reach * all as f64).min(shard.len() as f64), plan.budget)
    })
}

/// Some leaves or groups: their rows, the rows of those with a match, and their matches.
#[derive(Clone, Copy, Default)]
struct Counts {
    passed: f32,
    scanned: f32,
    matching: f32,
}

impl std::iter::Sum for Counts {
    fn sum<I: Iterator<Item = Self>>(counts: I) -> Self {
        counts.fold(Self::default(), |sum, it| Self {
            passed: sum.passed + it.passed,
            scanned: sum.scanned + it.scanned,
            matching: sum.matching + it.matching,
        })
    }
}

/// The matches of a filtered tier.
pub(super) struct Widening {
    leaves: Vec<Counts>,
    groups: Vec<Counts>,
    /// The share of all rows that match.
    share: f64,
    /// The matching rows that a window has to hold.
    wanted: f64,
    budget: usize,
    costs: Costs,
}

impl Widening {
    /// `window` is what a query would get without the filter.
    pub(super) fn new(tier: &Tier<'_>, window: Window, queries: usize) -> Self {
        let leaves = tier.parts.iter().flat_map(|part| {
            part.leaves.clone().map(|leaf| {
                let (passed, matching) =
                    (part.positions(leaf).len() as f32, part.live_rows_in(leaf) as f32);
                Counts { passed, scanned: if matching > 0.0 { passed } else { 0.0 }, matching }
            })
        });
        let leaves: Vec<Counts> = leaves.collect();
        let of_group = |group| leaves[tier.descent.leaves_of(group)].iter().copied().sum();
        Self {
            groups: (0..tier.descent.groups()).map(of_group).collect(),
            share: tier.live_rows as f64 / tier.rows() as f64,
            wanted: (tier.rows() * window.leaves) as f64 / leaves.len() as f64,
            leaves,
            budget: window.budget,
            costs: Costs::new(tier.family.settings(), tier.live_rows, queries),
        }
    }

    /// About what a displaced query gets.
    pub(super) fn widest(&self) -> Window {
        let budget = self.budget as f64 * self.share.powf(-0.25).max(DISPLACED_BUDGET);
        Window { leaves: self.leaves_for(self.matches_wanted(true)), budget: budget as usize }
    }

    pub(super) fn choose(&self, tier: &Tier<'_>, prepared: &Prepared, work: &mut Work) -> Chosen {
        let (displaced, mut chosen) = (self.displaced(tier, prepared, work), Chosen::default());
        let open = |query: usize, scores: &[f32], opened: &mut Vec<u32>| {
            let count = groups_for(tier, self.leaves_for(self.matches_wanted(displaced[query])));
            let expected = self.costs.matching * count as f64 / self.groups.len() as f64;
            let count_groups =
                |groups: &[u32]| groups.iter().map(|&group| self.groups[group as usize]).sum();
            nearest_holding(tier, scores, count, 0.75 * expected, count_groups, opened);
        };
        let (mut indexes, mut leaves) = (Vec::new(), Vec::new());
        tier.descent.rank(tier.ranking(), &prepared.points, open, |query, ranked| {
            let budget = self.widen(tier, ranked, displaced[query], &mut indexes);
            leaves.clear();
            let has_matches = |leaf: &(u32, f32)| self.leaves[leaf.0 as usize].matching > 0.0;
            leaves.extend(budget.iter().flat_map(|_| ranked.leaves(&indexes)).filter(has_matches));
            chosen.push(tier, &leaves, budget.unwrap_or(0));
        });
        chosen
    }

    /// For a displaced query: halfway, by ratio, between the calibrated window and all matches.
    fn matches_wanted(&self, is_displaced: bool) -> f64 {
        if is_displaced {
            (self.wanted * self.costs.matching).sqrt().max(self.wanted)
        } else {
            self.wanted
        }
    }

    /// The leaves that hold so many matches on average.
    fn leaves_for(&self, matches: f64) -> usize {
        ((matches / self.costs.matching * self.leaves.len() as f64).ceil() as usize)
            .clamp(1, self.leaves.len())
    }

    /// Lists one query's leaves and returns its budget, unless it should be exact.
    fn widen(
        &self,
        tier: &Tier<'_>,
        ranked: &Ranked<'_>,
        is_displaced: bool,
        indexes: &mut Vec<u32>,
    ) -> Option<usize> {
        let count =
            |indexes: &[u32]| ranked.leaves(indexes).map(|leaf| self.leaves[leaf.0 as usize]).sum();
        let mut holding = |wanted: f64| {
            nearest_holding(tier, ranked.scores, self.leaves_for(wanted), wanted, count, indexes)
        };
        let mut window = holding(self.wanted);
        // 1 if matches are as common around the query as anywhere. The farther off they lie, the
        // less their distances differ, and the more both leaves and codes err in their order.
        let displacement =
            (f64::from(window.passed / window.matching.max(1.0)) * self.share).max(1.0);
        let wanted = (self.wanted * displacement.sqrt()).max(self.matches_wanted(is_displaced));
        if wanted > 1.1 * self.wanted {
            window = holding(wanted);
        }
        // Fewer matches also mean farther neighbours, whose codes err more. The wider scan hides
        // the cost of verifying more of them.
        let dilution =
            f64::from(window.passed / window.matching.max(1.0)).clamp(1.0, 1.0 / self.share);
        let factor = (displacement * dilution.sqrt()).sqrt();
        let budget = (self.budget as f64
            * if is_displaced { factor.max(DISPLACED_BUDGET) } else { factor })
            as usize;
        (!self.costs.exact_is_cheaper(window.scanned.into(), budget)).then_some(budget)
    }

    /// For each query, whether under a third as many of its nearest rows match as anywhere else.
    fn displaced(&self, tier: &Tier<'_>, prepared: &Prepared, work: &mut Work) -> Vec<bool> {
        let (kernel, groups) = (tier.kernel(), groups_for(tier, SURROUNDING_LEAVES));
        let (mut choices, mut indexes) = (Vec::new(), Vec::new());
        let open =
            |_, scores: &[f32], opened: &mut Vec<u32>| kernel.smallest(scores, groups, opened);
        tier.descent.rank(tier.ranking(), &prepared.points, open, |query, ranked| {
            kernel.smallest(ranked.scores, SURROUNDING_LEAVES, &mut indexes);
            choices.extend(ranked.leaves(&indexes).map(|(leaf, score)| Choice {
                leaf,
                query: query as u32,
                score,
            }));
        });
        // Enough rows that chance seldom makes a query look displaced, and few enough to be its own.
        let sample = ((8.0 / self.share) as usize).clamp(32, 256);
        let mut found: Vec<Candidates> =
            (0..prepared.len()).map(|_| Candidates::new(sample, f32::INFINITY)).collect();
        let mut scanner = Scanner::new(tier, prepared);
        scanner.with_hidden = true;
        work.scanned += scanner.scan_all(&choices, &mut found);
        let matches = |&&row: &&u32| {
            let (part, position) = tier.locate(row);
            !part.segment.deleted.contains(position)
        };
        let is_displaced = |mut nearest: Candidates| {
            kernel.trim(&mut nearest, 0);
            3.0 * (nearest.rows().iter().filter(matches).count() as f64)
                < self.share * nearest.rows().len() as f64
        };
        found.into_iter().map(is_displaced).collect()
    }
}

/// Lists the smallest scores: at least `count` of them, and enough to hold `wanted` matches, or all.
fn nearest_holding(
    tier: &Tier<'_>,
    scores: &[f32],
    mut count: usize,
    wanted: f64,
    sum: impl Fn(&[u32]) -> Counts,
    indexes: &mut Vec<u32>,
) -> Counts {
    loop {
        tier.kernel().smallest(scores, count, indexes);
        let counts = sum(indexes);
        if f64::from(counts.matching) >= wanted || indexes.len() < count {
            return counts;
        }
        count =
            (count as f64 * (wanted / f64::from(counts.matching)).clamp(1.1, 2.0)).ceil() as usize;
    }
}

/// In the cycles of [`cost`].
struct Costs {
    matching: f64,
    exact: f64,
    scan: f64,
    verify: f64,
}

impl Costs {
    fn new(settings: &IndexSettings, matching: usize, queries: usize) -> Self {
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
