//! Plain Rust for any CPU: the reference for the others.

use std::array::from_fn;

use dblsh_common::Dtype;

use super::Loops;
use super::scan::{BLOCK_ROWS, block_slot};
use super::simd::{Simd, plain_whole_distance};

pub(super) fn loops() -> Option<&'static Loops> {
    static LOOPS: Loops = Loops::of::<Portable>("portable");
    Some(&LOOPS)
}

#[derive(Clone, Copy)]
struct Portable;

type Floats = [f32; 8];

macro_rules! lane_by_lane {
    ($(fn $name:ident($left:ident, $right:ident) = $body:expr;)+) => {$(
        #[inline(always)]
        fn $name(self, left: Floats, right: Floats) -> Floats {
            from_fn(|lane| {
                let ($left, $right) = (left[lane], right[lane]);
                $body
            })
        }
    )+};
}

impl Simd for Portable {
    type Floats = Floats;
    type Sums = [u16; BLOCK_ROWS];
    const LANES: usize = 8;
    const TILE_ROWS: usize = 2;
    const SCAN_QUERIES: usize = 1;
    const PAIRS_PAY: bool = false;

    #[inline(always)]
    unsafe fn enabled<R>(work: impl FnOnce(Self) -> R) -> R {
        work(Self)
    }

    #[inline(always)]
    unsafe fn widen(self, dtype: Dtype, from: *const u8) -> Floats {
        // SAFETY: the caller vouches for 8 values at `from`.
        let bytes = unsafe { std::slice::from_raw_parts(from, 8 * dtype.size()) };
        let mut values = [0.0; 8];
        dtype.decode(bytes, &mut values);
        values
    }

    #[inline(always)]
    fn store(self, value: Floats, to: &mut [f32]) {
        to[..8].copy_from_slice(&value);
    }

    #[inline(always)]
    fn splat(self, value: f32) -> Floats {
        [value; 8]
    }

    lane_by_lane! {
        fn add(left, right) = left + right;
        fn sub(left, right) = left - right;
        fn mul(left, right) = left * right;
        fn min(left, right) = if left < right { left } else { right };
        fn max(left, right) = if left > right { left } else { right };
        fn flip(value, sign) = f32::from_bits(value.to_bits() ^ (sign.to_bits() & (1 << 31)));
    }

    #[inline(always)]
    fn mul_add(self, left: Floats, right: Floats, sum: Floats) -> Floats {
        self.add(self.mul(left, right), sum)
    }

    #[inline(always)]
    fn add_pairs(self, left: Floats, right: Floats, sum: Floats) -> Floats {
        let [left, right]: [[[i16; 2]; 8]; 2] = bytemuck::cast([left, right]);
        let mut sum: [i32; 8] = bytemuck::cast(sum);
        for (sum, (left, right)) in sum.iter_mut().zip(left.into_iter().zip(right)) {
            *sum += (0..2).map(|half| i32::from(left[half]) * i32::from(right[half])).sum::<i32>();
        }
        bytemuck::cast(sum)
    }

    #[inline(always)]
    fn add_quads(self, left: Floats, right: Floats, sum: Floats) -> Floats {
        let [left, right]: [[[i8; 4]; 8]; 2] = bytemuck::cast([left, right]);
        let mut sum: [i32; 8] = bytemuck::cast(sum);
        for (sum, (left, right)) in sum.iter_mut().zip(left.into_iter().zip(right)) {
            *sum += (0..4).map(|byte| i32::from(left[byte]) * i32::from(right[byte])).sum::<i32>();
        }
        bytemuck::cast(sum)
    }

    #[inline(always)]
    fn pair_sums(self, sums: Floats) -> Floats {
        sums.map(|sum| sum.to_bits() as i32 as f32)
    }

    #[inline(always)]
    fn total(self, value: Floats) -> f32 {
        value.iter().sum()
    }

    #[inline(always)]
    fn lowest(self, value: Floats) -> f32 {
        value.into_iter().fold(f32::INFINITY, f32::min)
    }

    #[inline(always)]
    fn at_most(self, left: Floats, right: Floats) -> u32 {
        (0..8).map(|lane| u32::from(left[lane] <= right[lane]) << lane).sum()
    }

    #[inline(always)]
    fn sign_bits(self, value: Floats) -> u32 {
        (0..8).map(|lane| (value[lane].to_bits() >> 31) << lane).sum()
    }

    #[inline(always)]
    fn hadamard(self, mut value: Floats) -> Floats {
        for span in [1, 2, 4] {
            value = from_fn(|lane| match lane & span {
                0 => value[lane ^ span] + value[lane],
                _ => value[lane ^ span] - value[lane],
            });
        }
        value
    }

    #[inline(always)]
    fn whole_distance(self, signed: bool, row: &[u8], target: &[i16]) -> u32 {
        plain_whole_distance(signed, row, target)
    }

    #[inline(always)]
    fn within(self, bytes: &[u8; BLOCK_ROWS], low: u8, high: u8) -> u64 {
        (0..BLOCK_ROWS).map(|row| u64::from((low..=high).contains(&bytes[row])) << row).sum()
    }

    #[inline(always)]
    fn look_up<const N: usize>(self, planes: &[u8], tables: [&[u8]; N]) -> [Self::Sums; N] {
        tables.map(|table| {
            let mut sums = [0u16; BLOCK_ROWS];
            for (plane, entries) in planes.chunks_exact(BLOCK_ROWS).zip(table.chunks_exact(32)) {
                for (sum, &byte) in sums.iter_mut().zip(plane) {
                    let picked =
                        entries[usize::from(byte & 15)] + entries[16 + usize::from(byte >> 4)];
                    *sum += u16::from(picked);
                }
            }
            sums
        })
    }

    #[inline(always)]
    fn sums_from(self, sums: &Self::Sums, first: usize) -> Floats {
        from_fn(|lane| f32::from(sums[block_slot(first + lane)]))
    }
}
