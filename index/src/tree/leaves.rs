//! Which rows share a leaf.

use rayon::prelude::*;

/// A partition of rows into leaves, none of them empty.
pub(crate) struct Leaves {
    /// The rows, leaf after leaf.
    pub(crate) order: Vec<u32>,
    /// Where each leaf starts in `order`, and then where the last one ends.
    pub(crate) starts: Vec<u32>,
}

impl Leaves {
    /// Groups the rows by the leaf that each is assigned to, out of `leaves`.
    pub(super) fn from_assignment(leaf_of_row: &[u32], leaves: usize) -> Self {
        let mut starts = vec![0; leaves + 1];
        for &leaf in leaf_of_row {
            starts[leaf as usize + 1] += 1;
        }
        for leaf in 0..leaves {
            starts[leaf + 1] += starts[leaf];
        }
        let (mut order, mut next) = (vec![0; leaf_of_row.len()], starts.clone());
        for (row, &leaf) in (0..).zip(leaf_of_row) {
            order[next[leaf as usize] as usize] = row;
            next[leaf as usize] += 1;
        }
        starts.dedup();
        Self { order, starts }
    }

    pub(crate) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn rows(&self, leaf: usize) -> &[u32] {
        &self.order[self.starts[leaf] as usize..self.starts[leaf + 1] as usize]
    }

    pub(crate) fn par_iter(&self) -> impl IndexedParallelIterator<Item = &[u32]> {
        (0..self.len()).into_par_iter().map(|leaf| self.rows(leaf))
    }

    /// Cuts `items` into one piece for each leaf, whose length follows from the leaf's rows.
    pub(crate) fn pieces<'a, T>(
        &self,
        mut items: &'a mut [T],
        length: impl Fn(usize) -> usize,
    ) -> Vec<&'a mut [T]> {
        let piece = |leaf: usize| {
            let (piece, rest) =
                std::mem::take(&mut items).split_at_mut(length(self.rows(leaf).len()));
            items = rest;
            piece
        };
        (0..self.len()).map(piece).collect()
    }
}
