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
/// the window, and one for each that shares a code with an edge and so needs a closer look.
#[inline(always)]
pub(super) fn classify<S: Simd>(
    _: S,
    codes: &[u8],
    stride: usize,
    ranges: &[CodeRange],
) -> (u64, u64) {
    let (mut inside, mut on_edge) = ([1u8; BLOCK_ROWS], [0u8; BLOCK_ROWS]);
    for range in ranges {
        let codes = &codes[range.axis * stride..][..BLOCK_ROWS];
        let (low, high) = (range.low.unwrap_or(0), range.high.unwrap_or(u8::MAX));
        let edges = (range.low.unwrap_or(high), range.high.unwrap_or(low));
        for (row, &code) in codes.iter().enumerate() {
            inside[row] &= u8::from(code >= low) & u8::from(code <= high);
            on_edge[row] |= u8::from(code == edges.0) | u8::from(code == edges.1);
        }
    }
    (bits(&inside), bits(&on_edge))
}

/// Packs 64 zeros and ones: the multiplication gathers a word's eight low bits in its top byte.
#[inline(always)]
fn bits(flags: &[u8; BLOCK_ROWS]) -> u64 {
    let (words, _) = flags.as_chunks::<8>();
    let byte =
        |word: [u8; 8]| (u64::from_le_bytes(word).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
    u64::from_le_bytes(std::array::from_fn(|index| byte(words[index])))
}
