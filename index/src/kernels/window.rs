//! Testing 64 rows' one-byte coordinates against a window.

use super::scan::BLOCK_ROWS;
use super::simd::Simd;

/// A window's extent on one axis, in a leaf's byte codes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CodeRange {
    /// The codes at the window's lower and upper edge.
    pub(crate) codes: [u8; 2],
    /// Whether each of those edges cuts through the leaf.
    pub(crate) cuts: [bool; 2],
}

/// Reads 64 codes at `axis * stride` for each axis. Returns one bit for each row that may be in
/// the window, and one for each of those that shares a code with an edge and so needs a closer look.
#[inline(always)]
pub(super) fn classify<S: Simd>(
    simd: S,
    codes: &[u8],
    stride: usize,
    ranges: &[CodeRange],
) -> (u64, u64) {
    let axes = || {
        ranges.iter().enumerate().filter_map(|(axis, range)| {
            Some((codes[axis * stride..].first_chunk::<BLOCK_ROWS>()?, range))
        })
    };
    let mut inside = u64::MAX;
    for (codes, range) in axes() {
        inside &= simd.within(codes, range.codes[0], range.codes[1]);
    }
    let mut on_edge = 0;
    if inside != 0 {
        for (codes, range) in axes() {
            for (edge, cuts) in range.codes.into_iter().zip(range.cuts) {
                on_edge |= simd.within(codes, edge, edge) & u64::from(cuts).wrapping_neg();
            }
        }
    }
    (inside, on_edge & inside)
}
