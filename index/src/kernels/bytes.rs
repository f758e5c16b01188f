//! Distances from points to centres, both rounded to a byte a dimension.
//!
//! Points and centres are offsets from a common origin nearby, and each has a step of its own, so
//! the rounding is small beside the distances whatever the data's scale.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use dblsh_common::Dtype;
use serde::{Deserialize, Serialize};

use super::product::{Panel, QUADS, multiply_as};
use super::simd::{ROUNDER, Simd};

/// A point's scores are padded with infinity to a multiple of this.
const SCORE_LANES: usize = 16;
/// A centre's bytes are from 1 to 127, and this one stands for 0. They are then valid both as
/// signed and as unsigned bytes, and no instruction set's sums of two products saturate.
const CENTRE_ZERO: f32 = 64.0;
/// Points that are multiplied at a time, so that their products stay in the cache.
const CHUNK: usize = 24;

/// Points as signed bytes.
#[derive(Default)]
pub(crate) struct ByteRows {
    /// Four bytes in the bits of each.
    quads: Vec<f32>,
    steps: Vec<f32>,
    /// What [`CENTRE_ZERO`] adds to each product.
    excesses: Vec<f32>,
    /// What each point's scores start from: at first, its squared length.
    pub(crate) bases: Vec<f32>,
    scratch: Vec<f32>,
}

impl ByteRows {
    pub(crate) fn len(&self) -> usize {
        self.steps.len()
    }

    pub(crate) fn clear(&mut self) {
        self.quads.clear();
        self.steps.clear();
        self.excesses.clear();
        self.bases.clear();
    }
}

/// Centres as bytes. The rounded values are the centres, so rounding them adds no error.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ByteCentres {
    dim: usize,
    len: usize,
    /// A [`Panel`] with four bytes in each value.
    panel: Vec<u32>,
    steps: Vec<f32>,
    /// Each centre's squared length.
    pub(crate) squares: Vec<f32>,
}

impl ByteCentres {
    /// Rounds centres of `dim` values each, and leaves the rounded values in their place.
    pub(crate) fn round(dim: usize, centres: &mut [f32]) -> Self {
        let (len, quads) = (centres.len() / dim, dim.div_ceil(4));
        let (mut packed, padded) = (vec![0.0f32; len * quads], len.next_multiple_of(SCORE_LANES));
        let (mut steps, mut squares) = (vec![0.0; padded], vec![f32::INFINITY; padded]);
        let pairs = centres.chunks_exact_mut(dim).zip(packed.chunks_exact_mut(quads));
        for (index, (centre, packed)) in pairs.enumerate() {
            let widest = centre.iter().map(|value| value.abs().to_bits()).max().unwrap_or(0);
            let step = (f32::from_bits(widest) / (CENTRE_ZERO - 1.0)).max(f32::MIN_POSITIVE);
            let (inverse, mut square) = (step.recip(), 0);
            for (value, byte) in centre.iter_mut().zip(cast_slice_mut::<_, u8>(packed)) {
                let whole = i32::from((*value * inverse + ROUNDER).to_bits() as i8);
                (*value, *byte) = (whole as f32 * step, (whole + CENTRE_ZERO as i32) as u8);
                square += whole * whole;
            }
            (steps[index], squares[index]) = (step, square as f32 * step * step);
        }
        let panel = cast_slice(&Panel::pack(quads, &packed)).to_vec();
        Self { dim, len, panel, steps, squares }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The number of scores that a point gets, padding included.
    pub(crate) fn padded_len(&self) -> usize {
        self.steps.len()
    }
}

/// Where scores go, and what they are made of: `(base + bias - 2 * product) * unit`.
pub(crate) struct Scores<'a> {
    /// One for each centre, padding included.
    pub(crate) biases: &'a [f32],
    pub(crate) unit: f32,
    /// Where in `values` each point's scores start.
    pub(crate) starts: &'a [u32],
    pub(crate) values: &'a mut [f32],
    pub(crate) scratch: &'a mut Vec<f32>,
}

