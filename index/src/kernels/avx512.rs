//! AVX-512 (F, BW, DQ and VL, as in Skylake and Zen 4), with VNNI where the CPU has it.

use std::arch::x86_64::*;

use dblsh_common::Dtype;

use super::Loops;
use super::simd::{PLANE_PAIR, Simd, intrinsics};

pub(super) fn loops() -> Option<&'static Loops> {
    static WITH_VNNI: Loops = Loops {
        score: Loops::of::<Avx512<true>>("").score,
        ..Loops::of::<Avx512<false>>("avx512")
    };
    without_vnni()
        .map(|loops| if is_x86_feature_detected!("avx512vnni") { &WITH_VNNI } else { loops })
}

pub(super) fn without_vnni() -> Option<&'static Loops> {
    static LOOPS: Loops = Loops::of::<Avx512<false>>("avx512");
    let present = is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vl")
        && super::avx2::loops().is_some();
    present.then_some(&LOOPS)
}

#[derive(Clone, Copy)]
struct Avx512<const VNNI: bool>(());

impl<const VNNI: bool> Simd for Avx512<VNNI> {
    type Floats = __m512;
    /// The sums of the even bytes, then of the odd ones.
    type Sums = [__m512i; 2];
    const LANES: usize = 16;
    const TILE_ROWS: usize = 12;
    const SCAN_QUERIES: usize = 4;
    const PAIRS_PAY: bool = true;

    #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,popcnt")]
    unsafe fn enabled<R>(work: impl FnOnce(Self) -> R) -> R {
        // SAFETY: with `VNNI`, that is part of the instruction set which the caller vouches for.
        if VNNI { unsafe { Self::with_vnni(work) } } else { work(Self(())) }
    }

    #[inline(always)]
    unsafe fn widen(self, dtype: Dtype, from: *const u8) -> __m512 {
        // SAFETY: the caller vouches for 16 values at `from`.
        unsafe {
            match dtype {
                Dtype::F32 => _mm512_loadu_ps(from.cast()),
                Dtype::F16 => _mm512_cvtph_ps(_mm256_loadu_si256(from.cast())),
                Dtype::U8 => _mm512_cvtepi32_ps(_mm512_cvtepu8_epi32(_mm_loadu_si128(from.cast()))),
                Dtype::I8 => _mm512_cvtepi32_ps(_mm512_cvtepi8_epi32(_mm_loadu_si128(from.cast()))),
            }
        }
    }

    #[inline(always)]
    fn store(self, value: __m512, to: &mut [f32]) {
        to[..16].copy_from_slice(&bytemuck::cast::<_, [f32; 16]>(value));
    }

    intrinsics! {
        fn splat(value: f32) -> __m512 = _mm512_set1_ps(value);
        fn add(left: __m512, right: __m512) -> __m512 = _mm512_add_ps(left, right);
        fn sub(left: __m512, right: __m512) -> __m512 = _mm512_sub_ps(left, right);
        fn mul(left: __m512, right: __m512) -> __m512 = _mm512_mul_ps(left, right);
        fn min(left: __m512, right: __m512) -> __m512 = _mm512_min_ps(left, right);
        fn max(left: __m512, right: __m512) -> __m512 = _mm512_max_ps(left, right);
        fn mul_add(left: __m512, right: __m512, sum: __m512) -> __m512 =
            _mm512_fmadd_ps(left, right, sum);
        fn add_pairs(left: __m512, right: __m512, sum: __m512) -> __m512 = {
            let products = _mm512_madd_epi16(_mm512_castps_si512(left), _mm512_castps_si512(right));
            _mm512_castsi512_ps(_mm512_add_epi32(products, _mm512_castps_si512(sum)))
        };
        fn add_quads(left: __m512, right: __m512, sum: __m512) -> __m512 = {
            let (left, right) = (_mm512_castps_si512(left), _mm512_castps_si512(right));
            _mm512_castsi512_ps(if VNNI {
                _mm512_dpbusd_epi32(_mm512_castps_si512(sum), right, left)
            } else {
                let products = _mm512_madd_epi16(_mm512_maddubs_epi16(right, left), _mm512_set1_epi16(1));
                _mm512_add_epi32(products, _mm512_castps_si512(sum))
            })
        };
        fn pair_sums(sums: __m512) -> __m512 = _mm512_cvtepi32_ps(_mm512_castps_si512(sums));
        fn total(value: __m512) -> f32 = _mm512_reduce_add_ps(value);
        fn lowest(value: __m512) -> f32 = _mm512_reduce_min_ps(value);
        fn at_most(left: __m512, right: __m512) -> u32 =
            _mm512_cmp_ps_mask::<_CMP_LE_OQ>(left, right).into();
        fn flip(value: __m512, signs: __m512) -> __m512 =
            _mm512_xor_ps(value, _mm512_and_ps(signs, _mm512_set1_ps(-0.0)));
        fn sign_bits(value: __m512) -> u32 = _mm512_movepi32_mask(_mm512_castps_si512(value)).into();
        fn hadamard(value: __m512) -> __m512 = {
            let simd = Self(());
            let value = simd.butterfly(0xaaaa, value, _mm512_permute_ps::<0xb1>(value));
            let value = simd.butterfly(0xcccc, value, _mm512_permute_ps::<0x4e>(value));
            let value = simd.butterfly(0xf0f0, value, _mm512_shuffle_f32x4::<0xb1>(value, value));
            simd.butterfly(0xff00, value, _mm512_shuffle_f32x4::<0x4e>(value, value))
        };
        fn within(bytes: &[u8; 64], low: u8, high: u8) -> u64 = {
            let above = _mm512_sub_epi8(bytemuck::cast(*bytes), _mm512_set1_epi8(low as i8));
            _mm512_cmple_epu8_mask(above, _mm512_set1_epi8(high.wrapping_sub(low) as i8))
        };
        fn sums_from(sums: &[__m512i; 2], first: usize) -> __m512 = {
            let words = sums[first / 16 % 2];
            _mm512_cvtepi32_ps(if first < 32 {
                _mm512_and_si512(words, _mm512_set1_epi32(0xffff))
            } else {
                _mm512_srli_epi32::<16>(words)
            })
        };
    }

