//! Answering a file of queries, the same way for `knn` and `search`: in bounded memory, checked
//! before it starts, and scored if asked.

mod audit;
mod journal;
mod queries;
mod score;
mod summary;

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::time::{Duration, Instant};

use dblsh_common::{Neighbour, Payloads, PointId, Result, SearchOptions, Vectors};
use dblsh_index::Work;

use crate::arguments::SearchArguments;
use crate::failure::Outcome;
use crate::output::{Results, note};
use crate::progress::Logged;
use audit::Audit;
pub(crate) use journal::Journal;
pub(crate) use queries::QueryFile;
pub(crate) use score::{Score, Truth};
use summary::Quality;
pub(crate) use summary::{Build, Summary};

/// The answers to one batch.
#[derive(Default)]
pub(crate) struct Answered {
    pub(crate) neighbours: Vec<Vec<Neighbour>>,
    /// For each query, if they were asked for.
    pub(crate) payloads: Vec<Payloads>,
    pub(crate) work: Work,
    pub(crate) missing_shards: BTreeSet<u32>,
    pub(crate) kernels: BTreeSet<String>,
    /// When the search ran, unless an earlier run did it.
    pub(crate) during: Option<Range<Instant>>,
}

/// Waits for a batch's answers.
pub(crate) type Pending<'a> = Box<dyn FnOnce() -> Result<Answered> + 'a>;

/// What does the searching.
pub(crate) trait Engine {
    /// Queries in a batch, and batches to keep under way.
    fn appetite(&self) -> (usize, usize);

    fn submit(&self, queries: Vectors, options: &SearchOptions) -> Pending<'_>;

    fn get(&self, ids: &[PointId]) -> Result<(Vec<PointId>, Vectors)>;
}

pub(crate) struct Job<'a> {
    pub(crate) arguments: &'a SearchArguments,
    pub(crate) options: &'a SearchOptions,
    pub(crate) queries: &'a QueryFile,
    /// The queries that are this process's to answer.
    pub(crate) range: Range<u64>,
    pub(crate) truth: Option<Truth>,
    /// If there is one, answers go here first, and to the output only when all are in.
    pub(crate) journal: Option<Journal>,
}

/// Sums over the batches.
#[derive(Default)]
struct Totals {
    all: Answered,
    /// The queries that this run searched for, and the time in which any search was under way.
    searched: u64,
    searching: Duration,
    busy_until: Option<Instant>,
}

impl Totals {
    fn add(&mut self, answered: &Answered) {
        self.all.work += answered.work;
        self.all.missing_shards.extend(&answered.missing_shards);
        self.all.kernels.extend(answered.kernels.iter().cloned());
        if let Some(Range { start, end }) = answered.during {
            self.searched += answered.neighbours.len() as u64;
            self.searching += end
                .saturating_duration_since(self.busy_until.map_or(start, |until| until.max(start)));
            self.busy_until = self.busy_until.max(Some(end));
        }
    }
}

impl Job<'_> {
    /// Returns a summary for the caller to complete with what it knows of the collection.
    pub(crate) fn run(mut self, engine: &dyn Engine) -> Outcome<Summary> {
        let (options, count) = (self.options, self.range.end - self.range.start);
        let (batch_len, depth) = engine.appetite();
        let neighbours = if options.with_payload { 1 << 14 } else { 1 << 20 };
        let mut batches =
            self.queries.batches(self.range.clone(), batch_len.min(neighbours / options.k))?;
        let mut results =
            self.journal.is_none().then(|| Results::open(self.arguments, options.k)).transpose()?;
        let mut audit = self.arguments.audit.map(|size| Audit::new(size.get(), self.range.clone()));
        let (mut totals, mut score) = (Totals::default(), Score::default());
        let (mut progress, mut under_way) =
            (Logged::new("searching", Some(count)), VecDeque::new());
        loop {
            while under_way.len() < depth
                && let Some((first, queries)) = batches.next()?
            {
                let earlier = self
                    .journal
                    .as_mut()
                    .map(|journal| journal.replay(first, queries.len()))
                    .transpose()?
                    .flatten();
                let pending: Pending<'_> = match earlier {
                    Some(answered) => Box::new(|| Ok(answered)),
                    None => engine.submit(queries.clone(), options),
                };
                under_way.push_back((first, queries, pending));
            }
            let Some((first, queries, pending)) = under_way.pop_front() else { break };
            let answered = pending()?;
            totals.add(&answered);
            if answered.during.is_some() {
                self.journal.iter_mut().try_for_each(|journal| journal.append(first, &answered))?;
                progress.advance(queries.len() as u64);
            } else {
                progress.skip(queries.len() as u64);
            }
            if let Some(truth) = &self.truth {
                let rows = first as usize..first as usize + queries.len();
                truth.score(
                    self.queries.metric,
                    (rows, &queries),
                    &answered.neighbours,
                    |ids| engine.get(ids),
                    &mut score,
                )?;
            }
            audit.iter_mut().for_each(|audit| audit.observe(first, &queries, &answered.neighbours));
            progress.bar.suspend(|| {
                results.iter_mut().try_for_each(|results| results.write(first, &answered))
            })?;
        }
        drop(progress);
        results.map_or(Ok(()), Results::finish)?;
        if let Some(journal) = self.journal {
            journal.publish(Results::open(self.arguments, options.k)?)?;
        }

        let by_truth = self.truth.map(|_| Quality {
            recall: score.recall(),
            overall_ratio: score.overall_ratio(),
            audit: None,
        });
        let quality = audit.map(|audit| audit.finish(engine, options)).transpose()?.or(by_truth);
        let Totals {
            all: Answered { work, missing_shards, kernels, .. }, searched, searching, ..
        } = totals;
        if !missing_shards.is_empty() {
            note(format_args!(
                "warning: the results are partial: some answers lack the shards {missing_shards:?}"
            ));
        }
        let per_query = |rows: u64| rows as f64 / count.max(1) as f64;
        Ok(Summary {
            queries: count,
            resumed_queries: Some(count - searched).filter(|&resumed| resumed > 0),
            k: options.k,
            strategy: options.strategy.name(),
            kernel: Vec::from_iter(kernels).join(","),
            search_s: searching.as_secs_f64(),
            verified_per_query: per_query(work.verified),
            scanned_per_query: per_query(work.scanned),
            missing_shards: Vec::from_iter(missing_shards),
            quality,
            ..Summary::default()
        })
    }
}
