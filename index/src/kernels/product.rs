//! Inner products, which do the projecting, rank centres and screen the exact scan.

use dblsh_common::Dtype;

use super::simd::{ROUNDER, Simd};

/// Vectors in each strip of a [`Panel`].
pub(crate) const PANEL_WIDTH: usize = 32;
/// Axes that share the work of finding each row of a tile.
const UNROLLED: usize = 4;
/// What the bits of each `f32` in a product stand for: itself, two `i16`, or four bytes.
const FLOATS: u8 = 1;
const PAIRS: u8 = 2;
pub(super) const QUADS: u8 = 4;

/// Vectors laid out for [`multiply`]: in strips of 32, padded with zeros, each strip axis by axis.
#[derive(Clone, Copy)]
pub(crate) struct Panel<'a> {
    pub(crate) dim: usize,
    pub(crate) values: &'a [f32],
}

impl Panel<'_> {
    /// Lays out the rows of `vectors` as a panel's values.
    pub(crate) fn pack(dim: usize, vectors: &[f32]) -> Vec<f32> {
        let mut values = vec![0.0; (vectors.len() / dim).next_multiple_of(PANEL_WIDTH) * dim];
        for (strip, vectors) in
            values.chunks_mut(PANEL_WIDTH * dim).zip(vectors.chunks(PANEL_WIDTH * dim))
        {
            for (axis, values) in strip.chunks_exact_mut(PANEL_WIDTH).enumerate() {
                for (value, vector) in values.iter_mut().zip(vectors.chunks_exact(dim)) {
                    *value = vector[axis];
                }
            }
        }
        values
    }

    /// The number of vectors, padding included.
    pub(crate) fn width(&self) -> usize {
        self.values.len() / self.dim
    }
}

/// Writes each row's products with the panel's vectors: [`Panel::width`] values a row.
#[inline(always)]
pub(super) fn multiply<S: Simd>(simd: S, rows: &[f32], panel: &Panel<'_>, out: &mut [f32]) {
    multiply_as::<S, FLOATS>(simd, rows, panel, 1.0, out);
}

/// [`multiply`] for vectors made by [`pair_up`], with the products counted in `unit`s. The sums
/// have to fit an `i32`.
#[inline(always)]
pub(super) fn multiply_pairs<S: Simd>(
    simd: S,
    rows: &[f32],
    panel: &Panel<'_>,
    unit: f32,
    out: &mut [f32],
) {
    multiply_as::<S, PAIRS>(simd, rows, panel, unit, out);
}

/// Writes rows of `dim` values, each an `i16` once multiplied by `factor`, with two of those in the
/// bits of each float. An odd row ends with a 0.
#[inline(always)]
pub(super) fn pair_up<S: Simd>(_: S, rows: &[f32], dim: usize, factor: f32, out: &mut Vec<f32>) {
    out.resize(rows.len() / dim * dim.div_ceil(2), 0.0);
    for (row, pairs) in rows.chunks_exact(dim).zip(out.chunks_exact_mut(dim.div_ceil(2))) {
        let (wholes, padding) = bytemuck::cast_slice_mut::<_, i16>(pairs).split_at_mut(dim);
        for (whole, value) in wholes.iter_mut().zip(row) {
            *whole = (value * factor + ROUNDER).to_bits() as i16;
        }
        if let Some(padding) = padding.first_mut() {
            *padding = 0;
        }
    }
}

#[inline(always)]
pub(super) fn multiply_as<S: Simd, const KIND: u8>(
    simd: S,
    rows: &[f32],
    panel: &Panel<'_>,
    unit: f32,
    out: &mut [f32],
) {
    let (dim, width) = (panel.dim, panel.width());
    let count = rows.len() / dim;
    for (index, strip) in panel.values.chunks_exact(PANEL_WIDTH * dim).enumerate() {
        for column in (0..PANEL_WIDTH).step_by(2 * S::LANES) {
            let (tile, mut row) = (Tile::<KIND> { strip: &strip[column..], dim, width, unit }, 0);
            while row < count {
                let rows = &rows[row * dim..];
                let out = &mut out[row * width + index * PANEL_WIDTH + column..];
                row += match (count - row).min(S::TILE_ROWS) {
                    12 => tile.multiply::<S, 12>(simd, rows, out),
                    6..12 => tile.multiply::<S, 6>(simd, rows, out),
                    2..6 => tile.multiply::<S, 2>(simd, rows, out),
                    _ => tile.multiply::<S, 1>(simd, rows, out),
                };
            }
        }
    }
}

/// Two vectors' worth of a strip.
struct Tile<'a, const KIND: u8> {
    strip: &'a [f32],
    /// The panel's.
    dim: usize,
    width: usize,
    unit: f32,
}