    #[inline(always)]
    fn whole_distance(self, signed: bool, row: &[u8], target: &[i16]) -> u32 {
        assert_eq!(row.len(), target.len());
        let whole = row.len() / 32 * 32;
        // SAFETY: plain loads stay below `whole`, and the mask keeps the last within the slices.
        unsafe {
            let mut sum = _mm512_setzero_si512();
            for at in (0..whole).step_by(32) {
                let bytes = _mm256_loadu_si256(row.as_ptr().add(at).cast());
                let wanted = _mm512_loadu_si512(target.as_ptr().add(at).cast());
                sum = self.add_squares(signed, bytes, wanted, sum);
            }
            if whole < row.len() {
                let mask = (1 << (row.len() - whole)) - 1;
                let bytes = _mm256_maskz_loadu_epi8(mask, row.as_ptr().add(whole).cast());
                let wanted = _mm512_maskz_loadu_epi16(mask, target.as_ptr().add(whole));
                sum = self.add_squares(signed, bytes, wanted, sum);
            }
            _mm512_reduce_add_epi32(sum) as u32
        }
    }

    #[inline(always)]
    fn look_up<const N: usize>(self, planes: &[u8], tables: [&[u8]; N]) -> [[__m512i; 2]; N] {
        assert!(tables.iter().all(|table| table.len() * 2 >= planes.len()));
        // SAFETY: a pair of planes is 128 bytes, and reads 64 bytes of each table, as just checked.
        unsafe {
            let nibble = _mm512_set1_epi8(0x0f);
            let mut sums = [[_mm512_setzero_si512(); 2]; N];
            for (index, pair) in planes.chunks_exact(PLANE_PAIR).enumerate() {
                let first = _mm512_loadu_si512(pair.as_ptr().cast());
                let second = _mm512_loadu_si512(pair.as_ptr().add(64).cast());
                let picks = [
                    _mm512_and_si512(first, nibble),
                    _mm512_and_si512(_mm512_srli_epi16::<4>(first), nibble),
                    _mm512_and_si512(second, nibble),
                    _mm512_and_si512(_mm512_srli_epi16::<4>(second), nibble),
                ];
                for query in 0..N {
                    let entries = tables[query].as_ptr().add(index * 64).cast::<__m128i>();
                    let mut bytes = _mm512_setzero_si512();
                    for (table, &pick) in picks.iter().enumerate() {
                        let table = _mm512_broadcast_i32x4(_mm_loadu_si128(entries.add(table)));
                        bytes = _mm512_add_epi8(bytes, _mm512_shuffle_epi8(table, pick));
                    }
                    let [both, odd] = &mut sums[query];
                    *both = _mm512_add_epi16(*both, bytes);
                    *odd = _mm512_add_epi16(*odd, _mm512_srli_epi16::<8>(bytes));
                }
            }
            for [both, odd] in &mut sums {
                *both = _mm512_sub_epi16(*both, _mm512_slli_epi16::<8>(*odd));
            }
            sums
        }
    }

    #[inline(always)]
    fn compress(
        self,
        mask: u32,
        value: __m512,
        first: u32,
        values: &mut [f32],
        numbers: &mut [u32],
    ) {
        // SAFETY: `self` proves that the CPU has the instructions, which touch no memory.
        let (value, lanes) = unsafe {
            let lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
            let lanes = _mm512_add_epi32(lanes, _mm512_set1_epi32(first as i32));
            (
                _mm512_maskz_compress_ps(mask as u16, value),
                _mm512_maskz_compress_epi32(mask as u16, lanes),
            )
        };
        self.store(value, values);
        numbers[..16].copy_from_slice(&bytemuck::cast::<_, [u32; 16]>(lanes));
    }
}

impl<const VNNI: bool> Avx512<VNNI> {
    #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,bmi1,popcnt")]
    fn with_vnni<R>(work: impl FnOnce(Self) -> R) -> R {
        work(Self(()))
    }

    intrinsics! {
        fn butterfly(upper: u16, value: __m512, swapped: __m512) -> __m512 =
            _mm512_mask_sub_ps(_mm512_add_ps(value, swapped), upper, swapped, value);
        fn add_squares(signed: bool, bytes: __m256i, wanted: __m512i, sum: __m512i) -> __m512i = {
            let words = if signed { _mm512_cvtepi8_epi16(bytes) } else { _mm512_cvtepu8_epi16(bytes) };
            let difference = _mm512_sub_epi16(words, wanted);
            _mm512_add_epi32(sum, _mm512_madd_epi16(difference, difference))
        };
    }
}
