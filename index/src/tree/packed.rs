//! A bulk-loaded R-tree in flat arrays, which can be read straight from a mapped file.
//!
//! The directory needs no pointers: each node covers the next 16 of the level below. A leaf keeps
//! its rows' coordinates as one byte each, relative to its box, axis by axis.

use rayon::prelude::*;

use super::{Leaves, Window};
use crate::bitmap::{low_bits, set_bits};
use crate::kernels::{BLOCK_ROWS, CodeRange, Kernel};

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
    /// The leaves whose boxes meet the window, each with its squared distance from the centre.
    pub(crate) fn leaves_in(&self, window: &Window<'_>) -> Vec<(f32, usize)> {
        let mut levels = vec![(0, self.starts.len() - 1)];
        while let Some(&(first, count @ 2..)) = levels.last() {
            levels.push((first + count, count.div_ceil(FAN_OUT)));
        }
        let mut nodes = vec![0];
        for &(first, count) in levels.iter().rev() {
            let children =
                nodes.iter().flat_map(|node| node * FAN_OUT..((node + 1) * FAN_OUT).min(count));
            nodes = children.filter(|node| self.meets(first + node, window)).collect();
        }
        let distance = |leaf: usize| -> f32 {
            let (lows, highs) = self.corners(leaf);
            let axes = lows.iter().zip(highs).zip(window.centre);
            axes.map(|((low, high), centre)| ((low + high) / 2.0 - centre).powi(2)).sum()
        };
        nodes.into_iter().map(|leaf| (distance(leaf), leaf)).collect()
    }

    /// Reports each `wanted` slot of `leaf` that may be in the window, with the axes on which its
    /// byte is too coarse to tell. A row reported with no such axis is certainly inside.
    pub(crate) fn rows_in(
        &self,
        kernel: Kernel,
        leaf: usize,
        window: &Window<'_>,
        wanted: impl Fn(usize) -> bool,
        mut report: impl FnMut(usize, &[u32]),
    ) {
        let (lows, highs) = self.corners(leaf);
        // Without branches: whether an edge cuts a leaf cannot be predicted.
        let range = |axis: usize| {
            let (low, high, edges) =
                (lows[axis], highs[axis], [window.low(axis), window.high(axis)]);
            let steps = steps_per_unit(low, high);
            CodeRange {
                codes: edges.map(|edge| encode(edge, low, steps)),
                cuts: [edges[0] > low, edges[1] < high],
            }
        };
        let ranges: Vec<CodeRange> = (0..self.width).map(range).collect();
        let (first, end) = (self.starts[leaf] as usize, self.starts[leaf + 1] as usize);
        let (codes, stride) = (&self.codes[first * self.width..], end - first);
        let mut doubtful = Vec::new();
        for block in (0..stride).step_by(BLOCK_ROWS) {
            let (inside, on_edge) = kernel.classify(&codes[block..], stride, &ranges);
            for bit in set_bits(inside & low_bits(stride - block))
                .filter(|bit| wanted(first + block + bit))
            {
                doubtful.clear();
                if on_edge >> bit & 1 == 1 {
                    let is_edge = |&axis: &usize| {
                        let (range, code) = (&ranges[axis], codes[axis * stride + block + bit]);
                        (range.cuts[0] & (code == range.codes[0]))
                            | (range.cuts[1] & (code == range.codes[1]))
                    };
                    doubtful.extend((0..self.width).filter(is_edge).map(|axis| axis as u32));
                }
                report(first + block + bit, &doubtful);
            }
        }
    }

    fn corners(&self, node: usize) -> (&[f32], &[f32]) {
        self.boxes[node * 2 * self.width..][..2 * self.width].split_at(self.width)
    }

    fn meets(&self, node: usize, window: &Window<'_>) -> bool {
        let (lows, highs) = self.corners(node);
        let meets = |((low, high), centre): ((&f32, &f32), &f32)| {
            (*low <= centre + window.half_width) & (centre - window.half_width <= *high)
        };
        lows.iter().zip(highs).zip(window.centre).fold(true, |all, axis| all & meets(axis))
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

fn steps_per_unit(low: f32, high: f32) -> f32 {
    255.0 / (high - low).max(1e-30)
}

/// A coordinate's byte. It never falls as the coordinate rises, which is all that windows rely on.
#[inline(always)]
fn encode(value: f32, low: f32, steps_per_unit: f32) -> u8 {
    // Adding 2^23 leaves the nearest whole number in the low bits, and vectorises as `as u8` does not.
    (((value - low) * steps_per_unit).clamp(0.0, 255.0) + 8_388_608.0).to_bits() as u8
}
