//! Writing a segment's rows in the order of its leaves, and the RaBitQ code of each.

use bytemuck::cast_slice_mut;
use rayon::prelude::*;

use crate::directory::{Placed, Ranking};
use crate::kernels::{BLOCK_ROWS, block_bytes, block_slot, prefetch};
use crate::rotation::Rotation;
use crate::tree::Leaves;

pub(super) struct Encoder<'a> {
    pub(super) placed: Placed<'a>,
    pub(super) rotation: &'a Rotation,
    pub(super) leaves: &'a Leaves,
    pub(super) centres: &'a [f32],
    pub(super) ranking: Ranking,
    /// What each leaf's score includes for the spread of its rows.
    pub(super) terms: &'a [f32],
}

impl Encoder<'_> {
    pub(super) fn fill(&self, vectors: &mut [u8], blocks: &mut [u8]) {
        let row_bytes = self.placed.rows.dim * self.placed.rows.dtype.size();
        let vectors = self.leaves.pieces(vectors, |rows| rows * row_bytes);
        let blocks = self
            .leaves
            .pieces(blocks, |rows| rows.div_ceil(BLOCK_ROWS) * block_bytes(self.rotation.bits()));
        let leaves = vectors.into_par_iter().zip(blocks).enumerate();
        leaves.for_each(|(leaf, (vectors, blocks))| self.fill_leaf(leaf, vectors, blocks));
    }

    /// Copies a leaf's rows, and encodes each one's offset from the leaf's centre.
    ///
    /// For an offset r with signs s after the rotation R, `factor * (s . Rv)` estimates
    /// `2 (r . v)` for any v: the RaBitQ estimator. The bias holds all that does not depend on the
    /// query, so one table serves a query in every leaf. It also takes back what the leaf's score
    /// includes for the spread of its rows.
    fn fill_leaf(&self, leaf: usize, vectors: &mut [u8], blocks: &mut [u8]) {
        let (Placed { kernel, rows, frame }, members) = (self.placed, self.leaves.rows(leaf));
        let (centre, bits) = (&self.centres[leaf * rows.dim..][..rows.dim], self.rotation.bits());
        let mut rotated_centre = vec![0.0; self.rotation.len()];
        rotated_centre[..rows.dim].copy_from_slice(centre);
        self.rotation.apply(kernel, &mut rotated_centre);
        let (mut offset, mut signs) = (vec![0.0; rotated_centre.len()], vec![0; bits / 8]);
        let ahead = rows.ahead().min(4);

        for (index, vector) in vectors.chunks_exact_mut(rows.dim * rows.dtype.size()).enumerate() {
            if let Some(&later) = members.get(index + ahead) {
                prefetch(rows.row(later as usize));
            }
            let row = members[index] as usize;
            vector.copy_from_slice(rows.row(row));
            let square = kernel.place(&rows, row, &frame.around(centre), &mut offset);
            self.rotation.apply(kernel, &mut offset);
            let (own, central) = kernel.take_signs(&offset, &rotated_centre, &mut signs);
            let factor = if own > 0.0 { 2.0 * square / own } else { 0.0 };

            let block = &mut blocks[index / BLOCK_ROWS * block_bytes(bits)..][..block_bytes(bits)];
            let (planes, floats) = block.split_at_mut(signs.len() * BLOCK_ROWS);
            for (plane, &byte) in planes.chunks_exact_mut(BLOCK_ROWS).zip(&signs) {
                plane[block_slot(index % BLOCK_ROWS)] = byte;
            }
            let floats = cast_slice_mut::<u8, f32>(floats);
            let bias =
                if self.ranking == Ranking::Product { 0.0 } else { square + factor * central };
            floats[index % BLOCK_ROWS] = bias - self.terms[leaf];
            floats[BLOCK_ROWS + index % BLOCK_ROWS] = factor;
        }
    }
}
