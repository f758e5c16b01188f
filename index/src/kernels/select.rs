//! Picking the smallest of many floats by counting, which beats sorting at these sizes.

use super::simd::Simd;

/// The number of values that are at most `limit`.
#[inline(always)]
pub(super) fn count_at_most<S: Simd>(simd: S, values: &[f32], limit: f32) -> usize {
    let chunks = values.chunks_exact(S::LANES);
    let mut count = chunks.remainder().iter().filter(|&&value| value <= limit).count();
    for chunk in chunks {
        count += simd.at_most(simd.load(chunk), simd.splat(limit)).count_ones() as usize;
    }
    count
}

/// Appends the index of each value that is at most `limit`.
#[inline(always)]
pub(super) fn find_at_most<S: Simd>(simd: S, values: &[f32], limit: f32, out: &mut Vec<u32>) {
    let mut len = out.len();
    out.resize(len + count_at_most(simd, values, limit) + S::LANES, 0);
    let whole = values.len() / S::LANES * S::LANES;
    for (chunk, first) in values.chunks_exact(S::LANES).zip((0..).step_by(S::LANES)) {
        let chunk = simd.load(chunk);
        let mask = simd.at_most(chunk, simd.splat(limit));
        simd.compress(mask, chunk, first, &mut [0.0; 16], &mut out[len..]);
        len += mask.count_ones() as usize;
    }
    out.truncate(len);
    out.extend(
        (whole..values.len()).filter(|&index| values[index] <= limit).map(|index| index as u32),
    );
}

/// Appends each index where the value is at least its limit plus `shift`. Suits rare finds.
#[inline(always)]
pub(super) fn find_exceeding<S: Simd>(
    simd: S,
    values: &[f32],
    limits: &[f32],
    shift: f32,
    out: &mut Vec<u32>,
) {
    let chunks = values.chunks_exact(S::LANES).zip(limits.chunks_exact(S::LANES));
    for ((values, limits), first) in chunks.zip((0..).step_by(S::LANES)) {
        let mut mask =
            simd.at_most(simd.add(simd.load(limits), simd.splat(shift)), simd.load(values));
        while mask != 0 {
            out.push(first + mask.trailing_zeros());
            mask &= mask - 1;
        }
    }
    let tail = values.len() / S::LANES * S::LANES..values.len();
    out.extend(
        tail.filter(|&index| limits[index] + shift <= values[index]).map(|index| index as u32),
    );
}

/// A limit that `least` to `most` of the values are within; more only if they tie at the limit, and
/// fewer only if there are fewer.
#[inline(always)]
pub(super) fn threshold<S: Simd>(simd: S, values: &[f32], least: usize, most: usize) -> f32 {
    if values.len() <= most {
        return f32::INFINITY;
    }
    let (mut lows, mut highs) = (simd.splat(f32::INFINITY), simd.splat(f32::NEG_INFINITY));
    let chunks = values.chunks_exact(S::LANES);
    let tail = chunks.remainder().iter().copied();
    for chunk in chunks {
        (lows, highs) = (simd.min(simd.load(chunk), lows), simd.max(simd.load(chunk), highs));
    }
    let mut low = ordinal(simd.lanes(lows).chain(tail.clone()).fold(f32::INFINITY, f32::min));
    let mut high = ordinal(simd.lanes(highs).chain(tail).fold(f32::NEG_INFINITY, f32::max));
    // Bisecting the floats' ordinals ends within 32 steps, whatever the values' range.
    while low < high {
        let middle = (low + high) >> 1;
        let count = count_at_most(simd, values, from_ordinal(middle));
        if count < least {
            low = middle + 1;
        } else if count > most {
            high = middle;
        } else {
            return from_ordinal(middle);
        }
    }
    from_ordinal(high)
}

/// A float's place among all floats, counted from zero.
#[inline(always)]
fn ordinal(value: f32) -> i64 {
    let size = i64::from(value.abs().to_bits());
    if value < 0.0 { -size } else { size }
}

#[inline(always)]
fn from_ordinal(ordinal: i64) -> f32 {
    f32::from_bits(ordinal.unsigned_abs() as u32).copysign(ordinal as f32)
}
