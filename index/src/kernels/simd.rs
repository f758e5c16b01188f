//! The vector operations that an instruction set supplies to the loops.

use dblsh_common::Dtype;

use super::scan::BLOCK_ROWS;

/// Adding 1.5 * 2^23 leaves the nearest whole number, of either sign, in a float's low bits. That
/// vectorises, as `as` does not.
pub(super) const ROUNDER: f32 = 12_582_912.0;

/// An instruction set. Holding a value of the type proves that the CPU has it.
pub(super) trait Simd: Copy {
    /// A vector of [`Self::LANES`] floats.
    type Floats: Copy;
    /// The 16-bit sums of a block's 64 rows.
    type Sums: Copy;
    /// Floats in a vector: 8 or 16.
    const LANES: usize;
    /// Rows of a matrix product whose sums fit the registers: 2, 6 or 12.
    const TILE_ROWS: usize;
    /// Queries whose sums for one block fit the registers: 1, 2 or 4.
    const SCAN_QUERIES: usize;
    /// Whether one [`Self::add_pairs`] takes no longer than two [`Self::mul_add`].
    const PAIRS_PAY: bool;

    /// Runs `work`, compiled for this instruction set.
    ///
    /// # Safety
    /// The CPU has the instruction set.
    unsafe fn enabled<R>(work: impl FnOnce(Self) -> R) -> R;

    /// Reads a vector of `dtype` values as floats.
    ///
    /// # Safety
    /// [`Self::LANES`] values can be read at `from`, which need not be aligned.
    unsafe fn widen(self, dtype: Dtype, from: *const u8) -> Self::Floats;

    /// Writes the vector to the start of `to`.
    fn store(self, value: Self::Floats, to: &mut [f32]);
    fn splat(self, value: f32) -> Self::Floats;
    fn add(self, left: Self::Floats, right: Self::Floats) -> Self::Floats;
    fn sub(self, left: Self::Floats, right: Self::Floats) -> Self::Floats;
    fn mul(self, left: Self::Floats, right: Self::Floats) -> Self::Floats;
    fn min(self, left: Self::Floats, right: Self::Floats) -> Self::Floats;
    fn max(self, left: Self::Floats, right: Self::Floats) -> Self::Floats;
    /// `left * right + sum`.
    fn mul_add(self, left: Self::Floats, right: Self::Floats, sum: Self::Floats) -> Self::Floats;
    /// The same where each lane's bits are two `i16`, whose two products are added to an `i32`.
    fn add_pairs(self, left: Self::Floats, right: Self::Floats, sum: Self::Floats) -> Self::Floats;
    /// The same where each lane's bits are four bytes: signed in `left`, and below 128 in `right`.
    fn add_quads(self, left: Self::Floats, right: Self::Floats, sum: Self::Floats) -> Self::Floats;
    /// The sums that [`Self::add_pairs`] or [`Self::add_quads`] made, as floats.
    fn pair_sums(self, sums: Self::Floats) -> Self::Floats;
    /// The sum of the lanes.
    fn total(self, value: Self::Floats) -> f32;
    /// The smallest lane.
    fn lowest(self, value: Self::Floats) -> f32;
    /// One bit a lane, set where `left <= right`.
    fn at_most(self, left: Self::Floats, right: Self::Floats) -> u32;
    /// `value`, negated in the lanes where `signs` has its sign bit set.
    fn flip(self, value: Self::Floats, signs: Self::Floats) -> Self::Floats;
    /// One bit a lane, set where the sign bit is.
    fn sign_bits(self, value: Self::Floats) -> u32;
    /// The Hadamard transform of the lanes.
    fn hadamard(self, value: Self::Floats) -> Self::Floats;

    /// The squared distance between `U8` or `I8` values and as many whole numbers.
    fn whole_distance(self, signed: bool, row: &[u8], target: &[i16]) -> u32;

