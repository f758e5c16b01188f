//! Sending one batch to all shards of a collection.

use std::sync::Arc;

use dblsh_common::{
    Error, ErrorCode, IdKind, IndexSettings, Neighbour, Payloads, Result, SearchOptions, ShardId,
    TextIds, Vectors, limits,
};
use dblsh_index::{Answers, Hits, PayloadsById, Plan, Scope};
use futures::future::try_join_all;

use crate::merge::{absent_from_all, merge, merge_by_text};
use crate::plan::plan;
use crate::shard::Shard;

/// The payloads of one chunk's answers, and so of one query's.
const PAYLOAD_BYTES: usize = 32 << 20;

/// All shards' answers to a run of queries.
pub(crate) struct Merged {
    pub(crate) answers: Answers,
    /// For each query, if they were asked for.
    pub(crate) payloads: Vec<Payloads>,
    /// For each query, if the ids are text.
    pub(crate) text_ids: Vec<TextIds>,
    /// The shards left out under `allow_partial`.
    pub(crate) missing: Vec<ShardId>,
    /// The fields of the filter that no row has.
    pub(crate) absent_fields: Vec<String>,
}

/// The live rows of each shard.
pub(crate) fn rows(shards: &[impl Shard]) -> Vec<u64> {
    shards.iter().map(Shard::rows).collect()
}

/// The most queries to send at once, so that neither they nor the shards' replies take much memory.
pub(crate) fn chunk_len(settings: &IndexSettings, k: usize, shards: usize) -> usize {
    let neighbours = match settings.ids {
        IdKind::Number => 1 << 21,
        IdKind::Text => (64 << 20) / limits::MAX_ID_BYTES,
    };
    (neighbours / (k * shards)).min((4 << 20) / settings.dim).clamp(1, 12_288)
}

/// Searches as the user asked. If their payloads are too large, it answers only the first queries,
/// and at least one.
pub(crate) async fn search(
    (shards, ids): (&[impl Shard], IdKind),
    queries: &Arc<Vectors>,
    options: &SearchOptions,
    plans: &[Plan],
) -> Result<Merged> {
    let (mut queries, mut options) = (queries.clone(), options.clone());
    loop {
        match search_all((shards, ids), &queries, &options, plans).await {
            Err(error) if options.with_payload && error.code() == ErrorCode::TooLarge => {
                if queries.len() <= 1 {
                    return Err(too_large());
                }
                queries = Arc::new(queries.slice(0..queries.len().div_ceil(4)));
                options = options.for_queries(0..queries.len());
            }
            outcome => return outcome,
        }
    }
}

/// The answers to any number of queries, for measuring a recall. The hashes of text ids do for that.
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
        let rows = first..queries.len().min(first + step);
        let (chunk, options) = (Arc::new(queries.slice(rows.clone())), options.for_queries(rows));
        let answers = search_all((shards, IdKind::Number), &chunk, &options, &plans).await?.answers;
        all.neighbours.extend(answers.neighbours);
        all.work += answers.work;
    }
    Ok(all)
}

async fn search_all(
    (shards, ids): (&[impl Shard], IdKind),
    queries: &Arc<Vectors>,
    options: &SearchOptions,
    plans: &[Plan],
) -> Result<Merged> {
    let mut scope = Scope::default();
    (scope.filter, scope.max_distance) = (options.filter.clone(), options.max_distance);
    // Every shard sends the payloads of its own k nearest, so many shards get less room each.
    let sharing = if queries.len() > 1 { shards.len().div_ceil(4) } else { 1 };
    scope.payload_bytes = options.with_payload.then_some(PAYLOAD_BYTES / sharing);
    (scope.text_ids, scope.per_query) = (ids == IdKind::Text, options.per_query.clone());
    let scope = &scope;
    let calls = shards.iter().zip(plans).map(|(shard, &plan)| async move {
        match shard.search(queries, options.k, plan, scope).await {
            Err(error) if options.allow_partial && is_out_of_reach(&error) => Ok(None),
            outcome => outcome.map(Some),
        }
    });
    let replies = try_join_all(calls).await?;
    let missing: Vec<ShardId> = replies
        .iter()
        .zip(0..)
        .filter(|(reply, _)| reply.is_none())
        .map(|(_, shard)| ShardId(shard))
        .collect();
    let hits = Vec::from_iter(replies.into_iter().flatten());
    let absent = hits.iter().filter(|_| missing.is_empty()).map(|it| &it.absent_fields[..]);
    let (absent_fields, size) = (absent_from_all(absent), (queries.len(), options.k));
    let (answers, text_ids, mut payloads) = match ids {
        IdKind::Number => merge_by_number(size, hits, options.with_payload)?,
        IdKind::Text => merge_by_text(size, &hits, options.with_payload),
    };
    if payloads.iter().map(Payloads::bytes).sum::<usize>() > PAYLOAD_BYTES {
        return Err(too_large());
    }
    if !options.payload_fields.is_empty() {
        payloads.iter_mut().for_each(|it| *it = it.only(&options.payload_fields));
    }
    Ok(Merged { answers, payloads, text_ids, missing, absent_fields })
}

fn merge_by_number(
    (queries, k): (usize, usize),
    shards: Vec<Hits>,
    payloads_are_wanted: bool,
) -> Result<(Answers, Vec<TextIds>, Vec<Payloads>)> {
    let (answers, by_id): (Vec<Answers>, Vec<PayloadsById>) =
        shards.into_iter().map(|hits| (hits.answers, hits.payloads_by_id)).unzip();
    let (answers, mut payloads) = (merge(queries, k, answers), Vec::new());
    if payloads_are_wanted {
        let by_id: PayloadsById = by_id.into_iter().flatten().collect();
        let payload = |found: &Neighbour| by_id.get(&found.id).map(String::as_str);
        // One payload may be in every answer, so they are counted before they are copied.
        if answers.neighbours.iter().flatten().filter_map(payload).map(str::len).sum::<usize>()
            > PAYLOAD_BYTES
        {
            return Err(too_large());
        }
        payloads.extend(
            answers.neighbours.iter().map(|found| found.iter().map(payload).collect::<Payloads>()),
        );
    }
    Ok((answers, Vec::new(), payloads))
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
