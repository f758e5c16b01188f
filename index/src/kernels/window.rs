//! Testing a tree's boxes, and its leaves' one-byte coordinates, against many queries' windows.

use super::scan::BLOCK_ROWS;
use super::simd::Simd;
use crate::bitmap::low_bits;

/// Axes are padded to a multiple of this, so that any kernel reads whole vectors.
const PADDING: usize = 16;
/// Adding 2^23 leaves the nearest whole number in a float's low bits.
const ROUNDER: f32 = 8_388_608.0;

/// Boxes over the same axes: windows, or one node of a tree. The padding is the point 0.
pub(crate) struct Boxes {
    axes: usize,
    /// For each box: its lower corner, its upper corner and its centre.
    values: Vec<f32>,
}

impl Boxes {
    pub(crate) fn new(axes: usize, count: usize) -> Self {
        Self { axes, values: vec![0.0; count * 3 * axes.next_multiple_of(PADDING)] }
    }

    /// Sets one box from its lower edge, upper edge and centre on each axis.
    pub(crate) fn set(&mut self, index: usize, axes: impl Iterator<Item = [f32; 3]>) {
        let padded = self.padded();
        let values = &mut self.values[index * 3 * padded..][..3 * padded];
        for (axis, [low, high, centre]) in axes.enumerate() {
            (values[axis], values[padded + axis], values[2 * padded + axis]) = (low, high, centre);
        }
    }

    #[inline(always)]
    fn padded(&self) -> usize {
        self.axes.next_multiple_of(PADDING)
    }

    #[inline(always)]
    fn get(&self, index: usize) -> [&[f32]; 3] {
        let padded = self.padded();
        [0, 1, 2].map(|part| &self.values[(index * 3 + part) * padded..][..padded])
    }
}

/// One leaf, as windows read it.
pub(crate) struct LeafCodes<'a> {
    pub(crate) leaf: u32,
    pub(crate) bounds: &'a Boxes,
    /// Its rows' codes, axis by axis, and at least 64 bytes more.
    pub(crate) codes: &'a [u8],
    pub(crate) rows: usize,
}

/// The rows of one block of a leaf that may be in a window.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hit {
    /// The squared distance between the centres of the leaf's box and of the window.
    pub(crate) distance: f32,
    pub(crate) leaf: u32,
    /// The block's first row, counted within the leaf.
    pub(crate) first: u32,
    pub(crate) inside: u64,
    /// Those that share a code with an edge of the window, and so need a closer look.
    pub(crate) on_edge: u64,
}

/// What one window has found in a tree.
#[derive(Clone, Default)]
pub(crate) struct Hits {
    pub(crate) blocks: Vec<Hit>,
    /// The rows of all leaves that it meets.
    pub(crate) scanned: u64,
}

pub(crate) fn steps_per_unit(low: f32, high: f32) -> f32 {
    255.0 / (high - low).max(1e-30)
}

/// A coordinate's byte. It never falls as the coordinate rises, which is all that windows rely on.
#[inline(always)]
pub(crate) fn encode(value: f32, low: f32, steps_per_unit: f32) -> u8 {
    // This vectorises, as `as u8` does not.
    (((value - low) * steps_per_unit).clamp(0.0, 255.0) + ROUNDER).to_bits() as u8
}

/// Appends those of the `asking` windows that meet the first of `bounds`.
#[inline(always)]
pub(super) fn meeting<S: Simd>(
    simd: S,
    bounds: &Boxes,
    windows: &Boxes,
    asking: &[u32],
    out: &mut Vec<u32>,
) {
    let ([lows, highs, _], mut len) = (bounds.get(0), out.len());
    out.resize(len + asking.len(), 0);
    for &window in asking {
        let ([from, to, _], mut meets) = (windows.get(window as usize), u32::MAX);
        for axis in (0..lows.len()).step_by(S::LANES) {
            meets &= simd.at_most(simd.load(&lows[axis..]), simd.load(&to[axis..]))
                & simd.at_most(simd.load(&from[axis..]), simd.load(&highs[axis..]));
        }
        out[len] = window;
        len += usize::from(meets == (1 << S::LANES) - 1);
    }
    out.truncate(len);
}

/// Adds the leaf's hits to those of each `asking` window. They all meet its box.
#[inline(always)]
pub(super) fn sift<S: Simd>(
    simd: S,
    leaf: &LeafCodes<'_>,
    windows: &Boxes,
    asking: &[u32],
    hits: &mut [Hits],
) {
    let ([lows, highs, middles], axes) = (leaf.bounds.get(0), leaf.bounds.axes);
    let steps: Vec<f32> =
        lows.iter().zip(highs).map(|(&low, &high)| steps_per_unit(low, high)).collect();
    let mut edges = vec![0.0f32; 2 * lows.len()];
    let (firsts, lasts) = edges.split_at_mut(lows.len());
    let code = |edge: f32| edge.to_bits() as u8;
    for &window in asking {
        let ([from, to, centre], mut squares) = (windows.get(window as usize), simd.splat(0.0));
        for axis in (0..lows.len()).step_by(S::LANES) {
            let (low, steps) = (simd.load(&lows[axis..]), simd.load(&steps[axis..]));
            for (edges, codes) in [(from, &mut *firsts), (to, &mut *lasts)] {
                let scaled = simd.mul(simd.sub(simd.load(&edges[axis..]), low), steps);
                let clamped = simd.min(simd.max(scaled, simd.splat(0.0)), simd.splat(255.0));
                simd.store(simd.add(clamped, simd.splat(ROUNDER)), &mut codes[axis..]);
            }
            let apart = simd.sub(simd.load(&middles[axis..]), simd.load(&centre[axis..]));
            squares = simd.mul_add(apart, apart, squares);
        }
        let hits = &mut hits[window as usize];
        hits.scanned += leaf.rows as u64;
        for first in (0..leaf.rows).step_by(BLOCK_ROWS) {
            let block = |axis: usize| {
                leaf.codes[axis * leaf.rows + first..].first_chunk().unwrap_or(&[0; BLOCK_ROWS])
            };
            let mut inside = low_bits(leaf.rows - first);
            for (axis, (&low, &high)) in firsts[..axes].iter().zip(&*lasts).enumerate() {
                inside &= simd.within(block(axis), code(low), code(high));
            }
            if inside == 0 {
                continue;
            }
            // Without branches: whether an edge cuts a leaf cannot be predicted.
            let mut on_edge = 0;
            for axis in 0..axes {
                let cuts = [from[axis] > lows[axis], to[axis] < highs[axis]];
                for (edge, cuts) in [firsts[axis], lasts[axis]].map(code).into_iter().zip(cuts) {
                    on_edge |=
                        simd.within(block(axis), edge, edge) & u64::from(cuts).wrapping_neg();
                }
            }
            let (distance, first) = (simd.total(squares), first as u32);
            hits.blocks.push(Hit { distance, leaf: leaf.leaf, first, inside, on_edge });
        }
    }
}
