//! Searching a collection, and tuning it to a user's queries.

mod payloads;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use dblsh_common::{
    Error, ErrorCode, Ids, Payloads, PerQuery, Result, SearchOptions, ShardId, Strategy, TextIds,
    Vectors, limits,
};
use dblsh_index::Answers;
use futures::future::{join_all, try_join_all};

use super::assurance::{Assurance, Request};
use super::points::filter_bytes;
use super::replica_set::ReplicaSet;
use super::{Coordinator, Deadline, Ticket, offload};
use crate::catalog::{Change, Collection};
use crate::fan_out::{self, Merged};
use crate::merge::warnings;
use crate::plan::plan;
use crate::shard::Shard;

/// Neighbours in one reply that is not a stream: 64 MB of them.
const MAX_NEIGHBOURS: usize = 4_000_000;
const NEIGHBOUR_BYTES: usize = 16;
/// What a query's list of neighbours takes beyond them.
const LIST_BYTES: usize = 24;
/// A shard is taken to have at least this many rows, since its size is only as last heard.
const LEAST_ROWS: u64 = 1024;
pub(crate) const DEFAULT_TUNING_K: usize = 10;
const MAX_TUNING_BYTES: usize = 8 << 20;

/// What a search is for.
pub(crate) enum Asked {
    Vectors(Vectors),
    /// Stored points, each of which is left out of its own results.
    Stored(Ids),
}

/// The answers to a run of queries.
#[derive(Default)]
pub(crate) struct Found {
    pub(crate) answers: Answers,
    /// For each query, if they were asked for.
    pub(crate) payloads: Vec<Payloads>,
    /// For each query, if the ids are text.
    pub(crate) text_ids: Vec<TextIds>,
    /// The fields of the filter that no row has.
    absent_fields: Vec<String>,
    pub(crate) missing: BTreeSet<ShardId>,
    pub(crate) kernels: BTreeSet<String>,
    pub(crate) assurance: Assurance,
    /// For the memory that the answers take.
    pub(crate) tickets: Vec<Ticket>,
}

impl Found {
    /// The length of the payloads and text ids.
    pub(crate) fn text_bytes(&self) -> usize {
        let ids = self.text_ids.iter().map(TextIds::bytes);
        self.payloads.iter().map(Payloads::bytes).chain(ids).sum()
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        [self.assurance.warnings.clone(), warnings(&self.absent_fields)].concat()
    }
}

/// A checked batch, which is answered a chunk at a time.
pub(crate) struct Search {
    coordinator: Arc<Coordinator>,
    /// Its request's.
    ticket: Arc<Ticket>,
    name: String,
    queries: Arc<Vectors>,
    options: SearchOptions,
    deadline: Deadline,
    /// The first query not answered yet; `None` when all are.
    next: Option<usize>,
    /// The queries in the last chunk, which large payloads may have cut short.
    last_chunk: usize,
    /// What the first chunk has settled for all.
    assurance: Option<Assurance>,
}

impl Search {
    /// The answers to the next queries. Even an empty batch has one chunk.
    pub(crate) async fn next_chunk(&mut self) -> Result<Option<Found>> {
        let Some(first) = self.next else { return Ok(None) };
        let answer = |collection, shards| self.answer(collection, shards, first);
        let found =
            self.coordinator.on_collection("search", &self.name, self.deadline, answer).await?;
        self.assurance = Some(found.assurance.clone());
        self.last_chunk = found.answers.neighbours.len();
        self.next =
            Some(first + found.answers.neighbours.len()).filter(|&next| next < self.queries.len());
        Ok(Some(found))
    }

    /// Queries times k.
    pub(crate) fn most_neighbours(&self) -> usize {
        self.queries.len() * self.options.k
    }

