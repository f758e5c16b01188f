//! Every kernel against the portable one, and the portable one against plain formulas.

use dblsh_common::{Dtype, Metric, Vectors};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

const DTYPES: [Dtype; 4] = [Dtype::F32, Dtype::F16, Dtype::U8, Dtype::I8];

/// Those of this CPU, and the ones that it would get without its instructions for products of bytes.
fn kernels() -> Vec<Kernel> {
    let lesser: [Option<&'static Loops>; _] = [
        #[cfg(target_arch = "x86_64")]
        avx512::without_vnni(),
        #[cfg(target_arch = "aarch64")]
        neon::without_dot(),
    ];
    Kernel::available().into_iter().chain(lesser.into_iter().flatten().map(Kernel)).collect()
}

/// Every remainder of every vector width several times over, then some long ones.
fn lengths() -> impl Iterator<Item = usize> {
    (1..=200).chain([255, 256, 257, 784, 1_023, 16_384])
}

fn floats(random: &mut ChaCha8Rng, count: usize) -> Vec<f32> {
    (0..count).map(|_| random.random_range(-4.0..4.0)).collect()
}

fn rows(random: &mut ChaCha8Rng, dtype: Dtype, dim: usize, count: usize) -> Vectors {
    match dtype {
        Dtype::U8 | Dtype::I8 => {
            Vectors::new(dtype, dim, (0..dim * count).map(|_| random.random()).collect()).unwrap()
        }
        _ => Vectors::from_f32(dim, &floats(random, dim * count)).unwrap().convert(dtype).unwrap(),
    }
}

fn dot(left: &[f32], right: &[f32]) -> f64 {
    left.iter().zip(right).map(|(&left, &right)| f64::from(left) * f64::from(right)).sum()
}

