//! Testing a tree's boxes, and its leaves' one-byte coordinates, against many queries' windows.

use super::scan::BLOCK_ROWS;
use super::simd::{ROUNDER, Simd};
use crate::bitmap::low_bits;

/// Axes are padded to a multiple of this, so that any kernel reads whole vectors.
const PADDING: usize = 16;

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
        let (lows, rest) = self.values[index * 3 * padded..][..3 * padded].split_at(padded);
        let (highs, centre) = rest.split_at(padded);
        [lows, highs, centre]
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
    /// Rows whose codes leave that open, and which so need a closer look.
    pub(crate) on_edge: u64,
}

/// What one window has found in a tree.
#[derive(Clone, Default)]
pub(crate) struct Hits {
    pub(crate) blocks: Vec<Hit>,
    /// The rows of all leaves that it meets.
    pub(crate) scanned: u64,
}

/// For some axes of a leaf: the first and the last code that may be in a window, then those that
/// certainly are. Each is the low byte of a float.
type Ranges = [[f32; PADDING]; 4];

pub(crate) fn steps_per_unit(low: f32, high: f32) -> f32 {
    255.0 / (high - low).max(1e-30)
}

/// A coordinate's byte. It never falls as the coordinate rises, which is all that windows rely on.
#[inline(always)]
pub(crate) fn encode(value: f32, low: f32, steps_per_unit: f32) -> u8 {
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
    let (lows, highs) = (lows.as_chunks::<PADDING>().0, highs.as_chunks::<PADDING>().0);
    let (corners, parts) = (windows.values.as_chunks::<PADDING>().0, lows.len());
    for &window in asking {
        let (from, mut meets) = (window as usize * 3 * parts, u32::MAX);
        for (part, (lows, highs)) in lows.iter().zip(highs).enumerate() {
            let (from, to) = (&corners[from + part], &corners[from + parts + part]);
            for axis in (0..PADDING).step_by(S::LANES) {
                meets &= simd.at_most(simd.load(&lows[axis..]), simd.load(&to[axis..]))
                    & simd.at_most(simd.load(&from[axis..]), simd.load(&highs[axis..]));
            }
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
    let mut ranges = vec![[[0.0; PADDING]; 4]; lows.len() / PADDING];
    for &window in asking {
        let ([from, to, centre], mut squares) = (windows.get(window as usize), simd.splat(0.0));
        let mut has_interior = true;
        for axis in (0..axes).step_by(S::LANES) {
            let (low, steps) = (simd.load(&lows[axis..]), simd.load(&steps[axis..]));
            let first = edge_code(simd, simd.load(&from[axis..]), low, steps);
            let last = edge_code(simd, simd.load(&to[axis..]), low, steps);
            let codes = [
                simd.max(first, simd.splat(ROUNDER)),
                simd.min(last, simd.splat(ROUNDER + 255.0)),
                simd.add(first, simd.splat(1.0)),
                simd.sub(last, simd.splat(1.0)),
            ];
            for (codes, out) in codes.into_iter().zip(&mut ranges[axis / PADDING]) {
                simd.store(codes, &mut out[axis % PADDING..]);
            }
            let lanes = low_bits((axes - axis).min(S::LANES)) as u32;
            has_interior &= simd.at_most(codes[2], codes[3]) & lanes == lanes;
            let apart = simd.sub(simd.load(&middles[axis..]), simd.load(&centre[axis..]));
            squares = simd.mul_add(apart, apart, squares);
        }
        let hits = &mut hits[window as usize];
        hits.scanned += leaf.rows as u64;
        let mut first = 0;
        while first < leaf.rows {
            let mut masks = [[0; 4]; 2];
            let blocks = match (leaf.rows - first).div_ceil(BLOCK_ROWS) {
                1 => classify::<S, 1>(simd, leaf, first, &ranges, &mut masks),
                2 => classify::<S, 2>(simd, leaf, first, &ranges, &mut masks),
                3 => classify::<S, 3>(simd, leaf, first, &ranges, &mut masks),
                _ => classify::<S, 4>(simd, leaf, first, &ranges, &mut masks),
            };
            for (&inside, &interior) in masks[0].iter().zip(&masks[1]).take(blocks) {
                if inside != 0 {
                    let on_edge = if has_interior { !interior } else { u64::MAX };
                    let (distance, first) = (simd.total(squares), first as u32);
                    hits.blocks.push(Hit { distance, leaf: leaf.leaf, first, inside, on_edge });
                }
                first += BLOCK_ROWS;
            }
        }
    }
}

/// Writes, for `N` blocks from the row `first`, the rows within both kinds of range. Returns `N`.
#[inline(always)]
fn classify<S: Simd, const N: usize>(
    simd: S,
    leaf: &LeafCodes<'_>,
    first: usize,
    ranges: &[Ranges],
    masks: &mut [[u64; 4]; 2],
) -> usize {
    for (kind, masks) in masks.iter_mut().enumerate() {
        let mut within = [u64::MAX; N];
        within[N - 1] = low_bits(leaf.rows - first - (N - 1) * BLOCK_ROWS);
        for axis in 0..leaf.bounds.axes {
            let code =
                |end: usize| ranges[axis / PADDING][2 * kind + end][axis % PADDING].to_bits();
            let (low, high) = (code(0) as u8, code(1) as u8);
            let (blocks, _) = leaf.codes[axis * leaf.rows + first..][..N * BLOCK_ROWS].as_chunks();
            for index in 0..N {
                within[index] &= simd.within(&blocks[index], low, high);
            }
        }
        masks[..N].copy_from_slice(&within);
        if within == [0; N] {
            break;
        }
    }
    N
}

/// [`encode`] for a window's edge, plus [`ROUNDER`]: -1 or 256 if it misses the leaf.
#[inline(always)]
fn edge_code<S: Simd>(simd: S, edge: S::Floats, low: S::Floats, steps: S::Floats) -> S::Floats {
    let scaled = simd.mul(simd.sub(edge, low), steps);
    let clamped = simd.min(simd.max(scaled, simd.splat(-1.0)), simd.splat(256.0));
    simd.add(clamped, simd.splat(ROUNDER))
}
