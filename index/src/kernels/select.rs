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

/// The index of the first smallest value, of a multiple of 16 values.
#[inline(always)]
pub(super) fn least<S: Simd>(simd: S, values: &[f32]) -> usize {
    let mut lows = simd.splat(f32::INFINITY);
    for chunk in values.chunks_exact(S::LANES) {
        lows = simd.min(simd.load(chunk), lows);
    }
    let (low, mut found) = (simd.splat(simd.lowest(lows)), 0);
    for (index, chunk) in values.chunks_exact(S::LANES).enumerate().rev() {
        let mask = simd.at_most(simd.load(chunk), low);
        let here = index * S::LANES + mask.trailing_zeros() as usize;
        found = std::hint::select_unpredictable(mask != 0, here, found);
    }
    found
}

/// Replaces `out` with the rising indexes of the `count` smallest values, and of any that tie with
/// them. Infinite values, which pad lists of scores, are left out.
#[inline(always)]
pub(super) fn smallest<S: Simd>(simd: S, values: &[f32], count: usize, out: &mut Vec<u32>) {
    out.clear();
    let buckets = (2 * count).next_multiple_of(4 * S::LANES);
    if values.len() < 4 * buckets {
        return find_at_most(
            simd,
            values,
            threshold(simd, values, count, count).min(f32::MAX),
            out,
        );
    }
    // The minima of buckets give a limit that few more than `count` values are within.
    let mut few = values[..buckets].to_vec();
    for run in values[buckets..].chunks(buckets) {
        for (lows, chunk) in few.chunks_exact_mut(S::LANES).zip(run.chunks_exact(S::LANES)) {
            simd.store(simd.min(simd.load(chunk), simd.load(lows)), lows);
        }
    }
    find_at_most(simd, values, threshold(simd, &few, count, count + count / 4).min(f32::MAX), out);
    few.clear();
    few.extend(out.iter().map(|&index| values[index as usize]));
    let (limit, mut kept) = (threshold(simd, &few, count, count), 0);
    for (index, &value) in few.iter().enumerate() {
        out[kept] = out[index];
        kept += usize::from(value <= limit);
    }
    out.truncate(kept);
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
    let mut low = ordinal(tail.clone().fold(simd.lowest(lows), f32::min));
    let mut high = ordinal(tail.fold(simd.highest(highs), f32::max));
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
