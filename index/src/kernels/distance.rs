//! Reading stored rows in their own type: exact distances, and conversion into a segment's frame.

use dblsh_common::{Dtype, Metric, Vectors};

use super::simd::{ROUNDER, Simd, prefetch};

/// Coordinates in a frame are cut off here, so that their squares and sums stay finite.
pub(crate) const FRAME_LIMIT: f32 = 1e15;
/// A squared distance below this may have lost digits to underflow, and is measured again.
const UNDERFLOW: f32 = 1e-30;
/// 2^100: what differences are multiplied by for that second measurement.
const MAGNIFIER: f32 = (1u128 << 100) as f32;
/// Roughly how many bytes of rows are asked of memory ahead of their use.
const PREFETCH_BYTES: usize = 4096;

/// Packed rows.
#[derive(Clone, Copy)]
pub(crate) struct Packed<'a> {
    pub(crate) dtype: Dtype,
    pub(crate) dim: usize,
    pub(crate) bytes: &'a [u8],
    /// Each row's [`Metric::weight`], or nothing if all are 1.
    pub(crate) weights: &'a [f32],
}

impl<'a> Packed<'a> {
    pub(crate) fn of(vectors: &'a Vectors, weights: &'a [f32]) -> Self {
        Self { dtype: vectors.dtype(), dim: vectors.dim(), bytes: vectors.as_bytes(), weights }
    }

    /// Rows of floats that carry no weight.
    pub(crate) fn floats(dim: usize, values: &'a [f32]) -> Self {
        Self { dtype: Dtype::F32, dim, bytes: bytemuck::cast_slice(values), weights: &[] }
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len() / (self.dim * self.dtype.size())
    }

    #[inline(always)]
    pub(crate) fn row(&self, row: usize) -> &'a [u8] {
        let row_bytes = self.dim * self.dtype.size();
        &self.bytes[row * row_bytes..][..row_bytes]
    }

    /// How many rows before its use a row is best prefetched.
    #[inline(always)]
    pub(crate) fn ahead(&self) -> usize {
        (PREFETCH_BYTES / (self.dim * self.dtype.size())).clamp(2, 32)
    }

    #[inline(always)]
    pub(crate) fn weight(&self, row: usize) -> f32 {
        self.weights.get(row).copied().unwrap_or(1.0)
    }
}

/// A query, ready to be measured against rows.
#[derive(Clone)]
pub(crate) struct PreparedQuery {
    /// Its values, weighted by the metric. Under dot they are scaled to a length of about 1.
    pub(crate) values: Vec<f32>,
    /// The same, if they are all small whole numbers; rows of bytes then need no floats.
    whole: Vec<i16>,
    pub(crate) dot: Option<Dot>,
}

/// What measuring inner products needs beside the query's values.
#[derive(Clone)]
pub(crate) struct Dot {
    /// The power of two that the values were divided by, so that no product underflows.
    pub(crate) unit: f64,
    /// The query's squared length before that.
    pub(crate) square: f64,
    /// As many zeros as there are whole numbers.
    origin: Vec<i16>,
}

impl PreparedQuery {
    pub(crate) fn new(metric: Metric, mut values: Vec<f32>) -> Self {
        let weight = metric.weight(&values);
        if weight != 1.0 {
            values.iter_mut().for_each(|value| *value *= weight);
        }
        let round = |value: &f32| (value + ROUNDER).to_bits() as i16;
        let is_small =
            |value: &f32| (value + ROUNDER - ROUNDER == *value) & (-128.0..=255.0).contains(value);
        // Most queries of floats show in their first values that they are not whole.
        let all_small =
            values.chunks(128).all(|run| run.iter().fold(true, |all, value| all & is_small(value)));
        let whole: Vec<i16> =
            if all_small { values.iter().map(round).collect() } else { Vec::new() };
        let dot = (metric == Metric::Dot).then(|| {
            let square: f64 = values.iter().map(|&value| f64::from(value).powi(2)).sum();
            let unit = if square > 0.0 { square.sqrt().log2().floor().exp2() } else { 1.0 };
            values.iter_mut().for_each(|value| *value = (f64::from(*value) / unit) as f32);
            Dot { unit, square, origin: vec![0; whole.len()] }
        });
        Self { values, whole, dot }
    }
}

/// The map `(row - centre) * scale - origin`.
pub(crate) struct FrameMap<'a> {
    pub(crate) centre: &'a [f32],
    pub(crate) scale: f32,
    pub(crate) origin: &'a [f32],
}

/// Expands `$body` once for each type, so that the compiler sees `$dtype` as a constant.
macro_rules! for_dtype {
    ($value:expr, |$dtype:ident| $body:expr) => {
        match $value {
            Dtype::F32 => {
                let $dtype = Dtype::F32;
                $body
            }
            Dtype::F16 => {
                let $dtype = Dtype::F16;
                $body
            }
            Dtype::U8 => {
                let $dtype = Dtype::U8;
                $body
            }
            Dtype::I8 => {
                let $dtype = Dtype::I8;
                $body
            }
        }
    };
}

/// Writes one weighted row, mapped as `how` says, and returns its squared length there.
#[inline(always)]
pub(super) fn place<S: Simd>(
    simd: S,
    rows: &Packed<'_>,
    row: usize,
    how: &FrameMap<'_>,
    out: &mut [f32],
) -> f32 {
    let out = &mut out[..rows.dim];
    for_dtype!(rows.dtype, |dtype| place_as(simd, dtype, rows.row(row), rows.weight(row), how, out))
}

