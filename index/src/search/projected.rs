//! One query's windows in one segment, of either kind.

use crate::HashFamily;
use crate::bitmap::Bitmap;
use crate::kernels::{Target, prefetch};
use crate::segment::{Body, Segment};
use crate::tree::Window;

/// Rows that may be in a window.
#[derive(Default)]
pub(super) struct Found {
    /// Each one's position, and how many of `axes` are its own.
    rows: Vec<(u32, usize)>,
    /// The axes on which a row's stored byte was too coarse to tell.
    axes: Vec<u32>,
}

impl Found {
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }
}

/// Windows are given by their half width, as a true distance.
pub(super) struct Projected<'a> {
    pub(super) segment: &'a Segment,
    /// G_i(q) for each tree, in the segment's frame.
    hashes: Vec<Vec<f32>>,
    pub(super) verified: Bitmap,
}

impl<'a> Projected<'a> {
    pub(super) fn new(family: &HashFamily, segment: &'a Segment, target: &Target) -> Self {
        let mut placed = vec![0.0; target.values.len()];
        segment.frame().place_query(family.kernel(), &target.values, &mut placed);
        let hashes =
            (0..family.settings().trees).map(|tree| family.project(tree, &placed)).collect();
        Self { segment, hashes, verified: Bitmap::default() }
    }

    /// The leaves that meet a window, with their squared distances. A growing segment is one leaf.
    pub(super) fn leaves_in(
        &self,
        tree: usize,
        half_width: f64,
    ) -> impl Iterator<Item = (f64, usize)> {
        let leaves = match self.segment.sealed() {
            Some(sealed) => sealed.tree(tree).0.leaves_in(&self.window(tree, half_width)),
            None => vec![(0.0, 0)],
        };
        let unit = f64::from(self.segment.frame().scale()).powi(-2);
        leaves.into_iter().map(move |(distance, leaf)| (f64::from(distance) * unit, leaf))
    }

    /// Asks for what [`Self::collect`] will read of a leaf.
    pub(super) fn prefetch(&self, tree: usize, leaf: usize) {
        if let Some((packed, positions)) = self.segment.sealed().map(|sealed| sealed.tree(tree)) {
            let slots = packed.starts[leaf] as usize..packed.starts[leaf + 1] as usize;
            packed.codes[slots.start * packed.width..slots.end * packed.width]
                .chunks(1024)
                .take(4)
                .for_each(prefetch);
            prefetch(bytemuck::cast_slice(positions.get(slots).unwrap_or_default()));
        }
    }

    /// Adds a leaf's live, unverified rows that may be in a window. Returns the rows looked at.
    pub(super) fn collect(
        &self,
        family: &HashFamily,
        tree: usize,
        leaf: usize,
        half_width: f64,
        found: &mut Found,
    ) -> u64 {
        let window = self.window(tree, half_width);
        let is_new = |position: u32| {
            !(self.verified.contains(position as usize)
                | self.segment.deleted.contains(position as usize))
        };
        match &self.segment.body {
            Body::Growing(growing) => {
                let rows = growing.rows_in(family, tree, &window);
                found.rows.extend(rows.iter().filter(|&&row| is_new(row)).map(|&row| (row, 0)));
                rows.len() as u64
            }
            Body::Sealed(sealed) => {
                let (packed, positions) = sealed.tree(tree);
                let position = |slot: usize| positions.get(slot).copied().unwrap_or(slot as u32);
                let add = |slot: usize, doubtful: &[u32]| {
                    found.rows.push((position(slot), doubtful.len()));
                    found.axes.extend(doubtful);
                };
                packed.rows_in(family.kernel(), leaf, &window, |slot| is_new(position(slot)), add);
                u64::from(packed.starts[leaf + 1] - packed.starts[leaf])
            }
        }
    }

    /// Empties `found` into the positions that are in the window, projecting doubtful rows again.
    pub(super) fn resolve(
        &self,
        family: &HashFamily,
        tree: usize,
        half_width: f64,
        found: &mut Found,
    ) -> Vec<u32> {
        let (window, rows) = (self.window(tree, half_width), self.segment.rows());
        found
            .rows
            .iter()
            .filter(|row| row.1 > 0)
            .take(8)
            .for_each(|row| prefetch(rows.row(row.0 as usize)));
        let (mut axes, mut placed, mut hashes) = (&found.axes[..], Vec::new(), Vec::new());
        let is_inside = |&(position, doubts): &(u32, usize)| {
            let doubtful = axes.split_off(..doubts).unwrap_or_default();
            hashes.clear();
            if doubts > 0 {
                placed.resize(rows.dim, 0.0);
                family.kernel().place(
                    &rows,
                    position as usize,
                    &self.segment.frame().placement(),
                    &mut placed,
                );
                family.project_on(tree, doubtful, &placed, &mut hashes);
            }
            doubtful.iter().zip(&hashes).all(|(&axis, &hash)| window.spans(axis as usize, hash))
        };
        let positions = found.rows.drain(..).filter(is_inside).map(|row| row.0).collect();
        found.axes.clear();
        positions
    }

    fn window(&self, tree: usize, half_width: f64) -> Window<'_> {
        let half_width = (half_width * f64::from(self.segment.frame().scale())) as f32;
        Window { centre: &self.hashes[tree], half_width }
    }
}
