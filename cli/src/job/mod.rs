//! Answering a file of queries, the same way for `knn` and `search`: in bounded memory, checked
//! before it starts, and scored if asked.

mod audit;
mod collator;
mod journal;
mod queries;
mod score;
mod summary;
mod windows;

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Instant;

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
use windows::{Totals, Windows};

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

/// How an engine is best fed.
pub(crate) struct Appetite {
    /// Queries in a batch.
    pub(crate) batch: usize,
    /// Batches to keep under way.
    pub(crate) under_way: usize,
    /// The size of the vectors that it searches.
    pub(crate) stored_bytes: u64,
}

/// What does the searching.
pub(crate) trait Engine {
    fn appetite(&self) -> Appetite;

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

impl Job<'_> {
    /// Returns a summary for the caller to complete with what it knows of the collection.
    pub(crate) fn run(mut self, engine: &dyn Engine) -> Outcome<Summary> {
        let (options, count) = (self.options, self.range.end - self.range.start);
        let mut windows =
            Windows::new(engine, options, self.queries.dim.unwrap_or(1), self.queries.metric);
        let mut reader = self.queries.runs(self.range.clone(), windows.window_len)?;
        let mut results =
            self.journal.is_none().then(|| Results::open(self.arguments, options.k)).transpose()?;
        let mut audit = self.arguments.audit.map(|size| Audit::new(size.get(), self.range.clone()));
        let (mut score, mut progress) = (Score::default(), Logged::new("searching", Some(count)));
        while let Some((start, window)) = reader.next()? {
            windows.answer((start, &window), self.journal.as_mut(), &mut progress)?;
            for row in (0..window.len()).step_by(windows.batch_len) {
                let queries = window.slice(row..window.len().min(row + windows.batch_len));
                let first = start + row as u64;
                let answered = windows.answers.take(first..first + queries.len() as u64);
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
                audit
                    .iter_mut()
                    .for_each(|audit| audit.observe(first, &queries, &answered.neighbours));
                progress.bar.suspend(|| {
                    results.iter_mut().try_for_each(|results| results.write(first, &answered))
                })?;
            }
        }
        drop(progress);
        results.map_or(Ok(()), Results::finish)?;
        if let Some(journal) = self.journal {
            journal.publish(self.range.clone(), Results::open(self.arguments, options.k)?)?;
        }

        let by_truth = self.truth.map(|_| Quality {
            recall: score.recall(),
            overall_ratio: score.overall_ratio(),
            audit: None,
        });
        let quality = audit.map(|audit| audit.finish(engine, options)).transpose()?.or(by_truth);
        let Totals { work, missing_shards, kernels, searched, searching, .. } = windows.totals;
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
