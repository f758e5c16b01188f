//! Descending the directory to the leaves that each query scans: its first leaves, which give the
//! evidence, and later the rest of its window.

use std::ops::Range;

use super::costs::Costs;
use super::evidence::Evidence;
use super::plan::Rules;
use super::prepare::Prepared;
use super::tier::Tier;
use crate::SegmentFormat;
use crate::directory::{Ranked, Ranking};

/// A query opens this many times the groups that its window would fill, plus so many times the
/// square root of that number. The second term is for narrow windows, whose leaves lie scattered.
const GROUP_FACTORS: (f64, f64) = (4.0, 32.0);
/// The fewest first leaves.
const FIRST_LEAVES: usize = 4;
/// Leaves of format 2 do not record their spread, and so give no evidence. At an effort of 1, a
/// query scans this share of them.
const OUTDATED_REACH: f64 = 0.25;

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

/// The first leaves of a query among rows that are as often live as anywhere.
pub(super) fn usual_first_leaves(tier: &Tier<'_>, rules: &Rules) -> usize {
    let holding = rules.first_rows().saturating_mul(tier.leaves()).div_ceil(tier.live_rows);
    holding.max(FIRST_LEAVES).min(tier.leaves())
}

/// About how many scores such a query keeps until it widens its window.
pub(super) fn usual_scores(tier: &Tier<'_>, rules: &Rules) -> usize {
    let groups = groups_for(tier, usual_first_leaves(tier, rules));
    groups * (tier.leaves() / tier.descent.groups() + 16) * 5 / 4
}

/// The leaves that every window has, whatever the evidence.
pub(super) fn least_window(tier: &Tier<'_>, rules: &Rules) -> usize {
    let by_reach = match rules.reach {
        ..1.0 => (rules.reach * tier.nominal_leaves).ceil() as usize,
        _ => usize::MAX,
    };
    let by_format = match tier.format {
        SegmentFormat::Two => (OUTDATED_REACH * rules.effort * tier.leaves() as f64) as usize,
        _ => 0,
    };
    by_reach.max(by_format).min(tier.leaves())
}

/// A leaf that a query scans.
#[derive(Clone, Copy, Default)]
pub(super) struct Choice {
    pub(super) leaf: u32,
    pub(super) query: u32,
    /// The leaf's score for the query.
    pub(super) score: f32,
}

/// How far one query has descended. The ranges are into the lists of [`Descended`].
#[derive(Clone, Default)]
pub(super) struct Start {
    groups: Range<usize>,
    scores: Range<usize>,
    /// Empty if the query is left to the exact scan.
    choices: Range<usize>,
    /// Its first leaves, with those that have no live row.
    passed: usize,
    /// The best score of a group.
    pub(super) group_score: f32,
    /// What its first leaves tell.
    pub(super) evidence: Evidence,
}

/// The first leaves of a chunk of queries.
#[derive(Default)]
pub(super) struct Descended {
    pub(super) starts: Vec<Start>,
    pub(super) choices: Vec<Choice>,
    /// The groups that each query has opened, in rising order.
    groups: Vec<u32>,
    /// The scores of those groups' leaves, with infinity for the first leaves.
    scores: Vec<f32>,
}

impl Descended {
    /// Chooses for each query the nearest leaves that hold enough live rows.
    pub(super) fn new(tier: &Tier<'_>, prepared: &Prepared, rules: &Rules, costs: &Costs) -> Self {
        let (kernel, usual) = (tier.kernel(), usual_first_leaves(tier, rules));
        let mut all = Self { starts: vec![Start::default(); prepared.len()], ..Self::default() };
        // For each query, the leaves to expect, or 0 once it has its own.
        let (mut expected, mut indexes) = (vec![usual; prepared.len()], Vec::new());
        all.scores.reserve(prepared.len() * usual_scores(tier, rules));
        let mut group_scores = vec![0.0; prepared.len()];
        while expected.iter().any(|&leaves| leaves > 0) {
            let asked = expected.clone();
            let open = |query: usize, scores: &[f32], opened: &mut Vec<u32>| {
                if asked[query] > 0 {
                    kernel.smallest(scores, groups_for(tier, asked[query]), opened);
                    let opened_scores = opened.iter().map(|&group| scores[group as usize]);
                    group_scores[query] = opened_scores.fold(f32::INFINITY, f32::min);
                }
            };
            tier.descent.rank(tier.ranking(), &prepared.points, open, |query, ranked| {
                if asked[query] == 0 {
                    return;
                }
                let (leaves, holds) = nearest_holding(tier, ranked, usual, rules, &mut indexes);
                let opened = groups_for(tier, asked[query]);
                // Where the rows around a query are hidden, it has to look in further groups.
                let is_cramped = !holds || groups_for(tier, leaves) > 2 * opened;
                expected[query] = 0;
                if costs.exact_is_cheaper(leaves, 0) {
                    return;
                }
                if is_cramped && opened < tier.descent.groups() {
                    expected[query] = leaves.max(4 * asked[query]);
                } else if holds {
                    all.start(tier, query, ranked, &indexes);
                }
            });
        }
        all.starts.iter_mut().zip(group_scores).for_each(|(it, score)| it.group_score = score);
        all
    }

