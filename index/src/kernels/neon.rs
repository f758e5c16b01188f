//! NEON, which every aarch64 CPU has, with the dot product of bytes where the CPU has that.

use std::arch::aarch64::*;
use std::arch::{asm, is_aarch64_feature_detected};

use bytemuck::cast;
use dblsh_common::Dtype;

use super::Loops;
use super::scan::BLOCK_ROWS;
use super::simd::{PLANE_PAIR, Simd, intrinsics, plain_whole_distance};

pub(super) fn loops() -> Option<&'static Loops> {
    static WITH_DOT: Loops =
        Loops { score: Loops::of::<Neon<true>>("").score, ..Loops::of::<Neon<false>>("neon") };
    without_dot()
        .map(|loops| if is_aarch64_feature_detected!("dotprod") { &WITH_DOT } else { loops })
}

pub(super) fn without_dot() -> Option<&'static Loops> {
    static LOOPS: Loops = Loops::of::<Neon<false>>("neon");
    is_aarch64_feature_detected!("neon").then_some(&LOOPS)
}

#[derive(Clone, Copy)]
struct Neon<const DOT: bool>(());

/// Two registers, since the loops count on at least 8 lanes.
type Floats = [float32x4_t; 2];

macro_rules! by_halves {
    ($(fn $name:ident($($argument:ident),+) = $body:expr;)+) => {$(
        #[inline(always)]
        fn $name(self, $($argument: Floats),+) -> Floats {
            // SAFETY: `self` proves that the CPU has the instructions, which touch no memory.
            unsafe {
                [{ $(let $argument = $argument[0];)+ $body }, { $(let $argument = $argument[1];)+ $body }]
            }
        }
    )+};
}

impl<const DOT: bool> Simd for Neon<DOT> {
    type Floats = Floats;
    /// For each quarter of a plane: the sums of its even bytes, then of its odd ones.
    type Sums = [[uint16x8_t; 2]; 4];
    const LANES: usize = 8;
    const TILE_ROWS: usize = 6;
    const SCAN_QUERIES: usize = 2;
    const PAIRS_PAY: bool = false;

    #[inline(always)]
    unsafe fn enabled<R>(work: impl FnOnce(Self) -> R) -> R {
        // SAFETY: with `DOT`, that is part of the instruction set which the caller vouches for.
        if DOT { unsafe { Self::with_dot(work) } } else { work(Self(())) }
    }

    #[inline(always)]
    unsafe fn widen(self, dtype: Dtype, from: *const u8) -> Floats {
        // SAFETY: the caller vouches for 8 values at `from`.
        unsafe {
            let words = match dtype {
                Dtype::F32 => return cast([vld1q_u8(from), vld1q_u8(from.add(16))]),
                Dtype::F16 => {
                    let (low, high): (float32x4_t, float32x4_t);
                    asm!(
                        "fcvtl {low:v}.4s, {halves:v}.4h",
                        "fcvtl2 {high:v}.4s, {halves:v}.8h",
                        halves = in(vreg) vld1q_u8(from),
                        low = out(vreg) low,
                        high = out(vreg) high,
                        options(pure, nomem, nostack),
                    );
                    return [low, high];
                }
                Dtype::U8 => vreinterpretq_s16_u16(vmovl_u8(vld1_u8(from))),
                Dtype::I8 => vmovl_s8(vld1_s8(from.cast())),
            };
            [vcvtq_f32_s32(vmovl_s16(vget_low_s16(words))), vcvtq_f32_s32(vmovl_high_s16(words))]
        }
    }

    #[inline(always)]
    fn store(self, value: Floats, to: &mut [f32]) {
        to[..8].copy_from_slice(&cast::<_, [f32; 8]>(value));
    }

    by_halves! {
        fn add(left, right) = vaddq_f32(left, right);
        fn sub(left, right) = vsubq_f32(left, right);
        fn mul(left, right) = vmulq_f32(left, right);
        fn min(left, right) = vminnmq_f32(left, right);
        fn max(left, right) = vmaxnmq_f32(left, right);
        fn mul_add(left, right, sum) = vfmaq_f32(sum, left, right);
        fn add_pairs(left, right, sum) = {
            let low = vmull_s16(vget_low_s16(cast(left)), vget_low_s16(cast(right)));
            cast(vaddq_s32(cast(sum), vpaddq_s32(low, vmull_high_s16(cast(left), cast(right)))))
        };
        fn add_quads(left, right, sum) = if DOT {
            add_dot(left, right, sum)
        } else {
            let low = vmull_s8(vget_low_s8(cast(left)), vget_low_s8(cast(right)));
            cast(vpadalq_s16(cast(sum), vpaddq_s16(low, vmull_high_s8(cast(left), cast(right)))))
        };
        fn pair_sums(sums) = vcvtq_f32_s32(cast(sums));
        fn flip(value, signs) = cast(veorq_u32(cast(value), vandq_u32(cast(signs), vdupq_n_u32(1 << 31))));
    }

