//! Searching a collection, and tuning it to a user's queries.

mod payloads;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use dblsh_common::{
    Cursor, Error, ErrorCode, Id, Ids, PerQuery, Result, SearchOptions, ShardId, Strategy, Vectors,
    limits,
};
use futures::future::{join_all, try_join_all};

use super::assurance::{Assurance, Request};
use super::points::{filter_bytes, usual_payload_bytes};
use super::replica_set::ReplicaSet;
use super::{Coordinator, Deadline, Ticket, offload};
use crate::Matches;
use crate::catalog::{Change, Collection};
use crate::fan_out::{self, Merged};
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
    pub(crate) matches: Matches,
    pub(crate) missing: BTreeSet<ShardId>,
    pub(crate) kernels: BTreeSet<String>,
    pub(crate) assurance: Assurance,
    /// The id of the collection that has answered.
    collection: u64,
    /// For the memory that the answers take.
    pub(crate) tickets: Vec<Ticket>,
}

impl Found {
    pub(crate) fn warnings(&self) -> Vec<String> {
        [&self.assurance.warnings[..], &self.matches.warnings].concat()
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
        self.name = bound(&self.name, found.collection);
        self.assurance = Some(found.assurance.clone());
        self.last_chunk = found.matches.answers.neighbours.len();
        self.next = Some(first + self.last_chunk).filter(|&next| next < self.queries.len());
        Ok(Some(found))
    }

    /// Queries times k, and times the size of a group.
    pub(crate) fn most_neighbours(&self) -> usize {
        self.queries.len() * self.options.rows_per_query()
    }

    /// All answers at once, for a reply that will take about `reply_bytes`.
    pub(crate) async fn whole(mut self, reply_bytes: usize) -> Result<Found> {
        if self.most_neighbours() > MAX_NEIGHBOURS {
            let message = format!(
                "queries times k is above {MAX_NEIGHBOURS}; send fewer at a time, or use the stream"
            );
            return Err(Error::new(ErrorCode::TooLarge, message));
        }
        self.ticket.check_fits(
            answer_bytes(self.queries.len(), self.options.rows_per_query()) + reply_bytes,
        )?;
        let (mut all, mut bytes) = (Found::default(), 0);
        while let Some(found) = self.next_chunk().await? {
            bytes += found.matches.all_detail_bytes();
            all.matches.append(found.matches);
            all.missing.extend(found.missing);
            all.kernels.extend(found.kernels);
            all.assurance = found.assurance;
            all.tickets.extend(found.tickets);
            if bytes > limits::MAX_REQUEST_BYTES {
                let message = "the payloads, vectors and text ids found take more than 64 MiB; send fewer queries at a time, or use the stream";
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
        let (settings, k) = (collection.settings, self.options.rows_per_query());
        fan_out::check(&settings, &self.options)?;
        if first == 0 {
            self.options.per_query.check(self.queries.len(), settings.ids)?;
            let queries = self.queries.clone();
            offload(queries.as_bytes().len(), move || settings.check_vectors(&queries)).await?;
        }
        // A budget by the rows needs them counted. A shard that is out of reach shows in the search.
        if self.queries.is_empty()
            || self.options.strategy == Strategy::Paper
            || self.options.budget.is_some()
            || self.options.explain
        {
            join_all(shards.iter().map(ReplicaSet::count)).await;
        }
        let step = fan_out::chunk_len(&settings, &self.options, shards.len()).min(self.last_chunk);
        let rows = first..self.queries.len().min(first + step);
        let served = self.options.for_queries(rows.clone());
        let of_shard = |shard: &ReplicaSet| {
            let k = k.min(shard.rows().max(LEAST_ROWS) as usize);
            let vector = if self.options.with_vector { settings.row_bytes() } else { 0 };
            let group = self.options.group_by.as_ref().map_or(0, |_| usual_payload_bytes(shard, 1));
            answer_bytes(rows.len(), k) + rows.len() * k * (shard.usual_id_bytes() + vector + group)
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
        let (Merged { matches, missing }, assurance) = merged?;
        let kernels = shards.iter().filter_map(|shard| shard.kernel.get().cloned()).collect();
        kept.grow(matches.held_detail_bytes())?;
        let missing = missing.into_iter().collect();
        Ok(Found {
            matches,
            missing,
            kernels,
            assurance,
            collection: collection.id,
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
            let shards = (request.shards, &request.collection.settings);
            let merged = payloads::search(&self.ticket, shards, chunk, &options).await?;
            if request.after(&mut assurance, &merged.matches.answers).await? {
                return Ok((merged, assurance));
            }
        }
    }
}

/// A name that goes on standing for one collection, even if it is an alias that is switched.
fn bound(name: &str, collection: u64) -> String {
    if name.contains('@') { name.to_owned() } else { format!("{name}@{collection}") }
}

fn answer_bytes(queries: usize, k: usize) -> usize {
    queries * (k * NEIGHBOUR_BYTES + LIST_BYTES)
}

/// About what the conditions of single queries take in a message.
fn per_query_bytes(own: &PerQuery) -> usize {
    let filters = own.by_filter().into_iter().filter_map(|it| Some(it.0?.as_str().len()));
    let exclude = own.exclude.iter().map(|ids| 4 * ids.bytes() + 4);
    let after = own.after.iter().map(|cursor| match cursor {
        Some(Cursor { id: Id::Text(id), .. }) => size_of::<Cursor>() + id.len(),
        _ => size_of::<Cursor>(),
    });
    4 * own.filters.len() + filters.chain(exclude).chain(after).sum::<usize>()
}

impl Coordinator {
    pub(crate) async fn search(
        self: &Arc<Self>,
        ticket: Arc<Ticket>,
        mut name: String,
        asked: Asked,
        mut options: SearchOptions,
        deadline: Deadline,
    ) -> Result<Search> {
        options.check()?;
        for (row, ids) in options.per_query.exclude.iter().enumerate() {
            PerQuery::check_excluded(ids.len())
                .map_err(|it| it.context(format_args!("row {row}")))?;
        }
        // A worker of an earlier release would ignore these.
        if !options.per_query.is_empty() || matches!(asked, Asked::Stored(_)) {
            self.require_format_5("filters, exclude, after and query_ids").await?;
        }
        if options.group_by.is_some() || options.with_vector {
            self.require_format_5("group_by and with_vector").await?;
        }
        let queries = match asked {
            Asked::Vectors(queries) => queries,
            Asked::Stored(ids) => {
                options.per_query.check(ids.len(), ids.kind())?;
                let alias =
                    self.catalog.cached().collection(&name).ok().filter(|it| it.name != name);
                name = alias.map_or(name.clone(), |it| bound(&name, it.id));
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
