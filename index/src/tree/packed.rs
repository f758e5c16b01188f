//! A bulk-loaded R-tree in flat arrays, which can be read straight from a mapped file.
//!
//! The directory needs no pointers: each node covers the next 16 of the level below. A leaf keeps
//! its rows' coordinates as one byte each, relative to its box, axis by axis.

use rayon::prelude::*;

use super::{Leaves, Window};
use crate::kernels::{BLOCK_ROWS, Boxes, Hits, Kernel, LeafCodes, encode, steps_per_unit};

const FAN_OUT: usize = 16;

/// The arrays of a tree, as they are built.
pub(crate) struct TreeArrays {
    pub(crate) starts: Vec<u32>,
    pub(crate) boxes: Vec<f32>,
    pub(crate) codes: Vec<u8>,
}

impl TreeArrays {
    /// Packs the given leaves. `project` gives the `width` coordinates of each row of a leaf.
    pub(crate) fn new(
        width: usize,
        leaves: &Leaves,
        project: impl Fn(&[u32]) -> Vec<f32> + Sync,
    ) -> Self {
        // A window reads 64 codes at a time, even at the end of the last leaf.
        let mut codes = vec![0; leaves.order.len() * width + BLOCK_ROWS];
        let mut boxes = empty_boxes(leaves.len(), width);
        let pieces = leaves.pieces(&mut codes, |rows| rows * width);
        (boxes.par_chunks_mut(2 * width).zip(pieces).zip(leaves.par_iter()))
            .for_each(|((bounds, codes), rows)| pack_leaf(&project(rows), bounds, codes));
        let mut level = 0..boxes.len();
        while level.len() > 2 * width {
            let children = boxes[level.clone()].chunks(FAN_OUT * 2 * width);
            let mut parents = empty_boxes(children.len(), width);
            for (parent, children) in parents.chunks_exact_mut(2 * width).zip(children) {
                for child in children.chunks_exact(2 * width) {
                    enclose(parent, &child[..width], &child[width..]);
                }
            }
            boxes.extend(parents);
            level = level.end..boxes.len();
        }
        Self { starts: leaves.starts.clone(), boxes, codes }
    }
}

/// A view of a tree's arrays. Rows are known by their slot: their place in the leaves' order.
#[derive(Clone, Copy)]
pub(crate) struct PackedTree<'a> {
    /// The paper's K.
    pub(crate) width: usize,
    /// The first slot of each leaf, and then the number of slots.
    pub(crate) starts: &'a [u32],
    /// Each node's lower corner and upper corner: the leaves, then each level up to the root.
    pub(crate) boxes: &'a [f32],
    pub(crate) codes: &'a [u8],
}

impl PackedTree<'_> {
    /// For each window, the blocks that hold rows which may be in it. The windows go down the
    /// directory together, so that a leaf is fetched from memory once for all of them.
    pub(crate) fn hits(&self, kernel: Kernel, windows: &[Window<'_>]) -> Vec<Hits> {
        let mut boxes = Boxes::new(self.width, windows.len());
        for (index, window) in windows.iter().enumerate() {
            let axis = |axis: usize| [window.low(axis), window.high(axis), window.centre[axis]];
            boxes.set(index, (0..self.width).map(axis));
        }
        // Each level's first node and number of nodes, from the leaves up.
        let mut levels = vec![(0, self.starts.len() - 1)];
        while let Some(&(first, count @ 2..)) = levels.last() {
            levels.push((first + count, count.div_ceil(FAN_OUT)));
        }
        let (bounds, hits) = (Boxes::new(self.width, 1), vec![Hits::default(); windows.len()]);
        let mut descent = Descent { tree: self, kernel, windows: boxes, bounds, hits };
        descent.visit(&levels, 0, &(0..windows.len() as u32).collect::<Vec<_>>());
        descent.hits
    }

    /// Lists the axes on which the byte of a leaf's `row` is too coarse to tell whether it is in
    /// `window`.
    pub(crate) fn doubtful_axes(
        &self,
        leaf: usize,
        row: usize,
        window: &Window<'_>,
        axes: &mut Vec<u32>,
    ) {
        let ((lows, highs), (codes, rows)) = (self.corners(leaf), self.codes_of(leaf));
        axes.resize(self.width, 0);
        let mut len = 0;
        for (axis, (&low, &high)) in lows.iter().zip(highs).enumerate() {
            let (steps, code) = (steps_per_unit(low, high), codes[axis * rows + row]);
            let (from, to) = (window.low(axis), window.high(axis));
            axes[len] = axis as u32;
            len += usize::from(
                (from > low) & (encode(from, low, steps) == code)
                    | (to < high) & (encode(to, low, steps) == code),
            );
        }
        axes.truncate(len);
    }

    fn corners(&self, node: usize) -> (&[f32], &[f32]) {
        self.boxes[node * 2 * self.width..][..2 * self.width].split_at(self.width)
    }

    /// The codes from a leaf's first on, and its number of rows.
    fn codes_of(&self, leaf: usize) -> (&[u8], usize) {
        let (first, end) = (self.starts[leaf] as usize, self.starts[leaf + 1] as usize);
        (&self.codes[first * self.width..], end - first)
    }
}