    fn start(&mut self, tier: &Tier<'_>, query: usize, ranked: &Ranked<'_>, indexes: &[u32]) {
        let before = (self.groups.len(), self.scores.len(), self.choices.len());
        self.groups.extend(ranked.groups);
        self.scores.extend(ranked.scores);
        indexes.iter().for_each(|&index| self.scores[before.1 + index as usize] = f32::INFINITY);
        let (mut best_score, mut rows, mut scores, mut terms) = (f32::INFINITY, 0.0, 0.0, 0.0);
        for (leaf, score) in ranked.leaves(indexes) {
            let live = tier.live_rows_in(leaf as usize) as f64;
            if live > 0.0 {
                self.choices.push(Choice { leaf, query: query as u32, score });
                best_score = best_score.min(score);
                rows += live;
                scores += live * f64::from(score);
                terms += live * f64::from(tier.descent.spread_term(tier.ranking(), leaf as usize));
            }
        }
        let (score, term) = ((scores / rows) as f32, (terms / rows) as f32);
        // A score has half of the spread of distances in it, or all the promise of products.
        let mean = if tier.ranking() == Ranking::Product { score - term } else { score + term };
        self.starts[query] = Start {
            groups: before.0..self.groups.len(),
            scores: before.1..self.scores.len(),
            choices: before.2..self.choices.len(),
            passed: indexes.len(),
            evidence: Evidence { best_score, mean, ..Evidence::default() },
            group_score: 0.0,
        };
    }

    pub(super) fn first_leaves(&self, query: usize) -> &[Choice] {
        &self.choices[self.starts[query].choices.clone()]
    }

    /// Hands over the rest of each query's window, or none if it should be exact.
    pub(super) fn widen(
        &self,
        tier: &Tier<'_>,
        prepared: &Prepared,
        rules: &Rules,
        costs: &Costs,
        mut take: impl FnMut(usize, Option<&[Choice]>),
    ) {
        let (kernel, least) = (tier.kernel(), least_window(tier, rules));
        let window = |start: &Start, scores: &[f32]| {
            let rivals = kernel.count_at_most(scores, start.evidence.rival_score());
            start
                .evidence
                .window(rules.effort, rules.rank, start.passed, rivals)
                .clamp(least, tier.leaves())
        };
        let further_groups = |start: &Start| {
            let can_open = !start.choices.is_empty() && start.groups.len() < tier.descent.groups();
            let groups = || groups_for(tier, window(start, &self.scores[start.scores.clone()]));
            can_open.then(groups).filter(|&groups| groups > start.groups.len())
        };
        let wanted: Vec<Option<usize>> = self.starts.iter().map(further_groups).collect();
        let open = |query: usize, scores: &[f32], opened: &mut Vec<u32>| {
            if let Some(groups) = wanted[query] {
                let mut earlier = self.groups[self.starts[query].groups.clone()].iter().peekable();
                kernel.smallest(scores, groups, opened);
                opened.retain(|group| earlier.next_if_eq(&group).is_none());
            }
        };
        let (mut groups, mut scores) = (Vec::new(), Vec::new());
        let (mut indexes, mut choices) = (Vec::new(), Vec::new());
        let mut report = |query: usize, further: &Ranked<'_>| {
            let start = &self.starts[query];
            if start.choices.is_empty() {
                return take(query, None);
            }
            groups.clear();
            groups.extend(self.groups[start.groups.clone()].iter().chain(further.groups));
            scores.clear();
            scores.extend_from_slice(&self.scores[start.scores.clone()]);
            scores.extend_from_slice(further.scores);
            let leaves = window(start, &scores);
            if costs.exact_is_cheaper(leaves, 0) {
                return take(query, None);
            }
            choices.clear();
            if leaves > start.passed {
                kernel.smallest(&scores, leaves - start.passed, &mut indexes);
                let choice = |(leaf, score)| Choice { leaf, query: query as u32, score };
                choices.extend(tier.descent.ranked(&groups, &scores).leaves(&indexes).map(choice));
            }
            take(query, Some(&choices));
        };
        if wanted.iter().any(Option::is_some) {
            tier.descent.rank(tier.ranking(), &prepared.points, open, report);
        } else {
            (0..wanted.len()).for_each(|query| report(query, &tier.descent.ranked(&[], &[])));
        }
    }
}

/// Lists the smallest scores: at least `count` of them, and enough to hold the first rows, or all.
/// Returns their number, and whether they hold those rows.
fn nearest_holding(
    tier: &Tier<'_>,
    ranked: &Ranked<'_>,
    mut count: usize,
    rules: &Rules,
    indexes: &mut Vec<u32>,
) -> (usize, bool) {
    let wanted = rules.first_rows().min(tier.live_rows);
    loop {
        tier.kernel().smallest(ranked.scores, count, indexes);
        let held: usize =
            ranked.leaves(indexes).map(|(leaf, _)| tier.live_rows_in(leaf as usize)).sum();
        if held >= wanted || indexes.len() < count {
            return (indexes.len(), held >= wanted);
        }
        count = (count as f64 * (wanted as f64 / held as f64).clamp(1.2, 2.0)).ceil() as usize;
    }
}
