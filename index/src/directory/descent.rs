//! Ranking leaves for many points at once, through the directories of one or more segments.

use std::ops::Range;

use dblsh_common::Metric;

use super::{Directory, Group};
use crate::kernels::{ByteRows, Kernel, Panel, Scores};

/// Points whose groups are ranked at a time.
const GROUP_CHUNK: usize = 48;
/// Leaves are scored once this many scores are wanted. More would share a group's centres among
/// more points, but would leave the cache.
const SCORES_AT_A_TIME: usize = 160 * 1024;

/// What a score is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ranking {
    /// The squared distance from a centre.
    Centre,
    /// The squared distance that the nearest rows around a centre can be expected to have.
    Distance,
    /// -2 times the product that the best row around a centre can be expected to have.
    Product,
}

impl Ranking {
    /// How a search under this metric ranks.
    pub(crate) fn of(metric: Metric) -> Self {
        if metric == Metric::Dot { Self::Product } else { Self::Distance }
    }
}

/// Points in one frame.
#[derive(Default)]
pub(crate) struct Points {
    pub(crate) values: Vec<f32>,
    /// What each one's scores start from, in the frame's unit: by distance, its squared length.
    pub(crate) bases: Vec<f32>,
}

/// One segment's part in a descent.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub(crate) directory: &'a Directory,
    /// Which of the lists of points is in its frame.
    pub(crate) frame: usize,
    /// Converts its frame's scores to those of all entries.
    pub(crate) unit: f32,
}

/// The directories of some segments as one. Groups and leaves are numbered on from each to the next.
pub(crate) struct Descent<'a> {
    kernel: Kernel,
    entries: Vec<Entry<'a>>,
    groups: Vec<Listed<'a>>,
}

struct Listed<'a> {
    entry: usize,
    group: &'a Group,
    first_leaf: usize,
}

/// The scores of the leaves in the groups that one point has opened.
pub(crate) struct Ranked<'a> {
    descent: &'a Descent<'a>,
    pub(crate) groups: &'a [u32],
    /// Group after group, each padded with infinity.
    pub(crate) scores: &'a [f32],
}

impl Ranked<'_> {
    /// The scores without padding.
    pub(crate) fn unpadded(&self) -> impl Iterator<Item = f32> {
        let mut rest = self.scores;
        self.groups.iter().flat_map(move |&group| {
            let (leaves, scores) = (&self.descent.groups[group as usize].group.leaves, rest);
            rest = &rest[leaves.padded_len()..];
            scores[..leaves.len()].iter().copied()
        })
    }

    /// The leaf and the score at each of some rising indexes of scores.
    pub(crate) fn leaves<'s>(
        &'s self,
        indexes: &'s [u32],
    ) -> impl Iterator<Item = (u32, f32)> + 's {
        let (mut group, mut start) = (0, 0);
        indexes.iter().map(move |&index| {
            loop {
                let Listed { group: own, first_leaf, .. } =
                    self.descent.groups[self.groups[group] as usize];
                if (index as usize) < start + own.leaves.padded_len() {
                    return (
                        (first_leaf + index as usize - start) as u32,
                        self.scores[index as usize],
                    );
                }
                (group, start) = (group + 1, start + own.leaves.padded_len());
            }
        })
    }
}

/// Points whose groups are chosen, and whose leaves are still to be scored.
#[derive(Default)]
struct Waiting {
    first_point: usize,
    /// Each point's groups, point after point.
    groups: Vec<u32>,
    /// Where each point's groups end, and where its scores do.
    ends: Vec<(usize, usize)>,
    /// For each group, the points that have opened it, and where their scores of it start.
    visitors: Vec<(Vec<u32>, Vec<u32>)>,
    scores: Vec<f32>,
}

impl<'a> Descent<'a> {
    pub(crate) fn new(kernel: Kernel, entries: Vec<Entry<'a>>) -> Self {
        let (mut groups, mut leaves) = (Vec::new(), 0);
        for (entry, &Entry { directory, .. }) in entries.iter().enumerate() {
            let listed =
                |group: &'a Group| Listed { entry, group, first_leaf: leaves + group.first_leaf };
            groups.extend(directory.groups.iter().map(listed));
            leaves += directory.leaves();
        }
        Self { kernel, entries, groups }
    }

    pub(crate) fn groups(&self) -> usize {
        self.groups.len()
    }

    pub(crate) fn group_of(&self, leaf: usize) -> usize {
        self.groups.partition_point(|group| group.first_leaf <= leaf) - 1
    }

    /// What a leaf's score includes for the spread of its rows.
    pub(crate) fn spread_term(&self, ranking: Ranking, leaf: usize) -> f32 {
        let Listed { entry, group, first_leaf } = self.groups[self.group_of(leaf)];
        let own = leaf - first_leaf;
        let square = if ranking == Ranking::Product { 0.0 } else { group.leaves.squares[own] };
        (group.biases[own] - square) * self.entries[entry].unit
    }

