//! Sending one batch to all shards of a collection.

use std::sync::Arc;
use std::time::Instant;

use dblsh_common::{
    Error, ErrorCode, IdKind, IndexSettings, Result, SearchOptions, ShardId, Vectors, limits,
};
use dblsh_index::{Answers, Groups, Hits, Plan, Scope, Work};
use futures::future::try_join_all;

use crate::Matches;
use crate::merge::{absent_from_all, merge, merge_with_details, warnings_beside};
use crate::plan::{explain, plan};
use crate::shard::Shard;

/// All shards' answers to a run of queries.
pub(crate) struct Merged {
    pub(crate) matches: Matches,
    /// The shards left out under `allow_partial`.
    pub(crate) missing: Vec<ShardId>,
}

/// The live rows of each shard.
pub(crate) fn rows(shards: &[impl Shard]) -> Vec<u64> {
    shards.iter().map(Shard::rows).collect()
}

/// The most queries to send at once, so that neither they nor the shards' replies take much memory.
pub(crate) fn chunk_len(settings: &IndexSettings, options: &SearchOptions, shards: usize) -> usize {
    let mut neighbours = match (settings.ids, &options.group_by) {
        (IdKind::Number, None) => 1 << 21,
        _ => (64 << 20) / limits::MAX_ID_BYTES,
    };
    if options.with_vector {
        neighbours = neighbours.min(limits::MAX_ANSWER_BYTES / settings.row_bytes());
    }
    (neighbours / (options.rows_per_query() * shards))
        .min((4 << 20) / settings.dim)
        .clamp(1, 12_288)
}

/// Refuses a search that a collection with these settings cannot answer, whatever the queries.
pub(crate) fn check(settings: &IndexSettings, options: &SearchOptions) -> Result<()> {
    options.check_for(settings.metric)?;
    let most = limits::MAX_ANSWER_BYTES / settings.row_bytes();
    if options.with_vector && options.rows_per_query() > most {
        let message =
            format!("with_vector returns 32 MiB for a query at most, which is {most} neighbours");
        return Err(Error::new(ErrorCode::TooLarge, message));
    }
    options.filter.iter().try_for_each(|filter| filter.check_ids(settings.ids))
}