    /// One bit a byte, set where it is from `low` to `high`, which is no less than `low`.
    fn within(self, bytes: &[u8; BLOCK_ROWS], low: u8, high: u8) -> u64;

    /// For each of `N` queries, sums the table entries that a block's code bytes pick.
    /// `planes` holds an even number of 64-byte planes, and each table 32 bytes for each plane.
    fn look_up<const N: usize>(self, planes: &[u8], tables: [&[u8]; N]) -> [Self::Sums; N];

    /// The sums of the block's rows from `first`, a multiple of [`Self::LANES`].
    fn sums_from(self, sums: &Self::Sums, first: usize) -> Self::Floats;

    /// Writes the lanes chosen by `mask`, and `first` plus their lane numbers, to the start of two
    /// slices that have room for a whole vector.
    #[inline(always)]
    fn compress(
        self,
        mut mask: u32,
        value: Self::Floats,
        first: u32,
        values: &mut [f32],
        numbers: &mut [u32],
    ) {
        let mut lanes = [0.0; 16];
        self.store(value, &mut lanes);
        let mut kept = 0;
        while mask != 0 {
            let lane = mask.trailing_zeros();
            values[kept] = lanes[lane as usize % 16];
            numbers[kept] = first + lane;
            kept += 1;
            mask &= mask - 1;
        }
    }

    /// Reads a vector of `dtype` values from the start of `from`.
    #[inline(always)]
    fn read(self, dtype: Dtype, from: &[u8]) -> Self::Floats {
        assert!(from.len() >= Self::LANES * dtype.size());
        // SAFETY: the length was just checked.
        unsafe { self.widen(dtype, from.as_ptr()) }
    }

    /// Reads a vector from the start of `from`.
    #[inline(always)]
    fn load(self, from: &[f32]) -> Self::Floats {
        self.read(Dtype::F32, bytemuck::cast_slice(&from[..Self::LANES]))
    }

    /// The largest lane.
    #[inline(always)]
    fn highest(self, value: Self::Floats) -> f32 {
        -self.lowest(self.sub(self.splat(0.0), value))
    }
}

/// Two planes of a block: what a look-up adds in 8 bits before it widens.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) const PLANE_PAIR: usize = 2 * BLOCK_ROWS;

/// [`Simd::whole_distance`] in plain code, which also serves the tails of the others.
#[inline(always)]
pub(super) fn plain_whole_distance(signed: bool, row: &[u8], target: &[i16]) -> u32 {
    let square = |(&byte, &wanted): (&u8, &i16)| {
        let value = if signed { i16::from(byte as i8) } else { i16::from(byte) };
        let difference = i32::from(value.wrapping_sub(wanted));
        difference.wrapping_mul(difference) as u32
    };
    row.iter().zip(target).map(square).fold(0, u32::wrapping_add)
}

/// Asks for the first kilobyte of `bytes` to be brought into the cache.
#[inline(always)]
pub(crate) fn prefetch(bytes: &[u8]) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        let skew = bytes.as_ptr().addr() % 64;
        let first = bytes.as_ptr().wrapping_sub(skew);
        for line in 0..(skew + bytes.len().min(1024)).div_ceil(64) {
            // SAFETY: every x86-64 CPU has the instruction, and it reads nothing.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(first.wrapping_add(64 * line).cast()) };
        }
    }
    #[cfg(target_arch = "aarch64")]
    for line in bytes[..bytes.len().min(1024)].chunks(64) {
        // SAFETY: every aarch64 CPU has the instruction, and it reads nothing.
        unsafe {
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) line.as_ptr(), options(nostack, readonly));
        }
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = bytes;
}

/// Defines methods that are one intrinsic expression each.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! intrinsics {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty = $body:expr;)+) => {$(
        #[inline(always)]
        fn $name(self, $($argument: $type),*) -> $result {
            // SAFETY: `self` proves that the CPU has the instructions, which touch no memory.
            unsafe { $body }
        }
    )+};
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) use intrinsics;
