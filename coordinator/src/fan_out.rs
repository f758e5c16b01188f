//! Sending one batch to all shards of a collection.

use std::sync::Arc;

use dblsh_common::{Result, SearchOptions, Vectors};
use dblsh_index::{Answers, Plan};
use futures::future::try_join_all;

use crate::calibration::Calibration;
use crate::merge::merge;
use crate::plan::plan;
use crate::shard::Shard;

/// The live rows of each shard.
pub(crate) fn rows(shards: &[impl Shard]) -> Vec<u64> {
    shards.iter().map(Shard::rows).collect()
}

/// Searches as the user asked.
pub(crate) async fn search(
    shards: &[impl Shard],
    queries: &Arc<Vectors>,
    options: &SearchOptions,
    calibration: Option<&Calibration>,
) -> Result<Answers> {
    run(shards, queries, options.k, plan(options, calibration, &rows(shards))).await
}

/// Runs each shard's plan, and merges.
pub(crate) async fn run(
    shards: &[impl Shard],
    queries: &Arc<Vectors>,
    k: usize,
    plans: Vec<Plan>,
) -> Result<Answers> {
    let calls = shards.iter().zip(plans).map(|(shard, plan)| shard.search(queries, k, plan));
    Ok(merge(queries.len(), k, try_join_all(calls).await?))
}
