//! A job from its check to its summary.

use std::ops::Range;
use std::time::Instant;

use dblsh_common::{Error, Result, SearchOptions, Strategy};
use dblsh_coordinator::recall::{self, Score};

use crate::audit::Audit;
use crate::windows::{Totals, Windows};
use crate::{
    Answered, BoundInput, Engine, Journal, Quality, Queries, QuerySet, Summary, Truth, Watcher,
};

/// Where a job's answers go, in the order of their queries. A closure is one.
pub trait Sink {
    /// What stops the job.
    type Error: From<Error>;

    /// Takes the answers to the queries from `first_query` on, which [`QuerySet::labels`] names.
    fn write(&mut self, first_query: u64, answered: &Answered) -> Result<(), Self::Error>;

    /// Makes the answers last. Until then, a journal is kept.
    fn finish(&mut self) -> Result<(), Self::Error> {
        Ok(())
    }
}

impl<E: From<Error>, F: FnMut(u64, &Answered) -> Result<(), E>> Sink for F {
    type Error = E;

    fn write(&mut self, first_query: u64, answered: &Answered) -> Result<(), E> {
        self(first_query, answered)
    }
}

/// The search for a set of queries.
#[non_exhaustive]
pub struct Job<'a> {
    queries: &'a QuerySet,
    options: SearchOptions,
    /// The queries that are this process's to answer. The check draws from all, so parts agree.
    pub range: Range<u64>,
    /// The true neighbours, to report the recall of all queries.
    pub truth: Option<Truth>,
    /// How many queries to answer exactly too, to report the recall with a confidence interval.
    pub audit: Option<usize>,
    /// If there is one, answers go here first, and to the sink only when all are in.
    pub journal: Option<Journal<'a>>,
    /// The file that the engine has indexed. No results are finished if it has changed.
    pub base: Option<&'a BoundInput>,
    /// Whether a job whose queries are stored points goes on if others are written meanwhile.
    pub allows_writes: bool,
}

impl<'a> Job<'a> {
    /// A job for all the queries.
    pub fn new(queries: &'a QuerySet, options: SearchOptions) -> Self {
        let range = 0..queries.count;
        Self {
            queries,
            options,
            range,
            truth: None,
            audit: None,
            journal: None,
            base: None,
            allows_writes: false,
        }
    }

