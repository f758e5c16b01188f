//! Answers that have to be exactly right.

use dblsh_common::{Dtype, Metric, Neighbour, PointId, Strategy, Vectors};
use proptest::prelude::{Just, ProptestConfig, prop_assert, prop_assert_eq, prop_oneof, proptest};
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{build, search};

const STRATEGIES: [Strategy; 3] = [Strategy::Fast, Strategy::Paper, Strategy::Exact];

/// Every row by distance, from the definitions, in `f64`.
fn naive(rows: &Vectors, query: &[f32], metric: Metric) -> Vec<Neighbour> {
    let sum = |left: &[f32], right: &[f32], term: fn(f64, f64) -> f64| -> f64 {
        left.iter().zip(right).map(|(&left, &right)| term(left.into(), right.into())).sum()
    };
    let dot = |left: &[f32], right: &[f32]| sum(left, right, |left, right| left * right);
    let distance = |row: &[f32]| match metric {
        Metric::Cosine => 1.0 - dot(row, query) / (dot(row, row) * dot(query, query)).sqrt(),
        _ => sum(row, query, |left, right| (left - right).powi(2)).sqrt(),
    };
    let values = rows.to_f32();
    let all = values
        .chunks(rows.dim())
        .zip(0..)
        .map(|(row, id)| Neighbour { id: PointId(id), distance: distance(row) });
    let mut all: Vec<Neighbour> = all.collect();
    all.sort_by(Neighbour::order);
    all
}

/// Small whole numbers from `offset + 1` up, times `scale`: exact in every type, and full of ties.
fn lattice(seed: u64, rows: usize, dim: usize, (offset, scale): (f32, f32)) -> Vectors {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let values: Vec<f32> = (0..rows * dim)
        .map(|_| (offset + f32::from(random.random_range(1..20u8))) * scale)
        .collect();
    Vectors::from_f32(dim, &values).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 60,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn exact_over_any_sharding_is_a_naive_scan(
        seed in 0..1_000u64,
        rows in prop_oneof![0..20usize, 300..900usize],
        queries in prop_oneof![Just(1usize), 6..40usize],
        dim in 1..70usize,
        k in 1..60usize,
        shards in 1..40u32,
        (dtype, placing) in select(vec![
            (Dtype::U8, (230.0, 1.0)),
            (Dtype::I8, (-21.0, 1.0)),
            (Dtype::F16, (0.0, 0.25)),
            (Dtype::F32, (0.0, 1.0)),
            (Dtype::F32, (1e6, 2f32.powi(30))),
            (Dtype::F32, (0.0, 2f32.powi(-100))),
        ]),
    ) {
        let rows = lattice(seed, rows, dim, placing).convert(dtype).unwrap();
        let queries = lattice(seed + 1, queries, dim, placing);
        let found = search(&build(&rows, Metric::L2, shards), &queries, k, Strategy::Exact);
        for (found, query) in found.iter().zip(queries.to_f32().chunks(dim)) {
            prop_assert_eq!(&found[..], &naive(&rows, query, Metric::L2)[..k.min(rows.len())]);
        }

        // Cosine rounds, so rows that all but tie may swap.
        let found = search(&build(&rows, Metric::Cosine, shards), &queries, k, Strategy::Exact);
        for (found, query) in found.iter().zip(queries.to_f32().chunks(dim)) {
            let all = naive(&rows, query, Metric::Cosine);
            prop_assert_eq!(found.len(), k.min(rows.len()));
            for (found, expected) in found.iter().zip(&all) {
                let own = all.iter().find(|row| row.id == found.id).unwrap();
                let tolerance = 1e-6 * expected.distance.abs().sqrt() + 1e-13;
                prop_assert!((found.distance - expected.distance).abs() <= tolerance, "{found:?} {expected:?}");
                prop_assert!((found.distance - own.distance).abs() <= tolerance, "{found:?} {own:?}");
            }
        }
    }
}

#[test]
fn bytes_are_searched_exactly_by_queries_that_are_not_bytes() {
    let (mut random, dim) = (ChaCha8Rng::seed_from_u64(1), 33);
    for dtype in [Dtype::U8, Dtype::I8] {
        let bytes = (0..2_000 * dim).map(|_| random.random()).collect();
        let rows = Vectors::new(dtype, dim, bytes).unwrap();
        let collection = build(&rows, Metric::L2, 1);
        // Whole numbers, halves, and a whole number beyond 16 bits.
        for (placing, first) in [((-10.0, 30.0), 0.0), ((0.5, 1.0), 0.0), ((0.0, 1.0), 40_000.0)] {
            let mut values = lattice(2, 9, dim, placing).to_f32();
            values.iter_mut().step_by(dim).for_each(|value| *value = first);
            let queries = Vectors::from_f32(dim, &values).unwrap();
            let found = search(&collection, &queries, 5, Strategy::Exact);
            for (found, query) in found.iter().zip(values.chunks(dim)) {
                let ids = |rows: &[Neighbour]| Vec::from_iter(rows.iter().map(|row| row.id));
                let expected = naive(&rows, query, Metric::L2);
                assert_eq!(ids(found), ids(&expected[..5]), "{dtype:?}, {placing:?}");
            }
        }
    }
}

#[test]
fn k_above_the_rows_returns_them_all_whatever_shards_are_empty() {
    let query = lattice(9, 1, 3, (0.0, 1.0));
    for (count, shards) in [(0, 1), (0, 8), (1, 8), (5, 64), (700, 3)] {
        let rows = lattice(1, count, 3, (0.0, 1.0));
        for strategy in STRATEGIES {
            let found = search(&build(&rows, Metric::L2, shards), &query, 1_000, strategy);
            assert_eq!(
                found,
                [naive(&rows, &query.to_f32(), Metric::L2)],
                "{count} rows, {strategy}"
            );
        }
    }
}

#[test]
fn among_20_000_copies_the_smallest_ids_win() {
    let copy = lattice(1, 1, 24, (0.0, 1.0));
    let rows = copy.select(&[0; 20_000]);
    let mut queries = lattice(2, 7, 24, (0.0, 1.0));
    queries.append(&copy).unwrap();
    for shards in [1, 8] {
        let collection = build(&rows, Metric::L2, shards);
        for strategy in STRATEGIES {
            for (found, query) in
                search(&collection, &queries, 10, strategy).iter().zip(queries.to_f32().chunks(24))
            {
                assert_eq!(
                    found[..],
                    naive(&rows, query, Metric::L2)[..10],
                    "{shards} shards, {strategy}"
                );
            }
        }
    }
}

#[test]
fn one_wild_row_or_query_spoils_nothing() {
    let mut rows = lattice(1, 3_000, 8, (0.0, 2f32.powi(-60)));
    let wild = lattice(3, 1, 8, (0.0, 2f32.powi(50)));
    rows.append(&wild).unwrap();
    let mut queries = rows.slice(0..9);
    queries.append(&wild).unwrap();
    let collection = build(&rows, Metric::L2, 2);
    for strategy in STRATEGIES {
        let nearest: Vec<f64> = search(&collection, &queries, 1, strategy)
            .iter()
            .map(|found| found[0].distance)
            .collect();
        assert_eq!(nearest, [0.0; 10], "{strategy}");
    }
}
