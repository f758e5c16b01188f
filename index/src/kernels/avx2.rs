//! AVX2, with FMA and F16C.

use std::arch::x86_64::*;

use dblsh_common::Dtype;

use super::Loops;
use super::simd::{PLANE_PAIR, Simd, intrinsics, plain_whole_distance};

pub(super) fn loops() -> Option<&'static Loops> {
    static LOOPS: Loops = Loops::of::<Avx2>("avx2");
    let present = is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("fma")
        && is_x86_feature_detected!("f16c")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("popcnt");
    present.then_some(&LOOPS)
}

/// For each mask, the numbers of its set bits, a byte each.
static CHOSEN_LANES: [u64; 256] = {
    let (mut table, mut mask) = ([0; 256], 1);
    while mask < 256 {
        table[mask] = table[mask & (mask - 1)] << 8 | mask.trailing_zeros() as u64;
        mask += 1;
    }
    table
};

#[derive(Clone, Copy)]
struct Avx2(());

impl Simd for Avx2 {
    type Floats = __m256;
    /// For each half of a plane: the sums of its even bytes, then of its odd ones.
    type Sums = [[__m256i; 2]; 2];
    const LANES: usize = 8;
    const TILE_ROWS: usize = 6;
    const SCAN_QUERIES: usize = 4;
    const PAIRS_PAY: bool = true;

    #[target_feature(enable = "avx2,fma,f16c,bmi1,popcnt")]
    unsafe fn enabled<R>(work: impl FnOnce(Self) -> R) -> R {
        work(Self(()))
    }

    #[inline(always)]
    unsafe fn widen(self, dtype: Dtype, from: *const u8) -> __m256 {
        // SAFETY: the caller vouches for 8 values at `from`.
        unsafe {
            match dtype {
                Dtype::F32 => _mm256_loadu_ps(from.cast()),
                Dtype::F16 => _mm256_cvtph_ps(_mm_loadu_si128(from.cast())),
                Dtype::U8 => _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_loadl_epi64(from.cast()))),
                Dtype::I8 => _mm256_cvtepi32_ps(_mm256_cvtepi8_epi32(_mm_loadl_epi64(from.cast()))),
            }
        }
    }

    #[inline(always)]
    fn store(self, value: __m256, to: &mut [f32]) {
        to[..8].copy_from_slice(&bytemuck::cast::<_, [f32; 8]>(value));
    }

    intrinsics! {
        fn splat(value: f32) -> __m256 = _mm256_set1_ps(value);
        fn add(left: __m256, right: __m256) -> __m256 = _mm256_add_ps(left, right);
        fn sub(left: __m256, right: __m256) -> __m256 = _mm256_sub_ps(left, right);
        fn mul(left: __m256, right: __m256) -> __m256 = _mm256_mul_ps(left, right);
        fn min(left: __m256, right: __m256) -> __m256 = _mm256_min_ps(left, right);
        fn max(left: __m256, right: __m256) -> __m256 = _mm256_max_ps(left, right);
        fn mul_add(left: __m256, right: __m256, sum: __m256) -> __m256 =
            _mm256_fmadd_ps(left, right, sum);
        fn add_pairs(left: __m256, right: __m256, sum: __m256) -> __m256 = {
            let products = _mm256_madd_epi16(_mm256_castps_si256(left), _mm256_castps_si256(right));
            _mm256_castsi256_ps(_mm256_add_epi32(products, _mm256_castps_si256(sum)))
        };
        fn add_quads(left: __m256, right: __m256, sum: __m256) -> __m256 = {
            let pairs = _mm256_maddubs_epi16(_mm256_castps_si256(right), _mm256_castps_si256(left));
            let products = _mm256_madd_epi16(pairs, _mm256_set1_epi16(1));
            _mm256_castsi256_ps(_mm256_add_epi32(products, _mm256_castps_si256(sum)))
        };
        fn pair_sums(sums: __m256) -> __m256 = _mm256_cvtepi32_ps(_mm256_castps_si256(sums));
        fn total(value: __m256) -> f32 = {
            let four = _mm_add_ps(_mm256_castps256_ps128(value), _mm256_extractf128_ps::<1>(value));
            let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
            _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)))
        };
        fn lowest(value: __m256) -> f32 = {
            let four = _mm_min_ps(_mm256_castps256_ps128(value), _mm256_extractf128_ps::<1>(value));
            let two = _mm_min_ps(four, _mm_movehl_ps(four, four));
            _mm_cvtss_f32(_mm_min_ss(two, _mm_movehdup_ps(two)))
        };
        fn at_most(left: __m256, right: __m256) -> u32 =
            _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LE_OQ>(left, right)) as u32;
        fn flip(value: __m256, signs: __m256) -> __m256 =
            _mm256_xor_ps(value, _mm256_and_ps(signs, _mm256_set1_ps(-0.0)));
        fn sign_bits(value: __m256) -> u32 = _mm256_movemask_ps(value) as u32;
        fn hadamard(value: __m256) -> __m256 = {
            let signs = _mm256_setr_ps(1.0, -1.0, 1.0, -1.0, 1.0, -1.0, 1.0, -1.0);
            let value = _mm256_fmadd_ps(value, signs, _mm256_permute_ps::<0xb1>(value));
            let signs = _mm256_setr_ps(1.0, 1.0, -1.0, -1.0, 1.0, 1.0, -1.0, -1.0);
            let value = _mm256_fmadd_ps(value, signs, _mm256_permute_ps::<0x4e>(value));
            let signs = _mm256_setr_ps(1.0, 1.0, 1.0, 1.0, -1.0, -1.0, -1.0, -1.0);
            _mm256_fmadd_ps(value, signs, _mm256_permute2f128_ps::<1>(value, value))
        };
        fn within(bytes: &[u8; 64], low: u8, high: u8) -> u64 = {
            let (low, high) = (_mm256_set1_epi8(low as i8), _mm256_set1_epi8(high as i8));
            let mut bits = 0;
            for half in bytemuck::cast::<_, [__m256i; 2]>(*bytes).into_iter().rev() {
                let held = _mm256_min_epu8(_mm256_max_epu8(half, low), high);
                let same = _mm256_movemask_epi8(_mm256_cmpeq_epi8(held, half));
                bits = bits << 32 | u64::from(same as u32);
            }
            bits
        };
        fn sums_from(sums: &[[__m256i; 2]; 2], first: usize) -> __m256 = {
            let words = sums[first / 8 % 2][first / 16 % 2];
            _mm256_cvtepi32_ps(if first < 32 {
                _mm256_and_si256(words, _mm256_set1_epi32(0xffff))
            } else {
                _mm256_srli_epi32::<16>(words)
            })
        };
    }

    #[inline(always)]
    fn compress(
        self,
        mask: u32,
        value: __m256,
        first: u32,
        values: &mut [f32],
        numbers: &mut [u32],
    ) {
        let lanes = CHOSEN_LANES[mask as usize % 256] as i64;
        // SAFETY: `self` proves that the CPU has the instructions, which touch no memory.
        let (chosen, counted) = unsafe {
            let lanes = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(lanes));
            let first = _mm256_set1_epi32(first as i32);
            (_mm256_permutevar8x32_ps(value, lanes), _mm256_add_epi32(lanes, first))
        };
        self.store(chosen, values);
        numbers[..8].copy_from_slice(&bytemuck::cast::<_, [u32; 8]>(counted));
    }

    #[inline(always)]
    fn whole_distance(self, signed: bool, row: &[u8], target: &[i16]) -> u32 {
        let (bytes, wanted) = (row.chunks_exact(16), target.chunks_exact(16));
        let tail = plain_whole_distance(signed, bytes.remainder(), wanted.remainder());
        // SAFETY: each load reads one chunk of 16 values.
        let sum = unsafe {
            let mut sum = _mm256_setzero_si256();
            for (bytes, wanted) in bytes.zip(wanted) {
                let bytes = _mm_loadu_si128(bytes.as_ptr().cast());
                let words =
                    if signed { _mm256_cvtepi8_epi16(bytes) } else { _mm256_cvtepu8_epi16(bytes) };
                let difference =
                    _mm256_sub_epi16(words, _mm256_loadu_si256(wanted.as_ptr().cast()));
                sum = _mm256_add_epi32(sum, _mm256_madd_epi16(difference, difference));
            }
            sum
        };
        bytemuck::cast::<_, [u32; 8]>(sum).into_iter().fold(tail, u32::wrapping_add)
    }

    #[inline(always)]
    fn look_up<const N: usize>(self, planes: &[u8], tables: [&[u8]; N]) -> [Self::Sums; N] {
        let (lower, upper) =
            (self.look_up_half(0, planes, tables), self.look_up_half(32, planes, tables));
        std::array::from_fn(|query| [lower[query], upper[query]])
    }
}

