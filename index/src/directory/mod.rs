//! The directory that `fast` descends: groups of leaves, each with a k-means centre.
//!
//! A query ranks the groups, and then only the leaves of the nearest groups. A group's centre is in
//! floats, and its leaves' centres are bytes relative to that.

mod build;
mod cells;
mod descent;
mod kmeans;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub(crate) use build::{LEAF_ROWS, Partition, partition};
pub use cells::order_by_region;
pub(crate) use cells::{Cell, bisect};
pub(crate) use descent::{Descent, Entry, Points, Ranked, Ranking};
pub(crate) use kmeans::{Centres, Placed};

use crate::kernels::{ByteCentres, Kernel, Panel};

/// The leaves in a group of a segment that was written without groups.
const LEAVES_IN_A_RUN: usize = 64;

/// One segment's directory, in that segment's frame. It is stored, so it changes only with a new
/// version of its record.
#[derive(Serialize, Deserialize)]
pub(crate) struct Directory {
    dim: usize,
    groups: Vec<Group>,
    /// The groups' centres as a [`Panel`].
    panel: Vec<f32>,
    /// Their squared lengths.
    squares: Vec<f32>,
    /// What a search adds to each group's score: its [`spread_term`] and, by distance, that square.
    biases: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
struct Group {
    centre: Vec<f32>,
    first_leaf: usize,
    leaves: ByteCentres,
    /// The same for each leaf, padded as scores are.
    biases: Vec<f32>,
}

impl Directory {
    /// A directory of groups, given each one's centre and its leaves' centres. The latter are
    /// replaced by what they were rounded to.
    fn new<'a>(dim: usize, groups: impl Iterator<Item = (&'a [f32], &'a mut [f32])>) -> Self {
        let mut leaves_before = 0;
        let group = |(centre, leaves): (&[f32], &mut [f32])| {
            let shift = |leaves: &mut [f32], sign: f32| {
                for leaf in leaves.chunks_exact_mut(dim) {
                    leaf.iter_mut().zip(centre).for_each(|(value, centre)| *value += sign * centre);
                }
            };
            shift(leaves, -1.0);
            let rounded = ByteCentres::round(dim, leaves);
            shift(leaves, 1.0);
            leaves_before += rounded.len();
            let first_leaf = leaves_before - rounded.len();
            Group { centre: centre.to_vec(), first_leaf, leaves: rounded, biases: Vec::new() }
        };
        let groups: Vec<Group> = groups.map(group).collect();
        let centres: Vec<f32> = groups.iter().flat_map(|group| &group.centre).copied().collect();
        let squares = groups.iter().map(|it| it.centre.iter().map(|value| value * value).sum());
        let (panel, squares) = (Panel::pack(dim, &centres), squares.collect());
        Self { dim, groups, panel, squares, biases: Vec::new() }
    }

    /// A directory for leaves that have no groups, in which neighbours in the list share one.
    pub(crate) fn of_runs(kernel: Kernel, dim: usize, mut centres: Vec<f32>) -> Self {
        let mean = |run: &[f32]| {
            let (mut mean, weight) = (vec![0.0; dim], dim as f32 / run.len() as f32);
            run.chunks_exact(dim).for_each(|centre| kernel.accumulate(&mut mean, centre, weight));
            mean
        };
        let means: Vec<Vec<f32>> = centres.chunks(LEAVES_IN_A_RUN * dim).map(mean).collect();
        Self::new(
            dim,
            means.iter().map(Vec::as_slice).zip(centres.chunks_mut(LEAVES_IN_A_RUN * dim)),
        )
    }

    /// Prepares for searching, given each leaf's [`spread_term`] and number of rows.
    pub(crate) fn set_spread_terms(
        &mut self,
        ranking: Ranking,
        terms: &[f32],
        rows: impl Fn(usize) -> usize,
    ) {
        let with_square =
            |square: f32, term: f32| if ranking == Ranking::Product { term } else { square + term };
        self.biases.clear();
        for (group, &square) in self.groups.iter_mut().zip(&self.squares) {
            let leaves = group.leaf_numbers();
            let pairs = || group.leaves.squares.iter().zip(&terms[leaves.clone()]);
            group.biases = pairs().map(|(&square, &term)| with_square(square, term)).collect();
            group.biases.resize(group.leaves.padded_len(), f32::INFINITY);
            // A group's rows spread around their leaves' centres, and those around the group's.
            let count: usize = leaves.clone().map(&rows).sum();
            let of_leaf = |(&square, term): (&f32, &f32)| {
                term + spread_term(ranking, count, square, self.dim)
            };
            self.biases
                .push(with_square(square, pairs().map(of_leaf).sum::<f32>() / leaves.len() as f32));
        }
    }

    pub(crate) fn leaves(&self) -> usize {
        self.groups.last().map_or(0, |last| last.leaf_numbers().end)
    }
}

impl Group {
    fn leaf_numbers(&self) -> Range<usize> {
        self.first_leaf..self.first_leaf + self.leaves.len()
    }
}

/// What is added to a centre's score for `rows` rows that lie at a mean squared distance of `square`
/// around it.
pub(crate) fn spread_term(ranking: Ranking, rows: usize, square: f32, dim: usize) -> f32 {
    match ranking {
        Ranking::Centre => 0.0,
        // In many dimensions, a row's offset is nearly at right angles to the query's, so rows lie
        // farther off than their centre by `square` on average. The nearest lie about halfway.
        Ranking::Distance => square * 0.5,
        // The largest of n normal values lies about sqrt(2 ln n) deviations out. Without this,
        // leaves of long and scattered rows would rank too low.
        Ranking::Product => {
            -2.0 * (2.0 * (rows as f64).ln() * f64::from(square) / dim as f64).sqrt() as f32
        }
    }
}
