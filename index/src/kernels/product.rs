//! Inner products, which do the projecting, rank leaves and screen the exact scan.

use dblsh_common::Dtype;

use super::simd::Simd;

/// Vectors in each strip of a [`Panel`].
pub(crate) const PANEL_WIDTH: usize = 32;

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
            for (column, vector) in vectors.chunks_exact(dim).enumerate() {
                for (axis, &value) in strip.chunks_exact_mut(PANEL_WIDTH).zip(vector) {
                    axis[column] = value;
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
    let (dim, width) = (panel.dim, panel.width());
    let count = rows.len() / dim;
    for (index, strip) in panel.values.chunks_exact(PANEL_WIDTH * dim).enumerate() {
        for column in (0..PANEL_WIDTH).step_by(2 * S::LANES) {
            let mut row = 0;
            while row < count {
                let (rows, strip) = (&rows[row * dim..], &strip[column..]);
                let out = &mut out[row * width + index * PANEL_WIDTH + column..];
                row += match (count - row).min(S::TILE_ROWS) {
                    12 => tile::<S, 12>(simd, rows, dim, strip, out, width),
                    6..12 => tile::<S, 6>(simd, rows, dim, strip, out, width),
                    2..6 => tile::<S, 2>(simd, rows, dim, strip, out, width),
                    _ => tile::<S, 1>(simd, rows, dim, strip, out, width),
                };
            }
        }
    }
}

/// Multiplies `ROWS` rows by two vectors' worth of a strip, and returns `ROWS`.
#[inline(always)]
fn tile<S: Simd, const ROWS: usize>(
    simd: S,
    rows: &[f32],
    dim: usize,
    strip: &[f32],
    out: &mut [f32],
    width: usize,
) -> usize {
    assert!(
        rows.len() >= ROWS * dim && strip.len() + PANEL_WIDTH >= dim * PANEL_WIDTH + 2 * S::LANES
    );
    let mut sums = [[simd.splat(0.0); 2]; ROWS];
    for axis in 0..dim {
        // SAFETY: the assertion covers the last axis of the strip and of the last row.
        unsafe {
            let columns = strip.as_ptr().add(axis * PANEL_WIDTH);
            let left = simd.widen(Dtype::F32, columns.cast());
            let right = simd.widen(Dtype::F32, columns.add(S::LANES).cast());
            for (row, sums) in sums.iter_mut().enumerate() {
                let value = simd.splat(*rows.get_unchecked(row * dim + axis));
                *sums = [simd.mul_add(value, left, sums[0]), simd.mul_add(value, right, sums[1])];
            }
        }
    }
    for (row, sums) in sums.into_iter().enumerate() {
        simd.store(sums[0], &mut out[row * width..]);
        simd.store(sums[1], &mut out[row * width + S::LANES..]);
    }
    ROWS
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
