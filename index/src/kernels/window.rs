//! Testing 64 rows' one-byte coordinates against a window.

use super::scan::BLOCK_ROWS;
use super::simd::Simd;

/// A window's extent on one axis, in a leaf's byte codes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CodeRange {
    pub(crate) axis: usize,
    /// The code at the window's lower edge, or `None` if the edge is outside the leaf.
    pub(crate) low: Option<u8>,
    /// The same for the upper edge.
    pub(crate) high: Option<u8>,
}

/// Reads 64 codes at `axis * stride` for each range. Returns one bit for each row that may be in
/// the window, and one for each of those that shares a code with an edge and so needs a closer look.
#[inline(always)]
pub(super) fn classify<S: Simd>(
    simd: S,
    codes: &[u8],
    stride: usize,
    ranges: &[CodeRange],
) -> (u64, u64) {
    let axis =
        |range: &CodeRange| codes[range.axis * stride..].first_chunk().unwrap_or(&[0; BLOCK_ROWS]);
    let mut inside = u64::MAX;
    for range in ranges {
        inside &= simd.within(axis(range), range.low.unwrap_or(0), range.high.unwrap_or(u8::MAX));
    }
    let mut on_edge = 0;
    if inside != 0 {
        for range in ranges {
            for edge in [range.low, range.high].into_iter().flatten() {
                on_edge |= simd.within(axis(range), edge, edge);
            }
        }
    }
    (inside, on_edge & inside)
}