/// Checks each kernel's output against the portable one's, and that against `expected`.
#[track_caller]
fn agree<T: Into<f64>>(expected: &[f64], tolerance: f64, run: impl Fn(Kernel) -> Vec<T>) {
    let run = |kernel| run(kernel).into_iter().map(Into::into).collect::<Vec<f64>>();
    let portable = run(Kernel::named("portable").unwrap());
    let others = kernels().into_iter().map(|kernel| (kernel.name(), run(kernel)));
    for (name, values) in others.chain([("the formula", expected.to_vec())]) {
        assert_eq!(values.len(), portable.len(), "{name}");
        for (index, (value, reference)) in values.iter().zip(&portable).enumerate() {
            assert!(
                (value - reference).abs() <= tolerance,
                "{name}, value {index}: {value} against {reference}"
            );
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn distances_agree(seed: u64) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        for (dim, dtype) in lengths().flat_map(|dim| DTYPES.map(|dtype| (dim, dtype))) {
            let stored = rows(random, dtype, dim, 3);
            for (query_type, weights) in [(dtype, &[][..]), (Dtype::F32, &[]), (dtype, &[0.5, 3.0, 1.0])] {
                let (packed, query) = (Packed::of(&stored, weights), rows(random, query_type, dim, 1).to_f32());
                let expected = [2, 0].map(|row| {
                    let values = stored.select(&[row]).to_f32();
                    let gaps: Vec<f32> = values.iter().zip(&query).map(|(value, query)| value * packed.weight(row) - query).collect();
                    dot(&gaps, &gaps)
                });
                let whole = query_type.size() == 1 && weights.is_empty();
                agree(&expected, if whole { 0.0 } else { 2e-5 * expected[0].max(expected[1]) }, |kernel| {
                    let mut out = Vec::new();
                    kernel.measure(&packed, &[2, 0], &PreparedQuery::new(Metric::L2, query.clone()), &mut out);
                    out
                });
            }
        }
    }

    #[test]
    fn placements_agree(seed: u64) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        for (dim, dtype) in lengths().flat_map(|dim| DTYPES.map(|dtype| (dim, dtype))) {
            let (stored, centre, origin) = (rows(random, dtype, dim, 1), floats(random, dim), floats(random, dim));
            let values = stored.to_f32();
            let placed: Vec<f32> = (0..dim).map(|axis| (values[axis] * 0.3 - centre[axis]) * 0.25 - origin[axis]).collect();
            let expected: Vec<f64> = placed.iter().map(|&value| value.into()).chain([1.0]).collect();
            agree(&expected, 2e-5, |kernel| {
                let (mut out, how) = (vec![0.0; dim], FrameMap { centre: &centre, scale: 0.25, origin: &origin });
                let square = kernel.place(&Packed::of(&stored, &[0.3]), 0, &how, &mut out);
                out.push(square / dot(&placed, &placed) as f32);
                out
            });
        }
    }

    #[test]
    fn products_agree(seed: u64) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        for dim in lengths() {
            let (count, width) = (1 + dim % 19, 1 + dim % 67);
            let (left, right) = (floats(random, count * dim), floats(random, width * dim));
            let expected: Vec<f64> = left.chunks(dim).flat_map(|left| right.chunks(dim).map(|right| dot(left, right))).collect();
            let (values, tolerance) = (Panel::pack(dim, &right), 1e-5 * dim as f64);
            let panel = Panel { dim, values: &values };
            agree(&expected, tolerance, |kernel| {
                let mut out = vec![f32::NAN; count * panel.width()];
                kernel.multiply(&left, &panel, &mut out);
                out.chunks(panel.width()).flat_map(|row| row[..width].to_vec()).collect()
            });
            agree(&expected[..width], tolerance, |kernel| {
                let mut out = Vec::new();
                kernel.dots(&right, &(0..width as u32).collect::<Vec<_>>(), &left[..dim], &mut out);
                out
            });
            if dim % 16 == 0 {
                agree(&expected[..width / 4 * 4], tolerance, |kernel| {
                    let mut out = vec![0.0; width / 4 * 4];
                    kernel.dots_with_first(&right, &left[..dim], &mut out);
                    out
                });
            }
            let expected: Vec<f64> = (0..dim).map(|axis| f64::from(left[axis] - 3.0 * right[axis])).collect();
            agree(&expected, 1e-5, |kernel| {
                let mut sum = left[..dim].to_vec();
                kernel.accumulate(&mut sum, &right, -3.0);
                sum
            });
        }
    }

    #[test]
    fn products_of_pairs_are_exact(seed: u64) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        for dim in lengths() {
            let (count, width) = (1 + dim % 19, 1 + dim % 67);
            let mut eighths = |count: usize, most: i16| -> Vec<f32> {
                let extreme = std::iter::repeat_n(most, dim);
                let others = (dim..count * dim).map(|_| random.random_range(-most..=most));
                extreme.chain(others).map(|whole| f32::from(whole) / 8.0).collect()
            };
            let (left, right) = (eighths(count, 255), eighths(width, 514));
            let expected: Vec<f64> = left.chunks(dim).flat_map(|left| right.chunks(dim).map(|right| f64::from(dot(left, right) as f32))).collect();
            agree(&expected, 0.0, |kernel| {
                let (mut rows, mut columns) = (vec![f32::NAN; 9], Vec::new());
                kernel.pair_up(&left, dim, 8.0, &mut rows);
                kernel.pair_up(&right, dim, 8.0, &mut columns);
                let values = Panel::pack(dim.div_ceil(2), &columns);
                let panel = Panel { dim: dim.div_ceil(2), values: &values };
                let mut out = vec![f32::NAN; count * panel.width()];
                kernel.multiply_pairs(&rows, &panel, 1.0 / 64.0, &mut out);
                out.chunks(panel.width()).flat_map(|row| row[..width].to_vec()).collect()
            });
        }
    }

    #[test]
    fn scores_of_bytes_agree(seed: u64) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        for dim in lengths() {
            let (count, width) = (1 + dim % 29, 1 + dim % 67);
            let (points, mut centres) = (floats(random, count * dim), floats(random, width * dim));
            let (origin, rounded) = (floats(random, dim), ByteCentres::round(dim, &mut centres));
            let round = |kernel: Kernel| {
                let mut rows = ByteRows::default();
                points.chunks(dim).for_each(|point| kernel.round(point, &origin, &mut rows));
                rows
            };
            let offsets: Vec<f32> = points.iter().zip(origin.iter().cycle()).map(|(value, origin)| value - origin).collect();
            let restored = |kernel: Kernel| {
                let (rows, mut sums) = (round(kernel), vec![0.0; count * dim]);
                sums.chunks_mut(dim).enumerate().for_each(|(row, sum)| kernel.add_row(sum, &rows, row));
                sums
            };
            // An offset is at most 8, and a step at most a 63rd of that.
            agree(&Vec::from_iter(offsets.iter().map(|&value| f64::from(value))), 0.13, restored);

            for kernel in kernels() {
                let starts: Vec<u32> = (0..count).map(|row| (row * rounded.padded_len()) as u32).collect();
                let (mut values, scratch) = (vec![f32::NAN; count * rounded.padded_len()], &mut Vec::new());
                let mut out = Scores { biases: &rounded.squares, unit: 0.5, starts: &starts, values: &mut values, scratch };
                kernel.score(&round(kernel), 0..count, &rounded, &mut out);
                let restored = restored(kernel);
                for (scores, (offset, restored)) in values.chunks(rounded.padded_len()).zip(offsets.chunks(dim).zip(restored.chunks(dim))) {
                    for (&score, centre) in scores.iter().zip(centres.chunks(dim)) {
                        let expected = 0.5 * (dot(offset, offset) + dot(centre, centre)) - dot(restored, centre);
                        prop_assert!((f64::from(score) - expected).abs() < 1e-3 * dim as f64, "{kernel:?}, {dim}: {score} against {expected}");
                    }
                    prop_assert!(scores[width..].iter().all(|&score| score == f32::INFINITY));
                }
            }
        }
    }

    #[test]
    fn selections_agree(seed: u64) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        for length in lengths() {
            // Coarse values make ties.
            let values: Vec<f32> = floats(random, length).iter().map(|value| (value * 8.0).round()).collect();
            let (limits, least) = (floats(random, length), random.random_range(1..=length));
            let mut sorted = values.clone();
            sorted.sort_by(f32::total_cmp);
            let within: Vec<u32> = (0..length as u32).filter(|&index| values[index as usize] <= sorted[least - 1]).collect();
            let exceeding: Vec<u32> = (0..length as u32).filter(|&index| limits[index as usize] + 2.0 <= values[index as usize]).collect();
            for kernel in kernels() {
                let (limit, mut found) = (kernel.threshold(&values, least, least), Vec::new());
                prop_assert_eq!(kernel.count_at_most(&values, limit), within.len());
                kernel.find_at_most(&values, limit, &mut found);
                prop_assert_eq!(&std::mem::take(&mut found), &within);
                kernel.find_exceeding(&values, &limits, 2.0, &mut found);
                prop_assert_eq!(&found, &exceeding);

                let mut padded = values.clone();
                padded.resize(length.next_multiple_of(16), f32::INFINITY);
                kernel.smallest(&padded, least, &mut found);
                prop_assert_eq!(&found, &within);
                kernel.smallest(&padded, length + 1, &mut found);
                prop_assert_eq!(found.len(), length);
                prop_assert_eq!(Some(kernel.least(&padded)), values.iter().position(|&value| value == sorted[0]));
            }
        }
    }

    #[test]
    fn rotations_and_signs_agree(seed: u64) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        for length in (4..=11).map(|power| 1usize << power) {
            let (values, centre) = (floats(random, length), floats(random, length));
            let signs: Vec<f32> = floats(random, length).iter().map(|value| value.signum()).collect();
            let entry = |row: usize, column: usize| if (row & column).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 };
            let row = |row| (0..length).map(|column| entry(row, column) * f64::from(values[column] * signs[column])).sum();
            agree(&(0..length).map(row).collect::<Vec<f64>>(), 1e-3, |kernel| {
                let mut rotated = values.clone();
                kernel.rotate(&mut rotated, &signs);
                rotated
            });

            let both = [&values[..], &centre].concat();
            let turned = |sign: f32| values.iter().zip(&centre).map(move |(left, right)| f64::from(left + sign * right) / 2f64.sqrt());
            agree(&Vec::from_iter(turned(1.0).chain(turned(-1.0))), 1e-5, |kernel| {
                let mut mixed = both.clone();
                kernel.mix_halves(&mut mixed);
                mixed
            });

            let signs: Vec<f32> = values.iter().map(|value| value.signum()).collect();
            let byte = |signs: &[f32]| (0..8).filter(|&bit| signs[bit] < 0.0).map(|bit| f64::from(1 << bit)).sum();
            let expected: Vec<f64> = signs.chunks(8).map(byte).chain([dot(&signs, &values), dot(&signs, &centre)]).collect();
            agree(&expected, 0.01, |kernel| {
                let mut bytes = vec![0; length / 8];
                let (own, central) = kernel.take_signs(&values, &centre, &mut bytes);
                bytes.into_iter().map(f32::from).chain([own, central]).collect()
            });
        }
    }

    #[test]
    fn scans_agree(seed: u64) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        for bits in (16..=1024).step_by(16).chain([1_536, 4_096]) {
            let queries: Vec<Vec<f32>> = (0..1 + bits / 16 % 7).map(|_| floats(random, bits)).collect();
            let planes: Vec<u8> = (0..bits / 8 * BLOCK_ROWS).map(|_| random.random()).collect();
            let (factors, live) = (floats(random, 2 * BLOCK_ROWS), random.random::<u64>());
            let block = [&planes[..], bytemuck::cast_slice(&factors)].concat();
            let leaf = CodeBlocks { blocks: &block, bits, live: &[live], first: 100, unit: 0.25 };
            let estimate = |query: &[f32], row: usize| {
                let sign = |bit: usize| 1.0 - 2.0 * f32::from(planes[bit / 8 * BLOCK_ROWS + block_slot(row)] >> (bit % 8) & 1);
                let product = dot(&(0..bits).map(sign).collect::<Vec<_>>(), query);
                7.0 + 0.25 * (f64::from(factors[row]) - f64::from(factors[BLOCK_ROWS + row]) * product)
            };
            let live_rows = || (0..BLOCK_ROWS).filter(|row| live >> row & 1 == 1);
            let scan = |kernel: Kernel, tabulating: Kernel| -> Vec<f32> {
                let tables: Vec<Table> = queries.iter().map(|query| tabulating.tabulate(query)).collect();
                let visits: Vec<Visit> = (0..queries.len() as u32).map(|query| Visit { query, distance: 7.0, margin: 0.0 }).collect();
                let mut lists: Vec<Candidates> = queries.iter().map(|_| Candidates::new(64, f32::INFINITY)).collect();
                kernel.scan(&leaf, &visits, &tables, &mut lists);
                assert!(lists.iter().all(|list| list.rows().iter().copied().eq(live_rows().map(|row| 100 + row as u32))));
                lists.iter().flat_map(|list| list.estimates().to_vec()).collect()
            };
            // Table entries are rounded to steps of at most 0.5, and the errors add up as a random walk.
            let expected: Vec<f64> = queries.iter().flat_map(|query| live_rows().map(|row| estimate(query, row))).collect();
            agree(&expected, 0.8 * (bits as f64 / 4.0).sqrt(), |kernel| scan(kernel, kernel));
            // On the same tables, only the rounding of floats is left.
            let portable = Kernel::named("portable").unwrap();
            let expected: Vec<f64> = scan(portable, portable).into_iter().map(f64::from).collect();
            agree(&expected, 2e-3, |kernel| scan(kernel, portable));
        }
    }
}

#[test]
fn distances_too_small_to_square_keep_their_digits() {
    let stored = Vectors::from_f32(17, &[3e-30; 17]).unwrap();
    for kernel in kernels() {
        let mut out = Vec::new();
        kernel.measure(
            &Packed::of(&stored, &[]),
            &[0],
            &PreparedQuery::new(Metric::L2, vec![1e-30; 17]),
            &mut out,
        );
        assert!((out[0] / (17.0 * 4e-60) - 1.0).abs() < 1e-5, "{kernel:?}: {out:?}");
    }
}
