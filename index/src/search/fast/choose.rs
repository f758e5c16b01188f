//! The second stage: descending the directory to the leaves that each query scans.

use super::prepare::Prepared;
use super::tier::Tier;
use crate::SegmentFormat;
use crate::directory::Ranked;

/// A query opens this many times the groups that its window would fill, plus so many times the
/// square root of that number. The second term is for narrow windows, whose leaves lie scattered.
const GROUP_FACTORS: (f64, f64) = (4.0, 32.0);
/// One in so many of a window's leaves are scanned in the first round.
const FIRST_ROUND: usize = 24;

/// How much work one query gets.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub(super) leaves: usize,
    pub(super) budget: usize,
}

impl Window {
    /// The leaves of a reach, and enough of them to hold the budget.
    pub(super) fn new(tier: &Tier<'_>, reach: f64, budget: usize) -> Self {
        let by_reach =
            if reach < 1.0 { (reach * tier.nominal_leaves).ceil() as usize } else { usize::MAX };
        let by_budget = budget.saturating_mul(tier.leaves()).div_ceil(tier.rows());
        Self {
            leaves: by_reach.max(by_budget).clamp(1, tier.leaves()),
            budget: budget.min(tier.live_rows),
        }
    }
}

/// The groups whose leaves are ranked for a window of `leaves` leaves.
pub(super) fn groups_for(tier: &Tier<'_>, leaves: usize) -> usize {
    let groups = tier.descent.groups();
    if tier.format == SegmentFormat::Two {
        // Its groups are only runs of leaves.
        return groups;
    }
    let filled = (leaves * groups) as f64 / tier.leaves() as f64;
    let wanted = GROUP_FACTORS.0 * filled + GROUP_FACTORS.1 * filled.sqrt();
    (wanted.ceil() as usize).clamp(1, groups)
}

/// A leaf that a query scans.
#[derive(Clone, Copy, Default)]
pub(super) struct Choice {
    pub(super) leaf: u32,
    pub(super) query: u32,
    /// The leaf's score for the query.
    pub(super) score: f32,
}

/// The leaves of a chunk of queries, in two rounds. The nearest go first and give a cut-off, which
/// then drops nearly all rows of the others at once.
#[derive(Default)]
pub(super) struct Chosen {
    pub(super) rounds: [Vec<Choice>; 2],
    /// For each query.
    pub(super) budgets: Vec<usize>,
    scores: Vec<f32>,
}

impl Chosen {
    /// The score of a leaf that a query has chosen.
    pub(super) fn score(&self, query: u32, leaf: u32) -> Option<f32> {
        self.rounds.iter().find_map(|round| {
            Some(
                round[round.binary_search_by_key(&(query, leaf), |it| (it.query, it.leaf)).ok()?]
                    .score,
            )
        })
    }

    /// Adds the next query, with its leaves in their order. Without leaves, it is left to the exact scan.
    pub(super) fn push(&mut self, tier: &Tier<'_>, leaves: &[(u32, f32)], budget: usize) {
        let query = self.budgets.len() as u32;
        self.budgets.push(budget);
        self.scores.clear();
        self.scores.extend(leaves.iter().map(|leaf| leaf.1));
        let nearest =
            (2 * (budget * tier.leaves()).div_ceil(tier.live_rows)).max(leaves.len() / FIRST_ROUND);
        let limit = tier.kernel().threshold(&self.scores, nearest, nearest + nearest / 4);
        for &(leaf, score) in leaves {
            self.rounds[usize::from(score > limit)].push(Choice { leaf, query, score });
        }
    }
}

pub(super) fn choose(tier: &Tier<'_>, prepared: &Prepared, window: Window) -> Chosen {
    let (kernel, groups) = (tier.kernel(), groups_for(tier, window.leaves));
    let (mut chosen, mut indexes, mut leaves) = (Chosen::default(), Vec::new(), Vec::new());
    chosen.rounds[1].reserve(window.leaves * prepared.len());
    let open = |_, scores: &[f32], opened: &mut Vec<u32>| kernel.smallest(scores, groups, opened);
    let take = |_, ranked: &Ranked<'_>| {
        // Small leaves and deleted rows may leave a window short of its budget.
        for count in std::iter::successors(Some(window.leaves), |count| Some(2 * count)) {
            kernel.smallest(ranked.scores, count, &mut indexes);
            leaves.clear();
            leaves.extend(ranked.leaves(&indexes));
            if leaves.len() < count || holds(tier, &leaves, window.budget) {
                break;
            }
        }
        chosen.push(tier, &leaves, window.budget);
    };
    tier.descent.rank(tier.ranking(), &prepared.points, open, take);
    chosen
}

fn holds(tier: &Tier<'_>, leaves: &[(u32, f32)], rows: usize) -> bool {
    let mut held = 0;
    leaves.iter().any(|&(leaf, _)| {
        held += tier.part_of_leaf(leaf as usize).live_rows_in(leaf as usize);
        held >= rows
    })
}