    /// Returns a summary for the caller to complete with what it knows of the collection.
    pub fn run<S: Sink>(
        mut self,
        engine: &dyn Engine,
        sink: &mut S,
        watcher: &dyn Watcher,
    ) -> Result<Summary, S::Error> {
        let mut summary = self.prepare(engine, watcher)?;
        let (options, count) = (&self.options, self.range.end - self.range.start);
        let shape = (&self.queries.sample, self.queries.query_bytes(), self.queries.metric);
        let mut windows = Windows::new(engine, options, shape);
        let check_input = || match &self.queries.file {
            Some(file) => file.input.check_unchanged(),
            None if self.allows_writes => Ok(()),
            None => engine.check_unchanged(),
        };
        let mut reader = self.queries.runs(self.range.clone(), windows.window_len)?;
        let mut audit = self.audit.map(|size| Audit::new(size, self.range.clone()));
        let (mut score, mut progress) = (Score::default(), watcher.stage("searching", Some(count)));
        while let Some((start, window)) = reader.next_batch()? {
            let answered = windows.answer((start, &window), self.journal.as_mut(), &mut *progress);
            // A change says more than the failure that it has caused.
            if self.queries.file.is_none() {
                check_input()?;
            }
            answered?;
            for row in (0..window.len()).step_by(windows.batch_len) {
                let queries = window.slice(row..window.len().min(row + windows.batch_len));
                let first = start + row as u64;
                let answered = windows.answers.take(first..first + queries.len() as u64);
                if let Some(truth) = &self.truth {
                    let vectors = match &queries {
                        Queries::Vectors(vectors, _) => vectors,
                        Queries::Stored(ids, _) => &engine.get(ids)?.vectors,
                    };
                    let (metric, asked) = (self.queries.metric, (first as usize, vectors));
                    truth.score(metric, asked, &answered, |ids| engine.get(ids), &mut score)?;
                }
                audit
                    .iter_mut()
                    .for_each(|audit| audit.observe(first, &queries, &answered.neighbours));
                if self.journal.is_none() {
                    let mut written = Ok(());
                    progress.aside(&mut || written = sink.write(first, &answered));
                    written?;
                }
            }
        }
        drop(progress);
        check_input()?;
        self.base.map_or(Ok(()), BoundInput::check_unchanged)?;
        match self.journal {
            Some(journal) => journal.publish(self.range.clone(), sink)?,
            None => sink.finish()?,
        }

        let by_truth = self.truth.map(|_| Quality {
            recall: score.recall(),
            overall_ratio: score.overall_ratio(),
            audit: None,
        });
        let audited = audit.map(|audit| audit.finish(engine, options, watcher)).transpose()?;
        let Totals {
            work,
            missing_shards,
            kernels,
            mut warnings,
            explain,
            searched,
            searching,
            ..
        } = windows.totals;
        warnings.extend(options.warnings(self.queries.metric));
        summary.warnings.extend(warnings);
        if !missing_shards.is_empty() {
            summary.warnings.push(format!(
                "the results are partial: some answers lack the shards {missing_shards:?}"
            ));
        }
        if let Some(Quality { recall, audit: Some(audit), .. }) = &audited
            && audit.recall_high < options.recall
            && options.strategy == Strategy::Fast
            && options.budget.is_none()
        {
            let asked = options.recall;
            summary.warnings.push(format!("the recall is {recall:.3}, short of the {asked} asked"));
        }
        if !kernels.is_empty() {
            summary.kernel = Vec::from_iter(kernels).join(",");
        }
        let per_query = |rows: u64| rows as f64 / count.max(1) as f64;
        Ok(Summary {
            queries: count,
            resumed_queries: Some(count - searched).filter(|&resumed| resumed > 0),
            skipped: self.queries.skipped,
            skipped_queries: self.queries.skipped,
            k: options.k,
            strategy: options.strategy.name(),
            search_s: searching.as_secs_f64(),
            verified_per_query: per_query(work.verified),
            scanned_per_query: per_query(work.scanned),
            missing_shards: Vec::from_iter(missing_shards),
            quality: audited.or(by_truth),
            explain,
            ..summary
        })
    }

    /// Fixes the effort before the first answer, so that no answer comes from a weaker one.
    fn prepare(&mut self, engine: &dyn Engine, watcher: &dyn Watcher) -> Result<Summary> {
        let mut summary = Summary::default();
        summary.warnings.extend(recall::why_unchecked(&self.options).map(str::to_owned));
        if recall::is_promised(&self.options) && self.options.check {
            let (_stage, start) = (watcher.stage("checking the recall", None), Instant::now());
            if let Some(checked) = engine.check(self.queries, &self.options)? {
                self.options.effort = Some(checked.effort);
                summary.checked_recall = Some(checked.recall);
                summary.checked_queries = Some(checked.misses.len());
            } else {
                let warning =
                    "the recall is not vouched for, because the server is too old to check it";
                summary.warnings.push(warning.to_owned());
            }
            summary.check_s = start.elapsed().as_secs_f64();
        }
        // The job has seen to its check, so its batches need none of their own.
        self.options.check &= self.options.strategy != Strategy::Fast;
        summary.effort = self.options.effort.filter(|_| self.options.strategy == Strategy::Fast);
        let (_stage, start) = (watcher.stage("calibrating", None), Instant::now());
        summary.kernel = Vec::from_iter(engine.prepare(&self.options)?).join(",");
        summary.prepare_s = start.elapsed().as_secs_f64();
        Ok(summary)
    }
}
