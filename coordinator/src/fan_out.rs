//! Sending one batch to all shards of a collection.

use std::sync::Arc;

use dblsh_common::{Error, ErrorCode, IndexSettings, Result, SearchOptions, ShardId, Vectors};
use dblsh_index::{Answers, Plan};
use futures::future::try_join_all;

use crate::merge::merge;
use crate::shard::Shard;

/// The live rows of each shard.
pub(crate) fn rows(shards: &[impl Shard]) -> Vec<u64> {
    shards.iter().map(Shard::rows).collect()
}

/// The most queries to send at once, so that neither they nor the shards' replies take much memory.
pub(crate) fn chunk_len(settings: &IndexSettings, k: usize, shards: usize) -> usize {
    ((1 << 21) / (k * shards)).min((4 << 20) / settings.dim).clamp(1, 4096)
}

/// Searches as the user asked. Also returns the shards left out under `allow_partial`.
pub(crate) async fn search(
    shards: &[impl Shard],
    queries: &Arc<Vectors>,
    options: &SearchOptions,
    plans: &[Plan],
) -> Result<(Answers, Vec<ShardId>)> {
    let calls = shards.iter().zip(plans).map(|(shard, &plan)| async move {
        match shard.search(queries, options.k, plan).await {
            Err(error) if options.allow_partial && is_out_of_reach(&error) => Ok(None),
            outcome => outcome.map(Some),
        }
    });
    let replies = try_join_all(calls).await?;
    let missing = replies
        .iter()
        .zip(0..)
        .filter(|(reply, _)| reply.is_none())
        .map(|(_, shard)| ShardId(shard))
        .collect();
    Ok((merge(queries.len(), options.k, replies.into_iter().flatten().collect()), missing))
}

fn is_out_of_reach(error: &Error) -> bool {
    matches!(
        error.code(),
        ErrorCode::Unavailable | ErrorCode::DeadlineExceeded | ErrorCode::DataLoss
    )
}