struct Descent<'a> {
    tree: &'a PackedTree<'a>,
    kernel: Kernel,
    windows: Boxes,
    /// The box of the node in hand.
    bounds: Boxes,
    hits: Vec<Hits>,
}

impl Descent<'_> {
    /// Visits the children of `parent`, which lie on the last of `levels`.
    fn visit(&mut self, levels: &[(usize, usize)], parent: usize, asking: &[u32]) {
        let Some((&(first, count), lower)) = levels.split_last() else { return };
        let mut meeting = Vec::new();
        for node in parent * FAN_OUT..count.min((parent + 1) * FAN_OUT) {
            let (lows, highs) = self.tree.corners(first + node);
            let axes = lows.iter().zip(highs).map(|(&low, &high)| [low, high, (low + high) / 2.0]);
            self.bounds.set(0, axes);
            meeting.clear();
            self.kernel.meeting(&self.bounds, &self.windows, asking, &mut meeting);
            if meeting.is_empty() {
                continue;
            }
            if lower.is_empty() {
                let (codes, rows) = self.tree.codes_of(node);
                let leaf = LeafCodes { leaf: node as u32, bounds: &self.bounds, codes, rows };
                self.kernel.sift(&leaf, &self.windows, &meeting, &mut self.hits);
            } else {
                self.visit(lower, node, &meeting);
            }
        }
    }
}

/// Writes the box around a leaf's points, and their codes within it.
fn pack_leaf(points: &[f32], bounds: &mut [f32], codes: &mut [u8]) {
    let width = bounds.len() / 2;
    points.chunks_exact(width).for_each(|point| enclose(bounds, point, point));
    let (lows, highs) = bounds.split_at(width);
    let steps: Vec<f32> =
        lows.iter().zip(highs).map(|(&low, &high)| steps_per_unit(low, high)).collect();
    let mut by_row = vec![0; points.len()];
    for (coded, point) in by_row.chunks_exact_mut(width).zip(points.chunks_exact(width)) {
        for ((code, &value), (&low, &steps)) in
            coded.iter_mut().zip(point).zip(lows.iter().zip(&steps))
        {
            *code = encode(value, low, steps);
        }
    }
    for (axis, codes) in codes.chunks_exact_mut(points.len() / width).enumerate() {
        for (code, coded) in codes.iter_mut().zip(by_row.chunks_exact(width)) {
            *code = coded[axis];
        }
    }
}

fn empty_boxes(count: usize, width: usize) -> Vec<f32> {
    [vec![f32::INFINITY; width], vec![f32::NEG_INFINITY; width]].concat().repeat(count)
}

fn enclose(bounds: &mut [f32], lows: &[f32], highs: &[f32]) {
    let (own_lows, own_highs) = bounds.split_at_mut(lows.len());
    for (own, &low) in own_lows.iter_mut().zip(lows) {
        *own = if low < *own { low } else { *own };
    }
    for (own, &high) in own_highs.iter_mut().zip(highs) {
        *own = if high > *own { high } else { *own };
    }
}