impl<const KIND: u8> Tile<'_, KIND> {
    /// Writes the products of `ROWS` rows, and returns `ROWS`.
    #[inline(always)]
    fn multiply<S: Simd, const ROWS: usize>(
        &self,
        simd: S,
        rows: &[f32],
        out: &mut [f32],
    ) -> usize {
        let Self { strip, dim, width, unit } = *self;
        assert!(
            rows.len() >= ROWS * dim
                && strip.len() + PANEL_WIDTH >= dim * PANEL_WIDTH + 2 * S::LANES
        );
        let mut sums = [[simd.splat(0.0); 2]; ROWS];
        let (mut rows, mut columns) = (rows.as_ptr(), strip.as_ptr());
        // The compiler regroups unrolled sums of integers, which then no longer fit the registers.
        let unrolled = if KIND == FLOATS { dim - dim % UNROLLED } else { 0 };
        // SAFETY: the assertion covers the last axis of the strip and of the last row.
        unsafe {
            for _ in 0..unrolled / UNROLLED {
                self.add_axes::<S, ROWS, UNROLLED>(simd, rows, columns, &mut sums);
                (rows, columns) =
                    (rows.add(UNROLLED), columns.wrapping_add(UNROLLED * PANEL_WIDTH));
            }
            for axis in 0..dim - unrolled {
                let (rows, columns) = (rows.add(axis), columns.add(axis * PANEL_WIDTH));
                self.add_axes::<S, ROWS, 1>(simd, rows, columns, &mut sums);
            }
        }
        for (row, sums) in sums.into_iter().enumerate() {
            for (half, sum) in sums.into_iter().enumerate() {
                let sum = if KIND == FLOATS {
                    sum
                } else {
                    simd.mul(simd.pair_sums(sum), simd.splat(unit))
                };
                simd.store(sum, &mut out[row * width + half * S::LANES..]);
            }
        }
        ROWS
    }

    /// Adds the products on `AXES` axes to `sums`.
    ///
    /// # Safety
    /// So many axes can be read at `rows`, for `ROWS` rows, and at `columns`.
    #[inline(always)]
    unsafe fn add_axes<S: Simd, const ROWS: usize, const AXES: usize>(
        &self,
        simd: S,
        rows: *const f32,
        columns: *const f32,
        sums: &mut [[S::Floats; 2]; ROWS],
    ) {
        for axis in 0..AXES {
            // SAFETY: the caller vouches for it.
            unsafe {
                let columns = columns.add(axis * PANEL_WIDTH);
                let left = simd.widen(Dtype::F32, columns.cast());
                let right = simd.widen(Dtype::F32, columns.add(S::LANES).cast());
                for (row, sums) in sums.iter_mut().enumerate() {
                    let value = simd.splat(*rows.add(row * self.dim + axis));
                    *sums = match KIND {
                        PAIRS => [
                            simd.add_pairs(value, left, sums[0]),
                            simd.add_pairs(value, right, sums[1]),
                        ],
                        QUADS => [
                            simd.add_quads(value, left, sums[0]),
                            simd.add_quads(value, right, sums[1]),
                        ],
                        _ => [
                            simd.mul_add(value, left, sums[0]),
                            simd.mul_add(value, right, sums[1]),
                        ],
                    };
                }
            }
        }
    }
}

/// Appends the product with `direction` of each row in `which`.
#[inline(always)]
pub(super) fn dots<S: Simd>(
    simd: S,
    rows: &[f32],
    which: &[u32],
    direction: &[f32],
    out: &mut Vec<f32>,
) {
    for &row in which {
        let row = &rows[row as usize * direction.len()..][..direction.len()];
        let (left, right) = (row.chunks_exact(S::LANES), direction.chunks_exact(S::LANES));
        let tail: f32 =
            left.remainder().iter().zip(right.remainder()).map(|(left, right)| left * right).sum();
        // Two sums take turns, so that each addition need not wait for the one before.
        let mut sums = [simd.splat(0.0); 2];
        for (left, right) in left.zip(right) {
            sums = [sums[1], simd.mul_add(simd.load(left), simd.load(right), sums[0])];
        }
        out.push(simd.total(simd.add(sums[0], sums[1])) + tail);
    }
}

/// Writes the product with `direction` of as many first rows as `out` has room for. That is a multiple of
/// four, and the length of a row is one of 16.
#[inline(always)]
pub(super) fn dots_with_first<S: Simd>(simd: S, rows: &[f32], direction: &[f32], out: &mut [f32]) {
    let dim = direction.len();
    for (rows, out) in rows.chunks_exact(4 * dim).zip(out.chunks_exact_mut(4)) {
        let row = |at: usize| rows[at * dim..][..dim].chunks_exact(S::LANES);
        let mut sums = [simd.splat(0.0); 4];
        for (own, ((a, b), (c, d))) in
            direction.chunks_exact(S::LANES).zip(row(0).zip(row(1)).zip(row(2).zip(row(3))))
        {
            let own = simd.load(own);
            for (sum, values) in sums.iter_mut().zip([a, b, c, d]) {
                *sum = simd.mul_add(simd.load(values), own, *sum);
            }
        }
        for (out, sum) in out.iter_mut().zip(sums) {
            *out = simd.total(sum);
        }
    }
}

/// Adds `values * weight` to `sum`.
#[inline(always)]
pub(super) fn accumulate<S: Simd>(simd: S, sum: &mut [f32], values: &[f32], weight: f32) {
    let values = values[..sum.len()].chunks_exact(S::LANES);
    let (sum, tail) = sum.split_at_mut(sum.len() / S::LANES * S::LANES);
    for (sum, value) in tail.iter_mut().zip(values.remainder()) {
        *sum += value * weight;
    }
    for (sum, values) in sum.chunks_exact_mut(S::LANES).zip(values) {
        simd.store(simd.mul_add(simd.load(values), simd.splat(weight), simd.load(sum)), sum);
    }
}
