//! Each query of `fast` stops on its own evidence, within its cap, and finds its own copy.

use std::sync::Arc;

use dblsh_common::{Dtype, IndexSettings, Metric, PointId, Vectors};
use dblsh_index::{AdaptivePlan, HashFamily, Plan, ShardIndex};

use crate::{cloud, gaussians, ids, recall};

const ROWS: usize = 40_000;

fn shard(rows: &Vectors, metric: Metric) -> ShardIndex {
    let family = HashFamily::new(IndexSettings::new(rows.dim(), rows.dtype(), metric)).unwrap();
    ShardIndex::build(Arc::new(family), &ids(rows.len()), rows).unwrap()
}

fn plan(effort: f64, budget: usize) -> Plan {
    Plan::Adaptive(AdaptivePlan::new(effort, budget))
}

/// Rows of 64 dimensions that lie along 12 of them.
fn flat(seed: u64, rows: usize) -> Vectors {
    let values = gaussians(seed, rows * 64).into_iter().enumerate();
    let values = values.map(|(at, value)| if at % 64 < 12 { value } else { 0.02 * value });
    Vectors::from_f32(64, &Vec::from_iter(values)).unwrap()
}

#[test]
fn hard_queries_get_more_work_than_easy_ones_and_none_more_than_its_cap() {
    let rows = flat(1, ROWS);
    let shard = shard(&rows, Metric::L2);
    let work =
        |queries: &Vectors, budget| shard.search(queries, 1, &plan(1.0, budget)).unwrap().work;
    let [copies, alike, unlike] =
        [rows.slice(0..100), flat(2, 100), cloud(3, 100, 64)].map(|queries| work(&queries, 400));
    assert!(
        copies.scanned < alike.scanned && 2 * alike.scanned < unlike.scanned,
        "{copies:?} {alike:?} {unlike:?}"
    );
    assert!(copies.verified < alike.verified && 2 * alike.verified < unlike.verified);
    for budget in [1, 11, 12, 40] {
        assert!((0..20).all(|seed| work(&cloud(seed, 1, 64), budget).verified <= budget as u64));
    }
}

#[test]
fn more_effort_finds_more_and_no_answer_depends_on_the_other_queries() {
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        let (shard, queries) = (shard(&flat(1, ROWS), metric), flat(2, 200));
        let recalls = [0.25, 1.0, 6.0].map(|effort| recall(&shard, &queries, &plan(effort, 500)));
        assert!(recalls.is_sorted() && recalls[0] < 0.95 && recalls[2] > 0.995, "{recalls:?}");
        let search = |queries: &Vectors| shard.search(queries, 10, &plan(1.0, 500)).unwrap();
        assert_eq!(search(&queries).neighbours[7], search(&queries.slice(7..8)).neighbours[0]);
    }
}

#[test]
fn every_stored_vector_finds_itself_or_a_copy_at_the_least_effort() {
    // Without structure, many rows lie far from their own leaf's centre.
    let floats = Vec::from_iter(gaussians(1, 10_000 * 32).iter().map(|it| (20.0 * it).round()));
    let queries = Vectors::from_f32(32, &floats.repeat(2)).unwrap();
    for (metric, dtype) in
        [(Metric::L2, Dtype::F32), (Metric::L2, Dtype::I8), (Metric::Cosine, Dtype::F16)]
    {
        let mut shard = shard(&queries.clone().convert(dtype).unwrap(), metric);
        shard.delete(&Vec::from_iter((0..5_000).map(PointId)));
        let answers = shard.search(&queries, 1, &plan(0.0625, 1)).unwrap();
        for (query, found) in answers.neighbours.iter().enumerate() {
            let id = found[0].id.0 as usize;
            assert!(id >= 5_000 && id % 10_000 == query % 10_000, "{metric}: {query} found {id}");
        }
    }
}