    /// Scores that [`Self::rank`] has reported, with their groups.
    pub(crate) fn ranked<'r>(&'r self, groups: &'r [u32], scores: &'r [f32]) -> Ranked<'r> {
        Ranked { descent: self, groups, scores }
    }

    /// For each point in turn, `open` is given the scores of all groups, and lists those whose
    /// leaves are to be scored. `report` is later given those leaves, point after point.
    pub(crate) fn rank(
        &self,
        ranking: Ranking,
        points: &[Points],
        mut open: impl FnMut(usize, &[f32], &mut Vec<u32>),
        mut report: impl FnMut(usize, &Ranked<'_>),
    ) {
        let count = points.first().map_or(0, |points| points.bases.len());
        let mut waiting =
            Waiting { visitors: vec![Default::default(); self.groups()], ..Waiting::default() };
        let (mut scores, mut products, mut opened) = (Vec::new(), Vec::new(), Vec::new());
        for first in (0..count).step_by(GROUP_CHUNK) {
            let chunk = first..count.min(first + GROUP_CHUNK);
            self.score_groups(ranking, points, chunk.clone(), &mut products, &mut scores);
            for point in chunk {
                opened.clear();
                open(
                    point,
                    &scores[(point - first) * self.groups()..][..self.groups()],
                    &mut opened,
                );
                let mut end = waiting.ends.last().map_or(0, |last| last.1);
                for &group in &opened {
                    let (visitors, starts) = &mut waiting.visitors[group as usize];
                    visitors.push(point as u32);
                    starts.push(end as u32);
                    end += self.groups[group as usize].group.leaves.padded_len();
                }
                waiting.groups.extend(&opened);
                waiting.ends.push((waiting.groups.len(), end));
                if end >= SCORES_AT_A_TIME || point + 1 == count {
                    self.score_leaves(ranking, points, &mut waiting);
                    self.report(&mut waiting, &mut report);
                }
            }
        }
    }

    /// The leaf whose centre is nearest to each point, of those in its nearest `groups` groups.
    pub(crate) fn nearest_leaves(&self, points: &[Points], groups: usize) -> Vec<u32> {
        let (kernel, mut leaves) = (self.kernel, Vec::new());
        let open = |_, scores: &[f32], opened: &mut Vec<u32>| {
            kernel.smallest(scores, groups, opened);
            // There are more if they tie, and none if all are infinitely far.
            opened.resize(opened.len().clamp(1, 2 * groups), 0);
        };
        self.rank(Ranking::Centre, points, open, |_, ranked| {
            leaves.extend(ranked.leaves(&[kernel.least(ranked.scores) as u32]).map(|leaf| leaf.0));
        });
        leaves
    }

    fn score_groups(
        &self,
        ranking: Ranking,
        points: &[Points],
        which: Range<usize>,
        products: &mut Vec<f32>,
        scores: &mut Vec<f32>,
    ) {
        scores.resize(which.len() * self.groups(), 0.0);
        let mut first_group = 0;
        for &Entry { directory, frame, unit } in &self.entries {
            let (Points { values, bases }, dim) = (&points[frame], directory.dim);
            let panel = Panel { dim, values: &directory.panel };
            let biases =
                if ranking == Ranking::Centre { &directory.squares } else { &directory.biases };
            products.resize(which.len() * panel.width(), 0.0);
            self.kernel.multiply(&values[which.start * dim..which.end * dim], &panel, products);
            for (index, base) in bases[which.clone()].iter().enumerate() {
                let scores = &mut scores[index * self.groups() + first_group..];
                let terms = biases.iter().zip(&products[index * panel.width()..]);
                for (score, (bias, product)) in scores.iter_mut().zip(terms) {
                    *score = (base + bias - 2.0 * product) * unit;
                }
            }
            first_group += directory.groups.len();
        }
    }

    /// Goes group by group, so that a group's centres are fetched from memory once.
    fn score_leaves(&self, ranking: Ranking, points: &[Points], waiting: &mut Waiting) {
        let wanted = waiting.ends.last().map_or(0, |last| last.1);
        waiting.scores.resize(waiting.scores.len().max(wanted), 0.0);
        let (mut rows, mut scratch, mut products) = (ByteRows::default(), Vec::new(), Vec::new());
        for (&Listed { entry, group, .. }, (visitors, starts)) in
            self.groups.iter().zip(&mut waiting.visitors)
        {
            if visitors.is_empty() {
                continue;
            }
            let (Entry { frame, unit, .. }, dim) = (self.entries[entry], group.centre.len());
            let Points { values, bases } = &points[frame];
            let zeros = vec![0.0; if ranking == Ranking::Product { dim } else { 0 }];
            let (origin, biases) = match ranking {
                Ranking::Centre => (&group.centre, &group.leaves.squares),
                Ranking::Distance => (&group.centre, &group.biases),
                Ranking::Product => (&zeros, &group.biases),
            };
            rows.clear();
            for &point in visitors.iter() {
                self.kernel.round(&values[point as usize * dim..][..dim], origin, &mut rows);
            }
            if ranking == Ranking::Product {
                products.clear();
                self.kernel.dots(values, visitors, &group.centre, &mut products);
                for ((base, &point), product) in
                    rows.bases.iter_mut().zip(visitors.iter()).zip(&products)
                {
                    *base = bases[point as usize] - 2.0 * product;
                }
            }
            let mut out =
                Scores { biases, unit, starts, values: &mut waiting.scores, scratch: &mut scratch };
            self.kernel.score(&rows, 0..visitors.len(), &group.leaves, &mut out);
            visitors.clear();
            starts.clear();
        }
    }

    fn report(&self, waiting: &mut Waiting, report: &mut impl FnMut(usize, &Ranked<'_>)) {
        let mut start = (0, 0);
        for end in waiting.ends.drain(..) {
            let (groups, scores) =
                (&waiting.groups[start.0..end.0], &waiting.scores[start.1..end.1]);
            report(waiting.first_point, &Ranked { descent: self, groups, scores });
            (waiting.first_point, start) = (waiting.first_point + 1, end);
        }
        waiting.groups.clear();
    }
}