    /// All answers at once, for a reply that will take about `reply_bytes`.
    pub(crate) async fn whole(mut self, reply_bytes: usize) -> Result<Found> {
        if self.most_neighbours() > MAX_NEIGHBOURS {
            let message = format!(
                "queries times k is above {MAX_NEIGHBOURS}; send fewer at a time, or use the stream"
            );
            return Err(Error::new(ErrorCode::TooLarge, message));
        }
        self.ticket.check_fits(answer_bytes(self.queries.len(), self.options.k) + reply_bytes)?;
        let mut all = Found::default();
        while let Some(found) = self.next_chunk().await? {
            all.answers.neighbours.extend(found.answers.neighbours);
            all.answers.work += found.answers.work;
            all.missing.extend(found.missing);
            all.kernels.extend(found.kernels);
            all.assurance = found.assurance;
            all.tickets.extend(found.tickets);
            all.payloads.extend(found.payloads);
            all.text_ids.extend(found.text_ids);
            all.absent_fields = found.absent_fields;
            if all.text_bytes() > limits::MAX_REQUEST_BYTES {
                let message = "the payloads and text ids found take more than 64 MiB; send fewer queries at a time, or use the stream";
                return Err(Error::new(ErrorCode::TooLarge, message));
            }
        }
        Ok(all)
    }

    async fn answer(
        &self,
        collection: Arc<Collection>,
        shards: Vec<ReplicaSet>,
        first: usize,
    ) -> Result<Found> {
        let (settings, k) = (collection.settings, self.options.k);
        self.options.check_for(settings.metric)?;
        self.options.filter.iter().try_for_each(|filter| filter.check_ids(settings.ids))?;
        if first == 0 {
            self.options.per_query.check(self.queries.len(), settings.ids)?;
            let queries = self.queries.clone();
            offload(queries.as_bytes().len(), move || settings.check_vectors(&queries)).await?;
        }
        // A budget by the rows needs them counted. A shard that is out of reach shows in the search.
        if self.queries.is_empty()
            || self.options.strategy == Strategy::Paper
            || self.options.budget.is_some()
        {
            join_all(shards.iter().map(ReplicaSet::count)).await;
        }
        let step = fan_out::chunk_len(&settings, k, shards.len()).min(self.last_chunk);
        let rows = first..self.queries.len().min(first + step);
        let served = self.options.for_queries(rows.clone());
        let of_shard = |shard: &ReplicaSet| {
            let k = k.min(shard.rows().max(LEAST_ROWS) as usize);
            answer_bytes(rows.len(), k) + rows.len() * k * shard.usual_id_bytes()
        };
        let (kept, _merging) = (
            self.ticket.take(answer_bytes(rows.len(), k))?,
            self.ticket.take(
                shards.iter().map(of_shard).sum::<usize>()
                    + filter_bytes(self.options.filter.as_ref(), &shards)
                    + per_query_bytes(&served.per_query) * (1 + shards.len()),
            )?,
        );
        let chunk = if rows.len() == self.queries.len() {
            self.queries.clone()
        } else {
            Arc::new(self.queries.slice(rows))
        };
        let turn = self.coordinator.throttle.enter(collection.id, first > 0, Instant::now())?;
        let (coordinator, queries, options) = (&*self.coordinator, &self.queries, &self.options);
        let (collection, shards, deadline) = (&collection, &shards[..], self.deadline);
        let request = Request { coordinator, collection, shards, queries, options, deadline };
        let merged = self.assured(&request, &chunk, served).await;
        if merged.as_ref().is_err_and(|error| error.code() == ErrorCode::ResourceExhausted) {
            turn.refused(Instant::now());
        }
        let (Merged { answers, payloads, text_ids, missing, absent_fields }, assurance) = merged?;
        let kernels = shards.iter().filter_map(|shard| shard.kernel.get().cloned()).collect();
        let held = |it: &Payloads| size_of_val(it) + it.bytes() + size_of_val(it.as_parts().1);
        kept.grow(payloads.iter().map(held).sum())?;
        let held = |it: &TextIds| size_of_val(it) + it.bytes() + size_of_val(it.as_parts().1);
        kept.grow(text_ids.iter().map(held).sum())?;
        let missing = missing.into_iter().collect();
        Ok(Found {
            answers,
            payloads,
            text_ids,
            absent_fields,
            missing,
            kernels,
            assurance,
            tickets: vec![kept],
        })
    }

