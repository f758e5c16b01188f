//! `fast` delivers the recall asked, whatever the data's shape.

use dblsh_common::{Metric, SearchOptions, Strategy, Vectors};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::{build, search};

const ROWS: usize = 16_000;
const QUERIES: usize = 1_000;

struct Shape {
    dim: usize,
    clusters: usize,
    /// How far apart the clusters are, next to their own width.
    spread: f32,
    scale: f32,
    offset: f32,
    /// The factor between the longest and the shortest that a row is stretched by.
    length_spread: f32,
    metric: Metric,
    /// Whether `fast` should beat the exact scan, and so not fall back on it.
    indexable: bool,
}

const PLAIN: Shape = Shape {
    dim: 96,
    clusters: 80,
    spread: 2.0,
    scale: 1.0,
    offset: 0.0,
    length_spread: 1.0,
    metric: Metric::L2,
    indexable: true,
};

fn check(shape: Shape) {
    let mut random = ChaCha8Rng::seed_from_u64(11);
    let centres: Vec<f32> =
        StandardNormal.sample_iter(&mut random).take(shape.clusters * shape.dim).collect();
    let mut values = Vec::new();
    for row in 0..ROWS + QUERIES {
        let scale = shape.scale * shape.length_spread.powf((row % 101) as f32 / 100.0);
        let centre = &centres[random.random_range(0..shape.clusters) * shape.dim..][..shape.dim];
        let noise = StandardNormal.sample_iter(&mut random);
        values.extend(centre.iter().zip(noise).map(|(centre, noise): (_, f32)| {
            (centre * shape.spread + noise) * scale + shape.offset
        }));
    }
    let all = Vectors::from_f32(shape.dim, &values).unwrap();
    let (rows, queries) = (all.slice(0..ROWS), all.slice(ROWS..ROWS + QUERIES));

    for (shards, k, target) in
        [(1, 1, 0.9), (1, 10, 0.99), (8, 1, 0.99), (8, 10, 0.95), (1, 100, 0.9)]
    {
        let collection = build(&rows, shape.metric, shards);
        let mut options = SearchOptions::new(k);
        options.recall = target;
        let (answers, truth) = (
            collection.search(&queries, &options).unwrap(),
            search(&collection, &queries, k, Strategy::Exact),
        );
        let hits = answers
            .neighbours
            .iter()
            .zip(&truth)
            .map(|(found, truth)| truth.iter().filter(|row| found.contains(row)).count());
        let recall = hits.sum::<usize>() as f64 / (k * QUERIES) as f64;
        assert!(
            recall >= target - 0.01,
            "{shards} shards, k={k}: {recall} for a target of {target}"
        );
        let verified = answers.work.verified as usize / QUERIES;
        assert!(
            verified < ROWS / 10 || !shape.indexable,
            "{shards} shards, k={k}: {verified} rows verified"
        );
    }
}

#[test]
fn plain_clusters() {
    check(PLAIN);
}

#[test]
fn cosine() {
    check(Shape { metric: Metric::Cosine, ..PLAIN });
}

#[test]
fn dot_with_lengths_spread_over_a_factor_of_ten() {
    check(Shape { metric: Metric::Dot, length_spread: 10.0, ..PLAIN });
}

#[test]
fn tiny_values() {
    check(Shape { scale: 1e-6, ..PLAIN });
}

#[test]
fn huge_values() {
    check(Shape { scale: 1e6, ..PLAIN });
}

#[test]
fn a_large_offset() {
    check(Shape { offset: 1e5, ..PLAIN });
}

#[test]
fn tight_clusters_far_apart() {
    check(Shape { spread: 1e4, indexable: false, ..PLAIN });
    check(Shape { spread: 1e3, clusters: 3, dim: 16, indexable: false, ..PLAIN });
}

#[test]
fn very_few_dimensions() {
    for dim in [1, 2, 3] {
        check(Shape { dim, indexable: false, ..PLAIN });
    }
}

#[test]
fn no_structure_at_all() {
    check(Shape { clusters: 1, indexable: false, ..PLAIN });
}