#[inline(always)]
fn place_as<S: Simd>(
    simd: S,
    dtype: Dtype,
    row: &[u8],
    weight: f32,
    how: &FrameMap<'_>,
    out: &mut [f32],
) -> f32 {
    let whole = out.len() / S::LANES * S::LANES;
    let (out, tail) = out.split_at_mut(whole);
    let frames = how.centre.chunks_exact(S::LANES).zip(how.origin.chunks_exact(S::LANES));
    let values = row.chunks_exact(S::LANES * dtype.size()).zip(out.chunks_exact_mut(S::LANES));
    let mut sum = simd.splat(0.0);
    for ((bytes, out), (centre, origin)) in values.zip(frames) {
        let value = simd.mul(simd.read(dtype, bytes), simd.splat(weight));
        let value = simd.mul(simd.sub(value, simd.load(centre)), simd.splat(how.scale));
        let value = simd.max(simd.min(value, simd.splat(FRAME_LIMIT)), simd.splat(-FRAME_LIMIT));
        let value = simd.sub(value, simd.load(origin));
        simd.store(value, out);
        sum = simd.mul_add(value, value, sum);
    }
    let mut sum = simd.total(sum);
    dtype.decode(&row[whole * dtype.size()..], tail);
    for (value, axis) in tail.iter_mut().zip(whole..) {
        let scaled = (*value * weight - how.centre[axis]) * how.scale;
        *value = scaled.clamp(-FRAME_LIMIT, FRAME_LIMIT) - how.origin[axis];
        sum += *value * *value;
    }
    sum
}

/// Appends the squared distance from `target` of each weighted row in `which`; under dot, the
/// negative inner product.
#[inline(always)]
pub(super) fn measure<S: Simd>(
    simd: S,
    rows: &Packed<'_>,
    which: &[u32],
    target: &PreparedQuery,
    out: &mut Vec<f64>,
) {
    let whole = target.whole.len() == rows.dim && rows.weights.is_empty();
    let ahead = rows.ahead();
    for &row in which.iter().take(ahead).skip(1) {
        prefetch(rows.row(row as usize));
    }
    for (index, &row) in which.iter().enumerate() {
        if let Some(&later) = which.get(index + ahead) {
            prefetch(rows.row(later as usize));
        }
        let (bytes, weight) = (rows.row(row as usize), rows.weight(row as usize));
        if let Some(dot) = &target.dot {
            let product = match rows.dtype {
                Dtype::U8 | Dtype::I8 if whole => {
                    let signed = rows.dtype == Dtype::I8;
                    let square = f64::from(simd.whole_distance(signed, bytes, &dot.origin));
                    let apart = f64::from(simd.whole_distance(signed, bytes, &target.whole));
                    (square + dot.square - apart) / 2.0
                }
                other => for_dtype!(other, |dtype| {
                    f64::from(float_product(simd, dtype, bytes, &target.values)) * dot.unit
                }),
            };
            // Subtracting never gives -0, which would sort apart from 0.
            out.push(0.0 - product);
            continue;
        }
        out.push(match rows.dtype {
            Dtype::U8 if whole => simd.whole_distance(false, bytes, &target.whole).into(),
            Dtype::I8 if whole => simd.whole_distance(true, bytes, &target.whole).into(),
            other => for_dtype!(other, |dtype| {
                let squared = float_distance(simd, dtype, bytes, weight, &target.values, 1.0);
                if squared >= UNDERFLOW {
                    squared.into()
                } else {
                    let magnified =
                        float_distance(simd, dtype, bytes, weight, &target.values, MAGNIFIER);
                    f64::from(magnified) / f64::from(MAGNIFIER).powi(2)
                }
            }),
        });
    }
}

#[inline(always)]
fn float_distance<S: Simd>(
    simd: S,
    dtype: Dtype,
    row: &[u8],
    weight: f32,
    target: &[f32],
    zoom: f32,
) -> f32 {
    let (bytes, wanted) =
        (row.chunks_exact(S::LANES * dtype.size()), target.chunks_exact(S::LANES));
    let mut tail = [0.0; 16];
    dtype.decode(bytes.remainder(), &mut tail);
    let differences =
        tail.iter().zip(wanted.remainder()).map(|(value, wanted)| (value * weight - wanted) * zoom);
    let tail: f32 = differences.map(|difference| difference * difference).sum();
    // Two sums take turns, so that each addition need not wait for the one before.
    let mut sums = [simd.splat(0.0); 2];
    for (bytes, wanted) in bytes.zip(wanted) {
        let value = simd.mul(simd.read(dtype, bytes), simd.splat(weight));
        let mut difference = simd.sub(value, simd.load(wanted));
        if zoom != 1.0 {
            difference = simd.mul(difference, simd.splat(zoom));
        }
        sums = [sums[1], simd.mul_add(difference, difference, sums[0])];
    }
    simd.total(simd.add(sums[0], sums[1])) + tail
}

#[inline(always)]
fn float_product<S: Simd>(simd: S, dtype: Dtype, row: &[u8], target: &[f32]) -> f32 {
    let (bytes, wanted) =
        (row.chunks_exact(S::LANES * dtype.size()), target.chunks_exact(S::LANES));
    let mut tail = [0.0; 16];
    dtype.decode(bytes.remainder(), &mut tail);
    let tail: f32 = tail.iter().zip(wanted.remainder()).map(|(value, wanted)| value * wanted).sum();
    let mut sums = [simd.splat(0.0); 2];
    for (bytes, wanted) in bytes.zip(wanted) {
        sums = [sums[1], simd.mul_add(simd.read(dtype, bytes), simd.load(wanted), sums[0])];
    }
    simd.total(simd.add(sums[0], sums[1])) + tail
}