impl Avx2 {
    /// [`Simd::look_up`] for the 32 bytes of each plane that start at `half`.
    #[inline(always)]
    fn look_up_half<const N: usize>(
        self,
        half: usize,
        planes: &[u8],
        tables: [&[u8]; N],
    ) -> [[__m256i; 2]; N] {
        assert!(half <= 32 && tables.iter().all(|table| table.len() * 2 >= planes.len()));
        // SAFETY: a pair of planes is 128 bytes, and reads 64 bytes of each table, as just checked.
        unsafe {
            let nibble = _mm256_set1_epi8(0x0f);
            let mut sums = [[_mm256_setzero_si256(); 2]; N];
            for (index, pair) in planes.chunks_exact(PLANE_PAIR).enumerate() {
                let first = _mm256_loadu_si256(pair.as_ptr().add(half).cast());
                let second = _mm256_loadu_si256(pair.as_ptr().add(half + 64).cast());
                let picks = [
                    _mm256_and_si256(first, nibble),
                    _mm256_and_si256(_mm256_srli_epi16::<4>(first), nibble),
                    _mm256_and_si256(second, nibble),
                    _mm256_and_si256(_mm256_srli_epi16::<4>(second), nibble),
                ];
                for query in 0..N {
                    let entries = tables[query].as_ptr().add(index * 64).cast::<__m128i>();
                    let mut bytes = _mm256_setzero_si256();
                    for (table, &pick) in picks.iter().enumerate() {
                        let table =
                            _mm256_broadcastsi128_si256(_mm_loadu_si128(entries.add(table)));
                        bytes = _mm256_add_epi8(bytes, _mm256_shuffle_epi8(table, pick));
                    }
                    let [both, odd] = &mut sums[query];
                    *both = _mm256_add_epi16(*both, bytes);
                    *odd = _mm256_add_epi16(*odd, _mm256_srli_epi16::<8>(bytes));
                }
            }
            for [both, odd] in &mut sums {
                *both = _mm256_sub_epi16(*both, _mm256_slli_epi16::<8>(*odd));
            }
            sums
        }
    }
}
