//! The paper's L R-trees over a sealed segment's rows.
//!
//! Only `paper` reads them, so they are built when it first asks. The first tree's leaves are the
//! segment's own, and the others are cut from their projected spaces.

use bytemuck::cast_slice;

use super::image::Image;
use crate::HashFamily;
use crate::frame::Frame;
use crate::kernels::Packed;
use crate::tree::{Leaves, PackedTree, Projector, TreeArrays, split_into_leaves};

/// A tree's sections: leaf starts, boxes, codes, and the position of each slot (u32; empty for the
/// first tree, whose slots are the positions).
pub(super) const PER_TREE: usize = 4;

/// Rows in a leaf. A window tests many leaves' boxes and then reads some, so both costs grow as the
/// square root of the rows.
pub(super) fn leaf_rows(rows: usize) -> usize {
    (rows.isqrt() / 4).clamp(160, 1024)
}

/// Each tree, and the positions of its slots.
pub(super) struct Trees(Vec<(TreeArrays, Vec<u32>)>);

impl Trees {
    /// The trees of a segment that stores `rows` in the order of `leaves`.
    pub(super) fn build(
        family: &HashFamily,
        rows: Packed<'_>,
        frame: &Frame,
        leaves: &Leaves,
    ) -> Self {
        let mut positions = vec![0; rows.len()];
        (0..).zip(&leaves.order).for_each(|(position, &row)| positions[row as usize] = position);
        let build = |tree: usize| {
            let projector = Projector { family, tree, rows, frame };
            let pack = |leaves| {
                TreeArrays::new(family.settings().projections, leaves, |rows| {
                    projector.project(rows)
                })
            };
            if tree == 0 {
                return (pack(leaves), Vec::new());
            }
            let leaves = split_into_leaves(&projector, leaf_rows(rows.len()));
            (pack(&leaves), leaves.order.iter().map(|&row| positions[row as usize]).collect())
        };
        Self((0..family.settings().trees).map(build).collect())
    }

    pub(super) fn sections(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().flat_map(|(arrays, positions)| -> [&[u8]; PER_TREE] {
            [
                cast_slice(&arrays.starts),
                cast_slice(&arrays.boxes),
                &arrays.codes,
                cast_slice(positions),
            ]
        })
    }
}

/// The tree whose sections start at `first`, and the positions of its slots.
pub(super) fn read(image: &Image, first: usize, width: usize) -> (PackedTree<'_>, &[u32]) {
    let packed = PackedTree {
        width,
        starts: image.section(first),
        boxes: image.section(first + 1),
        codes: image.section(first + 2),
    };
    (packed, image.section(first + 3))
}
