//! The whole engine in one process: shards, calibration, budget split and merge.

mod exact;
mod filters;
mod pages_and_groups;
mod recall;

use dblsh_common::{IndexSettings, Metric, Neighbour, PointId, SearchOptions, Strategy, Vectors};
use dblsh_coordinator::EmbeddedCollection;

fn build(rows: &Vectors, metric: Metric, shards: u32) -> EmbeddedCollection {
    let ids: Vec<PointId> = (0..rows.len() as u64).map(PointId).collect();
    EmbeddedCollection::build(
        IndexSettings::new(rows.dim(), rows.dtype(), metric),
        shards,
        &ids,
        rows,
    )
    .unwrap()
}

fn search(
    collection: &EmbeddedCollection,
    queries: &Vectors,
    k: usize,
    strategy: Strategy,
) -> Vec<Vec<Neighbour>> {
    let mut options = SearchOptions::new(k);
    options.strategy = strategy;
    collection.search(queries, &options).unwrap().neighbours
}
