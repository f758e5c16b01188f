//! Sending one batch to all shards of a collection.

use std::sync::Arc;

use dblsh_common::{
    Error, ErrorCode, IndexSettings, Neighbour, Payloads, Result, SearchOptions, ShardId, Vectors,
};
use dblsh_index::{Answers, PayloadsById, Plan, Scope};
use futures::future::try_join_all;

use crate::merge::merge;
use crate::plan::plan;
use crate::shard::Shard;

/// The payloads of one chunk's answers, and so of one query's.
const PAYLOAD_BYTES: usize = 32 << 20;

/// All shards' answers to a run of queries.
pub(crate) struct Merged {
    pub(crate) answers: Answers,
    /// For each query, if they were asked for.
    pub(crate) payloads: Vec<Payloads>,
    /// The shards left out under `allow_partial`.
    pub(crate) missing: Vec<ShardId>,
}

/// The live rows of each shard.
pub(crate) fn rows(shards: &[impl Shard]) -> Vec<u64> {
    shards.iter().map(Shard::rows).collect()
}

/// The most queries to send at once, so that neither they nor the shards' replies take much memory.
pub(crate) fn chunk_len(settings: &IndexSettings, k: usize, shards: usize) -> usize {
    ((1 << 21) / (k * shards)).min((4 << 20) / settings.dim).clamp(1, 12_288)
}

/// Searches as the user asked. If their payloads are too large, it answers only the first queries,
/// and at least one.
pub(crate) async fn search(
    shards: &[impl Shard],
    queries: &Arc<Vectors>,
    options: &SearchOptions,
    plans: &[Plan],
) -> Result<Merged> {
    let mut queries = queries.clone();
    loop {
        match search_all(shards, &queries, options, plans).await {
            Err(error) if options.with_payload && error.code() == ErrorCode::TooLarge => {
                if queries.len() <= 1 {
                    return Err(too_large());
                }
                queries = Arc::new(queries.slice(0..queries.len().div_ceil(4)));
            }
            outcome => return outcome,
        }
    }
}

/// The answers to any number of queries, for measuring a recall.
pub(crate) async fn measure(
    settings: &IndexSettings,
    shards: &[impl Shard],
    queries: Vectors,
    options: SearchOptions,
) -> Result<Answers> {
    let (plans, step) =
        (plan(&options, &rows(shards)), chunk_len(settings, options.k, shards.len()));
    let mut all = Answers::default();
    for first in (0..queries.len()).step_by(step) {
        let chunk = Arc::new(queries.slice(first..queries.len().min(first + step)));
        let answers = search_all(shards, &chunk, &options, &plans).await?.answers;
        all.neighbours.extend(answers.neighbours);
        all.work += answers.work;
    }
    Ok(all)
}

async fn search_all(
    shards: &[impl Shard],
    queries: &Arc<Vectors>,
    options: &SearchOptions,
    plans: &[Plan],
) -> Result<Merged> {
    let mut scope = Scope::default();
    (scope.filter, scope.max_distance) = (options.filter.clone(), options.max_distance);
    // Every shard sends the payloads of its own k nearest, so many shards get less room each.
    let sharing = if queries.len() > 1 { shards.len().div_ceil(4) } else { 1 };
    scope.payload_bytes = options.with_payload.then_some(PAYLOAD_BYTES / sharing);
    let scope = &scope;
    let calls = shards.iter().zip(plans).map(|(shard, &plan)| async move {
        match shard.search(queries, options.k, plan, scope).await {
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
    let (answers, by_id): (Vec<Answers>, Vec<PayloadsById>) = replies.into_iter().flatten().unzip();
    let answers = merge(queries.len(), options.k, answers);
    let mut payloads = Vec::new();
    if options.with_payload {
        let by_id: PayloadsById = by_id.into_iter().flatten().collect();
        let payload = |found: &Neighbour| by_id.get(&found.id).map(String::as_str);
        if answers.neighbours.iter().flatten().filter_map(payload).map(str::len).sum::<usize>()
            > PAYLOAD_BYTES
        {
            return Err(too_large());
        }
        payloads.extend(
            answers.neighbours.iter().map(|found| found.iter().map(payload).collect::<Payloads>()),
        );
    }
    Ok(Merged { answers, payloads, missing })
}

fn too_large() -> Error {
    Error::new(
        ErrorCode::TooLarge,
        "the payloads of one query's neighbours take more than 32 MiB; lower k",
    )
}

fn is_out_of_reach(error: &Error) -> bool {
    matches!(
        error.code(),
        ErrorCode::Unavailable | ErrorCode::DeadlineExceeded | ErrorCode::DataLoss
    )
}