/// Searches as the user asked. If their payloads or groups are too large, it answers only the first
/// queries, and at least one.
pub(crate) async fn search(
    (shards, settings): (&[impl Shard], &IndexSettings),
    queries: &Arc<Vectors>,
    options: &SearchOptions,
) -> Result<Merged> {
    let (mut queries, mut options) = (queries.clone(), options.clone());
    let has_texts = options.with_payload || options.group_by.is_some();
    loop {
        match search_all((shards, settings), &queries, &options).await {
            Err(error) if has_texts && error.code() == ErrorCode::TooLarge => {
                if queries.len() <= 1 {
                    let message =
                        "the payloads of one query's neighbours take more than 32 MiB; lower k";
                    return Err(Error::new(ErrorCode::TooLarge, message));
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
    let (mut settings, options, mut all) = (*settings, options.bare(), Answers::default());
    let step = chunk_len(&settings, &options, shards.len());
    settings.ids = IdKind::Number;
    while all.neighbours.len() < queries.len() {
        let rows = all.neighbours.len()..queries.len().min(all.neighbours.len() + step);
        let (chunk, options) = (Arc::new(queries.slice(rows.clone())), options.for_queries(rows));
        let answers = search((shards, &settings), &chunk, &options).await?.matches.answers;
        all.neighbours.extend(answers.neighbours);
        all.work += answers.work;
    }
    Ok(all)
}

async fn search_all(
    (shards, settings): (&[impl Shard], &IndexSettings),
    queries: &Arc<Vectors>,
    options: &SearchOptions,
) -> Result<Merged> {
    let rows = rows(shards);
    let mut rounds = Rounds {
        shards,
        settings,
        queries,
        plans: plan(options, &rows),
        spent: vec![Spent::default(); shards.len()],
    };
    let mut groups = options.group_by.as_deref().map(Groups::by);
    let mut k = options.k;
    // A shard may hold further rows of a group that is not among its own nearest, so those take a second round.
    if let Some(groups) = groups.as_mut().filter(|_| options.group_size > 1 && !queries.is_empty())
    {
        let mut first = options.bare();
        first.group_size = 1;
        groups.members_of = rounds.ask(&first, k, Some(groups.clone())).await?.groups;
        k = options.group_size;
    }
    let mut matches = rounds.ask(options, k, groups).await?;

    matches.answers.work = Work::default();
    rounds.spent.iter().for_each(|spent| matches.answers.work += spent.work);
    matches.warnings.extend(options.warnings(settings.metric));
    if options.explain {
        let (mut explain, count) = (explain(settings, options, &rows), queries.len().max(1) as f64);
        for (shard, Spent { work, seconds, .. }) in explain.shards.iter_mut().zip(&rounds.spent) {
            (shard.scanned, shard.verified) =
                (work.scanned as f64 / count, work.verified as f64 / count);
            shard.seconds = *seconds;
        }
        explain.queries = queries.len() as u64;
        matches.warnings.extend(explain.warning());
        matches.explain = Some(explain);
    }
    let missing = (0..).zip(&rounds.spent).filter(|it| it.1.is_missing).map(|it| ShardId(it.0));
    Ok(Merged { matches, missing: missing.collect() })
}

/// The calls to all shards for one run of queries.
struct Rounds<'a, S> {
    shards: &'a [S],
    settings: &'a IndexSettings,
    queries: &'a Arc<Vectors>,
    plans: Vec<Plan>,
    spent: Vec<Spent>,
}

/// What one shard has done so far.
#[derive(Clone, Copy, Default)]
struct Spent {
    work: Work,
    seconds: f64,
    /// Whether it was out of reach in any round.
    is_missing: bool,
}

impl<S: Shard> Rounds<'_, S> {
    async fn ask(
        &mut self,
        options: &SearchOptions,
        k: usize,
        groups: Option<Groups>,
    ) -> Result<Matches> {
        let (shards, settings, queries, mut scope) =
            (self.shards, self.settings, self.queries, Scope::default());
        (scope.filter, scope.max_distance) =
            (options.filter.clone(), options.farthest(settings.metric));
        // Every shard sends the payloads of its own k nearest, so many shards get less room each.
        let sharing = if queries.len() > 1 { shards.len().div_ceil(4) } else { 1 };
        scope.payload_bytes = options.with_payload.then_some(limits::MAX_ANSWER_BYTES / sharing);
        (scope.text_ids, scope.vectors) = (settings.ids == IdKind::Text, options.with_vector);
        (scope.per_query, scope.groups) = (options.per_query.clone(), groups);
        let scope = &scope;
        let calls = shards.iter().zip(&self.plans).map(|(shard, &plan)| async move {
            let start = Instant::now();
            match shard.search(queries, k, plan, scope).await {
                Err(error) if options.allow_partial && is_out_of_reach(&error) => Ok(None),
                outcome => outcome.map(|hits| Some((hits, start.elapsed()))),
            }
        });
        let mut hits = Vec::<Hits>::new();
        for (reply, spent) in try_join_all(calls).await?.into_iter().zip(&mut self.spent) {
            spent.is_missing |= reply.is_none();
            if let Some((own, took)) = reply {
                spent.work += own.answers.work;
                spent.seconds += took.as_secs_f64();
                hits.push(own);
            }
        }
        let absent =
            hits.iter().filter(|_| hits.len() == shards.len()).map(|it| &it.absent_fields[..]);
        let warnings =
            warnings_beside(&absent_from_all(absent), "group_by", options.group_by.as_deref());
        if scope.text_ids || scope.vectors || options.with_payload || scope.groups.is_some() {
            return Ok(Matches {
                warnings,
                ..merge_with_details(queries.len(), (settings, options), &hits)?
            });
        }
        let answers = merge(queries.len(), k, hits.into_iter().map(|it| it.answers).collect());
        Ok(Matches { answers, warnings, ..Matches::default() })
    }
}

fn is_out_of_reach(error: &Error) -> bool {
    matches!(
        error.code(),
        ErrorCode::Unavailable | ErrorCode::DeadlineExceeded | ErrorCode::DataLoss
    )
}