    /// Searches a chunk, and does so again if its first answers prove too weak.
    async fn assured(
        &self,
        request: &Request<'_>,
        chunk: &Arc<Vectors>,
        mut options: SearchOptions,
    ) -> Result<(Merged, Assurance)> {
        let mut assurance = match &self.assurance {
            Some(settled) => settled.clone(),
            None => request.before(chunk.len() == self.queries.len()).await?,
        };
        loop {
            options.effort = assurance.effort;
            let plans = plan(&options, &fan_out::rows(request.shards));
            let shards = (request.shards, request.collection.settings.ids);
            let merged = payloads::search(&self.ticket, shards, chunk, &options, &plans).await?;
            if request.after(&mut assurance, &merged.answers).await? {
                return Ok((merged, assurance));
            }
        }
    }
}

fn answer_bytes(queries: usize, k: usize) -> usize {
    queries * (k * NEIGHBOUR_BYTES + LIST_BYTES)
}

/// About what the conditions of single queries take in a message.
fn per_query_bytes(own: &PerQuery) -> usize {
    let filters = own.by_filter().into_iter().filter_map(|it| Some(it.0?.as_str().len()));
    let exclude = own.exclude.iter().map(|ids| 4 * ids.bytes() + 4);
    4 * own.filters.len() + filters.chain(exclude).sum::<usize>()
}

impl Coordinator {
    pub(crate) async fn search(
        self: &Arc<Self>,
        ticket: Arc<Ticket>,
        name: String,
        asked: Asked,
        mut options: SearchOptions,
        deadline: Deadline,
    ) -> Result<Search> {
        for (row, ids) in options.per_query.exclude.iter().enumerate() {
            PerQuery::check_excluded(ids.len())
                .map_err(|it| it.context(format_args!("row {row}")))?;
        }
        // A worker of an earlier release would ignore these.
        if !options.per_query.is_empty() || matches!(asked, Asked::Stored(_)) {
            self.require_format_5("filters, exclude and query_ids").await?;
        }
        let queries = match asked {
            Asked::Vectors(queries) => queries,
            Asked::Stored(ids) => {
                options.per_query.check(ids.len(), ids.kind())?;
                let queries = self.vectors_of(&ticket, &name, &ids, deadline).await?;
                ticket.grow(ids.len() * 2 * size_of::<Ids>() + ids.bytes())?;
                options.per_query = options.per_query.excluding_own(&ids).into();
                queries
            }
        };
        Ok(Search {
            coordinator: self.clone(),
            ticket,
            name,
            queries: Arc::new(queries),
            options,
            deadline,
            next: Some(0),
            last_chunk: usize::MAX,
            assurance: None,
        })
    }

    /// Stores the queries to calibrate on, or forgets them if there are none. Returns the highest
    /// recall at `k` that `fast` can then be asked for without turning exact.
    pub(crate) async fn tune(&self, name: &str, queries: Vectors, k: usize) -> Result<f64> {
        limits::check("k", k, 1..=limits::MAX_K)?;
        if queries.as_bytes().len() > MAX_TUNING_BYTES {
            let most = MAX_TUNING_BYTES / queries.row_bytes();
            return Err(Error::new(
                ErrorCode::TooLarge,
                format!("tuning takes 8 MiB of queries at most, which is {most} of these"),
            ));
        }
        let collection = self.look_up(name).await?;
        collection.settings.check_vectors(&queries)?;
        let change = Change::Tune {
            collection: collection.id,
            queries: (!queries.is_empty()).then(|| Arc::new(queries)),
        };
        let collection = self.catalog.change(&change).await?.collection(name)?;
        let shards = ReplicaSet::all(&self.monitor, &collection, None);
        try_join_all(shards.iter().map(ReplicaSet::count)).await?;
        Ok(self.calibrator.get(&collection, &shards, k).1.await?.highest_recall)
    }
}
