//! Making the RaBitQ codes of rows, and the look-up tables with which a query reads them.

use super::simd::Simd;

/// Rounds of sign flips and Hadamard transforms in a rotation. Three behave like a random one.
pub(crate) const ROTATION_ROUNDS: usize = 3;
/// The largest table entry. Four of them must fit a byte.
const ENTRY_LIMIT: f32 = 63.0;

/// A query's product with any code: `step * (sum of the entries that it picks) + offset`.
#[derive(Debug)]
pub(crate) struct Table {
    /// 16 entries for each 4 bits of a code.
    pub(super) entries: Vec<u8>,
    pub(super) step: f32,
    pub(super) offset: f32,
}

impl Table {
    /// The variance that rounding the entries adds to a product.
    pub(crate) fn rounding_variance(&self) -> f32 {
        self.step * self.step * (self.entries.len() / 16) as f32 / 12.0
    }
}

/// Rotates `values` (a power of two of them, at least 16), stretching them by a constant.
#[inline(always)]
pub(super) fn rotate<S: Simd>(simd: S, values: &mut [f32], signs: &[f32]) {
    for signs in signs.chunks_exact(values.len()) {
        for (values, signs) in values.chunks_exact_mut(S::LANES).zip(signs.chunks_exact(S::LANES)) {
            simd.store(simd.hadamard(simd.mul(simd.load(values), simd.load(signs))), values);
        }
        let mut span = S::LANES;
        // Two steps at a time halve the loads and stores.
        while 4 * span <= values.len() {
            for block in values.chunks_exact_mut(4 * span) {
                let (lower, upper) = block.split_at_mut(2 * span);
                let ((first, second), (third, fourth)) =
                    (lower.split_at_mut(span), upper.split_at_mut(span));
                let lower = first.chunks_exact_mut(S::LANES).zip(second.chunks_exact_mut(S::LANES));
                let upper = third.chunks_exact_mut(S::LANES).zip(fourth.chunks_exact_mut(S::LANES));
                for ((first, second), (third, fourth)) in lower.zip(upper) {
                    let lower = butterfly(simd, simd.load(first), simd.load(second));
                    let upper = butterfly(simd, simd.load(third), simd.load(fourth));
                    let sums = butterfly(simd, lower.0, upper.0);
                    let differences = butterfly(simd, lower.1, upper.1);
                    simd.store(sums.0, first);
                    simd.store(differences.0, second);
                    simd.store(sums.1, third);
                    simd.store(differences.1, fourth);
                }
            }
            span *= 4;
        }
        if span < values.len() {
            let (lower, upper) = values.split_at_mut(span);
            for (lower, upper) in
                lower.chunks_exact_mut(S::LANES).zip(upper.chunks_exact_mut(S::LANES))
            {
                let (sum, difference) = butterfly(simd, simd.load(lower), simd.load(upper));
                simd.store(sum, lower);
                simd.store(difference, upper);
            }
        }
    }
}

/// Turns each value and its counterpart in the other half by 45 degrees. There are a multiple of 32.
#[inline(always)]
pub(super) fn mix_halves<S: Simd>(simd: S, values: &mut [f32]) {
    let (lower, upper) = values.split_at_mut(values.len() / 2);
    let factor = simd.splat(std::f32::consts::FRAC_1_SQRT_2);
    for (lower, upper) in lower.chunks_exact_mut(S::LANES).zip(upper.chunks_exact_mut(S::LANES)) {
        let (sum, difference) = butterfly(simd, simd.load(lower), simd.load(upper));
        simd.store(simd.mul(sum, factor), lower);
        simd.store(simd.mul(difference, factor), upper);
    }
}

#[inline(always)]
fn butterfly<S: Simd>(simd: S, left: S::Floats, right: S::Floats) -> (S::Floats, S::Floats) {
    (simd.add(left, right), simd.sub(left, right))
}

/// Fills `out` with the sign bits of `rotated` (set for negative). Returns the products of those
/// signs with `rotated` and with `centre`.
#[inline(always)]
pub(super) fn take_signs<S: Simd>(
    simd: S,
    rotated: &[f32],
    centre: &[f32],
    out: &mut [u8],
) -> (f32, f32) {
    let (mut own, mut central) = (simd.splat(0.0), simd.splat(0.0));
    let values = rotated.chunks_exact(S::LANES).zip(centre.chunks_exact(S::LANES));
    for (out, (rotated, centre)) in out.chunks_exact_mut(S::LANES / 8).zip(values) {
        let rotated = simd.load(rotated);
        out.copy_from_slice(&simd.sign_bits(rotated).to_le_bytes()[..S::LANES / 8]);
        own = simd.add(own, simd.flip(rotated, rotated));
        central = simd.add(central, simd.flip(simd.load(centre), rotated));
    }
    (simd.total(own), simd.total(central))
}

/// Makes the table for a rotated query.
#[inline(always)]
pub(super) fn tabulate<S: Simd>(simd: S, rotated: &[f32]) -> Table {
    /// For each of the 4 bits, the sign that it stands for in each of the 16 entries.
    const SIGNS: [[f32; 16]; 4] = {
        let mut signs = [[1.0; 16]; 4];
        let mut index = 0;
        while index < 64 {
            if (index % 16) >> (index / 16) & 1 == 1 {
                signs[index / 16][index % 16] = -1.0;
            }
            index += 1;
        }
        signs
    };
    /// Adding 2^23 leaves the nearest whole number in a float's low bits.
    const ROUNDER: f32 = 8_388_608.0;

    let (groups, _) = rotated.as_chunks::<4>();
    let reach =
        |group: &[f32; 4]| (group[0].abs() + group[1].abs()) + (group[2].abs() + group[3].abs());
    // Floats that are not negative order as their bits do, and a maximum of integers vectorises.
    let widest =
        f32::from_bits(groups.iter().map(|group| reach(group).to_bits()).max().unwrap_or(0));
    let step = (2.0 * widest / ENTRY_LIMIT).max(1e-30);
    let mut entries = vec![0; groups.len() * 16];
    for (entries, group) in entries.chunks_exact_mut(16).zip(groups) {
        let mut rounded = [0.0; 16];
        for first in (0..16).step_by(S::LANES) {
            let mut sum = simd.splat(widest);
            for (&value, signs) in group.iter().zip(&SIGNS) {
                sum = simd.mul_add(simd.splat(value), simd.load(&signs[first..]), sum);
            }
            let steps = simd.mul(simd.max(sum, simd.splat(0.0)), simd.splat(step.recip()));
            simd.store(simd.add(steps, simd.splat(ROUNDER)), &mut rounded[first..]);
        }
        entries.copy_from_slice(&rounded.map(|entry| entry.to_bits() as u8));
    }
    Table { entries, step, offset: -widest * groups.len() as f32 }
}
