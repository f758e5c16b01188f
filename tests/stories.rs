//! The steps that the cluster tests are told in.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use dblsh_client::{Client, CollectionOptions, PointId, SearchOptions, Strategy, Vectors};

use crate::workspace::cloud;

/// Only a test that has hung waits this long.
pub(crate) const HUNG: Duration = Duration::from_secs(180);

/// Waits for a condition, looking often.
pub(crate) async fn eventually(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !condition().await {
        assert!(start.elapsed() < HUNG, "it never came true that {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

pub(crate) fn ids(range: Range<u64>) -> Vec<PointId> {
    range.map(PointId).collect()
}

pub(crate) fn exact(k: usize) -> SearchOptions {
    let mut options = SearchOptions::new(k);
    options.strategy = Strategy::Exact;
    options
}

/// Creates the collection `c` with `rows` Gaussian rows, numbered from 0, and returns them.
pub(crate) async fn fill(
    client: &Client,
    (shards, replicas): (u32, u32),
    rows: usize,
    dim: usize,
) -> Vectors {
    let (mut options, vectors) = (CollectionOptions::new(dim), cloud(1, rows, dim));
    (options.shards, options.replicas) = (Some(shards), Some(replicas));
    client.create("c", &options).await.unwrap();
    client.upsert("c", &ids(0..rows as u64), vectors.clone()).await.unwrap();
    vectors
}

pub(crate) async fn await_indexed(client: &Client) {
    eventually("c is indexed", async || client.describe("c").await.unwrap().indexed).await;
}

/// Waits until the cluster's status names no problem.
pub(crate) async fn await_well(client: &Client) {
    eventually("all is well", async || client.status().await.unwrap().problems.is_empty()).await;
}

/// Waits until every replica serves and has applied as much as the others.
pub(crate) async fn await_converged(client: &Client) {
    eventually("all replicas agree", async || {
        client.status().await.unwrap().shards.iter().all(|shard| {
            let first = &shard.replicas[0];
            shard.replicas.iter().all(|it| {
                it.problem.is_empty()
                    && (it.applied_index, it.rows) == (first.applied_index, first.rows)
            })
        })
    })
    .await;
}

/// Every point of a collection.
pub(crate) async fn contents(client: &Client, name: &str) -> BTreeMap<PointId, Vec<f32>> {
    let (mut points, mut next) = (BTreeMap::new(), Some(PointId(0)));
    while let Some(from) = next {
        let page = client.scan(name, from).await.unwrap();
        for (id, vector) in page.ids.iter().zip(page.vectors.to_f32().chunks(page.vectors.dim())) {
            assert!(points.insert(*id, vector.to_vec()).is_none(), "{id} came twice");
        }
        next = page.next;
    }
    points
}

/// The recall that `fast` delivers in `c`, and the share of the rows that it verifies.
pub(crate) async fn recall(client: &Client, queries: &Vectors, k: usize) -> (f64, f64) {
    let found = client.search("c", queries.clone(), &SearchOptions::new(k)).await.unwrap();
    let truth = client.search("c", queries.clone(), &exact(k)).await.unwrap();
    let hits = found
        .neighbours
        .iter()
        .zip(&truth.neighbours)
        .map(|(found, truth)| truth.iter().filter(|row| found.contains(row)).count());
    (
        hits.sum::<usize>() as f64 / (k * queries.len()) as f64,
        found.verified as f64 / truth.verified as f64,
    )
}