    intrinsics! {
        fn splat(value: f32) -> Floats = [vdupq_n_f32(value); 2];
        fn total(value: Floats) -> f32 = vaddvq_f32(vaddq_f32(value[0], value[1]));
        fn lowest(value: Floats) -> f32 = vminnmvq_f32(vminnmq_f32(value[0], value[1]));
        fn at_most(left: Floats, right: Floats) -> u32 =
            Self(()).lane_bits(vcleq_f32(left[0], right[0]), vcleq_f32(left[1], right[1]));
        fn sign_bits(value: Floats) -> u32 =
            Self(()).lane_bits(vcltzq_s32(cast(value[0])), vcltzq_s32(cast(value[1])));
        fn hadamard(value: Floats) -> Floats = {
            let [low, high] = value.map(|value| {
                let value = vfmaq_f32(vrev64q_f32(value), value, cast([1.0f32, -1.0, 1.0, -1.0]));
                vfmaq_f32(vextq_f32::<2>(value, value), value, cast([1.0f32, 1.0, -1.0, -1.0]))
            });
            [vaddq_f32(low, high), vsubq_f32(low, high)]
        };
        fn within(bytes: &[u8; BLOCK_ROWS], low: u8, high: u8) -> u64 = {
            let bits: uint8x16_t = cast([0x8040_2010_0804_0201u64; 2]);
            let [first, second, third, fourth] = cast::<_, [uint8x16_t; 4]>(*bytes).map(|bytes| {
                let above = vsubq_u8(bytes, vdupq_n_u8(low));
                vandq_u8(vcleq_u8(above, vdupq_n_u8(high.wrapping_sub(low))), bits)
            });
            let fours = vpaddq_u8(vpaddq_u8(first, second), vpaddq_u8(third, fourth));
            vgetq_lane_u64::<0>(cast(vpaddq_u8(fours, fours)))
        };
        fn sums_from(sums: &Self::Sums, first: usize) -> Floats = [0, 1].map(|half| {
            let words: uint32x4_t = cast(sums[first / 4 % 4 + half][first / 16 % 2]);
            vcvtq_f32_u32(if first < 32 {
                vandq_u32(words, vdupq_n_u32(0xffff))
            } else {
                vshrq_n_u32::<16>(words)
            })
        });
    }

    #[inline(always)]
    fn whole_distance(self, signed: bool, row: &[u8], target: &[i16]) -> u32 {
        let (bytes, wanted) = (row.chunks_exact(8), target.chunks_exact(8));
        let tail = plain_whole_distance(signed, bytes.remainder(), wanted.remainder());
        // SAFETY: each load reads one chunk of 8 values.
        unsafe {
            let (mut low, mut high) = (vdupq_n_s32(0), vdupq_n_s32(0));
            for (bytes, wanted) in bytes.zip(wanted) {
                let bytes = vld1_u8(bytes.as_ptr());
                let words = if signed { vmovl_s8(cast(bytes)) } else { cast(vmovl_u8(bytes)) };
                let difference = vsubq_s16(words, vld1q_s16(wanted.as_ptr()));
                low = vmlal_s16(low, vget_low_s16(difference), vget_low_s16(difference));
                high = vmlal_high_s16(high, difference, difference);
            }
            vaddvq_u32(cast(vaddq_s32(low, high))).wrapping_add(tail)
        }
    }

    #[inline(always)]
    fn look_up<const N: usize>(self, planes: &[u8], tables: [&[u8]; N]) -> [Self::Sums; N] {
        assert!(tables.iter().all(|table| table.len() * 2 >= planes.len()));
        // SAFETY: a pair of planes is 128 bytes, and reads 64 bytes of each table, as just checked.
        unsafe {
            let (nibble, mut sums) = (vdupq_n_u8(0x0f), [[[vdupq_n_u16(0); 2]; 4]; N]);
            for (index, pair) in planes.chunks_exact(PLANE_PAIR).enumerate() {
                let entries = tables.map(|table| vld1q_u8_x4(table.as_ptr().add(index * 64)));
                for quarter in 0..4 {
                    let first = vld1q_u8(pair.as_ptr().add(16 * quarter));
                    let second = vld1q_u8(pair.as_ptr().add(16 * quarter + BLOCK_ROWS));
                    for (entries, sums) in entries.iter().zip(&mut sums) {
                        let bytes: uint16x8_t = cast(vaddq_u8(
                            vaddq_u8(
                                vqtbl1q_u8(entries.0, vandq_u8(first, nibble)),
                                vqtbl1q_u8(entries.1, vshrq_n_u8::<4>(first)),
                            ),
                            vaddq_u8(
                                vqtbl1q_u8(entries.2, vandq_u8(second, nibble)),
                                vqtbl1q_u8(entries.3, vshrq_n_u8::<4>(second)),
                            ),
                        ));
                        let [both, odd] = &mut sums[quarter];
                        (*both, *odd) = (vaddq_u16(*both, bytes), vsraq_n_u16::<8>(*odd, bytes));
                    }
                }
            }
            for [both, odd] in sums.as_flattened_mut() {
                *both = vsubq_u16(*both, vshlq_n_u16::<8>(*odd));
            }
            sums
        }
    }
}

impl<const DOT: bool> Neon<DOT> {
    #[target_feature(enable = "dotprod")]
    fn with_dot<R>(work: impl FnOnce(Self) -> R) -> R {
        work(Self(()))
    }

    intrinsics! {
        fn lane_bits(low: uint32x4_t, high: uint32x4_t) -> u32 = {
            let lanes = vuzp1q_u16(cast(low), cast(high));
            vaddvq_u16(vandq_u16(lanes, cast([1u16, 2, 4, 8, 16, 32, 64, 128]))).into()
        };
    }
}

/// `sdot`, which has no stable intrinsic.
#[inline]
#[target_feature(enable = "dotprod")]
fn add_dot(left: float32x4_t, right: float32x4_t, mut sum: float32x4_t) -> float32x4_t {
    // SAFETY: the function is compiled for the instruction, which touches no memory.
    unsafe {
        asm!(
            "sdot {sum:v}.4s, {left:v}.16b, {right:v}.16b",
            sum = inout(vreg) sum,
            left = in(vreg) left,
            right = in(vreg) right,
            options(pure, nomem, nostack),
        );
    }
    sum
}