/// Appends `values - origin` to `out`.
#[inline(always)]
pub(super) fn round<S: Simd>(simd: S, values: &[f32], origin: &[f32], out: &mut ByteRows) {
    let (dim, whole) = (values.len(), values.len() / S::LANES * S::LANES);
    out.scratch.resize(dim, 0.0);
    let (mut squares, mut widest) = (simd.splat(0.0), simd.splat(0.0));
    let pairs = values.chunks_exact(S::LANES).zip(origin.chunks_exact(S::LANES));
    for ((values, origin), offsets) in pairs.zip(out.scratch.chunks_exact_mut(S::LANES)) {
        let offset = simd.sub(simd.load(values), simd.load(origin));
        simd.store(offset, offsets);
        squares = simd.mul_add(offset, offset, squares);
        widest = simd.max(simd.flip(offset, offset), widest);
    }
    let (mut square, mut widest) = (simd.total(squares), simd.highest(widest));
    for axis in whole..dim {
        let offset = values[axis] - origin[axis];
        (out.scratch[axis], square, widest) =
            (offset, square + offset * offset, widest.max(offset.abs()));
    }
    let (step, first) = ((widest / 127.0).max(f32::MIN_POSITIVE), out.quads.len());
    out.quads.resize(first + dim.div_ceil(4), 0.0);
    let (inverse, mut sum) = (step.recip(), 0);
    for (byte, offset) in
        cast_slice_mut::<_, i8>(&mut out.quads[first..]).iter_mut().zip(&out.scratch)
    {
        let whole = (offset * inverse + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()) as i32;
        *byte = whole as i8;
        sum = whole.wrapping_add(sum);
    }
    out.steps.push(step);
    out.excesses.push(CENTRE_ZERO * sum as f32);
    out.bases.push(square);
}

/// Scores some points against all centres.
#[inline(always)]
pub(super) fn score<S: Simd>(
    simd: S,
    rows: &ByteRows,
    which: Range<usize>,
    centres: &ByteCentres,
    out: &mut Scores<'_>,
) {
    let panel = Panel { dim: centres.dim.div_ceil(4), values: cast_slice(&centres.panel) };
    let width = panel.width();
    out.scratch.resize(out.scratch.len().max(CHUNK * width), 0.0);
    for (first, starts) in which.step_by(CHUNK).zip(out.starts.chunks(CHUNK)) {
        let quads = &rows.quads[first * panel.dim..][..starts.len() * panel.dim];
        multiply_as::<S, QUADS>(simd, quads, &panel, 1.0, out.scratch);
        for ((row, &start), products) in (first..).zip(starts).zip(out.scratch.chunks_exact(width))
        {
            let (excess, base) = (simd.splat(rows.excesses[row]), simd.splat(rows.bases[row]));
            let (step, unit) = (simd.splat(-2.0 * rows.steps[row]), simd.splat(out.unit));
            let scores = &mut out.values[start as usize..][..centres.padded_len()];
            let columns =
                centres.steps.chunks_exact(S::LANES).zip(out.biases.chunks_exact(S::LANES));
            let cells = scores.chunks_exact_mut(S::LANES).zip(products.chunks_exact(S::LANES));
            for ((scores, products), (steps, biases)) in cells.zip(columns) {
                let product = simd.mul(simd.sub(simd.load(products), excess), simd.load(steps));
                let score = simd.mul_add(product, step, simd.add(base, simd.load(biases)));
                simd.store(simd.mul(score, unit), scores);
            }
        }
    }
}

/// Adds one point, as it was rounded, to `sum`.
#[inline(always)]
pub(super) fn add_row<S: Simd>(simd: S, sum: &mut [f32], rows: &ByteRows, row: usize) {
    let (quads, step) = (sum.len().div_ceil(4), rows.steps[row]);
    let bytes = cast_slice::<_, u8>(&rows.quads[row * quads..][..quads])[..sum.len()]
        .chunks_exact(S::LANES);
    let (sum, tail) = sum.split_at_mut(sum.len() / S::LANES * S::LANES);
    for (sum, &byte) in tail.iter_mut().zip(bytes.remainder()) {
        *sum += f32::from(byte as i8) * step;
    }
    for (sum, bytes) in sum.chunks_exact_mut(S::LANES).zip(bytes) {
        simd.store(
            simd.mul_add(simd.read(Dtype::I8, bytes), simd.splat(step), simd.load(sum)),
            sum,
        );
    }
}
