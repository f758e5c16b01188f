//! How one request gets its recall: the effort that it is searched with, and what can be said of it.
//!
//! A small batch takes its stream's effort, and may be audited later. A large one checks itself
//! first. If it resembles a stream that has been measured, a few of its queries are enough for that.

use std::sync::Arc;

use dblsh_common::{ErrorCode, Result, SearchOptions, Strategy, Vectors};
use dblsh_index::Answers;

use super::replica_set::ReplicaSet;
use super::{Coordinator, Deadline, audit};
use crate::catalog::Collection;
use crate::fan_out;
use crate::recall::{self, EXACT, LARGE_BATCH, Score, Sealed};

/// A large batch that resembles its stream measures one in so many of its queries, and at least so many.
const SPOT_CHECK: (usize, usize) = (128, 8);
/// How often a batch is checked again because a merge came between its check and its answers.
const RECHECKS: usize = 2;
/// How far a stream's measured recall may be below the one asked without a warning.
const TOLERANCE: f64 = 0.02;

/// What a reply says of its recall.
#[derive(Clone, Default)]
pub(crate) struct Assurance {
    /// Under `fast`.
    pub(crate) effort: Option<f64>,
    pub(crate) checked_recall: Option<f64>,
    pub(crate) warnings: Vec<String>,
    /// The era of the stream whose effort it has, until the answers have been shown to that stream.
    borrowed: Option<u64>,
    /// The collection when its check began, until the answers are in, and the checks before that one.
    checked_on: Option<(Sealed, usize)>,
}

/// One request, and the collection that it searches.
pub(super) struct Request<'a> {
    pub(super) coordinator: &'a Coordinator,
    pub(super) collection: &'a Arc<Collection>,
    pub(super) shards: &'a [ReplicaSet],
    pub(super) queries: &'a Arc<Vectors>,
    pub(super) options: &'a SearchOptions,
    pub(super) deadline: Deadline,
}

impl Request<'_> {
    fn is_measured(&self) -> bool {
        recall::is_promised(self.options) && self.options.check
    }

    /// Chooses the effort. `is_one_chunk` says that no answer is sent before all are known.
    pub(super) async fn before(&self, is_one_chunk: bool) -> Result<Assurance> {
        let (options, count) = (self.options, self.queries.len());
        let mut assurance = Assurance::default();
        assurance.warnings.extend(recall::why_unchecked(options).map(str::to_owned));
        if options.strategy != Strategy::Fast {
            return Ok(assurance);
        }
        if options.effort.is_some() {
            return Ok(Assurance { effort: options.effort, ..assurance });
        }
        let is_measured = self.is_measured();
        let is_large = is_measured && count >= LARGE_BATCH;
        let auditor = &self.coordinator.auditor;
        if is_measured {
            let sealed = ReplicaSet::sealed(self.shards);
            auditor.with_stream(self.collection, options, |it| it.follow_rows(sealed));
        }
        let is_known = || auditor.with_stream(self.collection, options, |it| it.recall().is_some());
        if is_large && !(is_one_chunk && is_known()) {
            return self.check(0).await;
        }
        let effort = self.calibrated().await?;
        assurance.effort = Some(effort);
        if is_measured && count > 0 && effort < EXACT {
            let (effort, era) =
                auditor.with_stream(self.collection, options, |it| (it.effort(effort), it.era));
            (assurance.effort, assurance.borrowed) = (Some(effort), Some(era));
        }
        Ok(assurance)
    }

    /// Looks at the first answers. Returns false if they are too weak, and have to be found again.
    pub(super) async fn after(&self, assurance: &mut Assurance, answers: &Answers) -> Result<bool> {
        let (checked_on, sealed) = (assurance.checked_on.take(), ReplicaSet::sealed(self.shards));
        let borrowed = assurance.borrowed.take().zip(assurance.effort);
        // Only the exact scan verifies all that it looks at, and it misses nothing.
        if answers.work.verified >= answers.work.scanned {
            if self.is_measured() && !self.queries.is_empty() {
                self.coordinator.auditor.report_exact(self.collection, self.options);
            }
            return Ok(true);
        }
        if let Some((then, checks)) = checked_on.filter(|it| sealed.is_unlike(it.0)) {
            if checks < RECHECKS {
                *assurance = self.check(checks + 1).await?;
                return Ok(false);
            }
            let rows = then.rows;
            assurance.warnings.push(format!(
                "the recall is not vouched for, because the collection has changed since its check on {rows} rows"
            ));
        }
        let Some((era, effort)) = borrowed else { return Ok(true) };
        let (auditor, mut served) = (&self.coordinator.auditor, self.options.clone());
        served.effort = Some(effort);
        let recall = auditor.with_stream(self.collection, &served, |stream| {
            stream.follow_rows(sealed);
            stream.observe(effort, answers);
            stream.recall().filter(|_| stream.era == era)
        });
        if self.queries.len() < LARGE_BATCH {
            auditor.offer(self.collection, &served, self.queries, answers);
            assurance.warnings.extend(match recall {
                None => Some("the recall is not vouched for yet, because too few queries like these have been audited".to_owned()),
                Some(recall) if recall < served.recall - TOLERANCE => Some(format!(
                    "queries like these have lately had a recall of {recall:.3}; the search is being widened"
                )),
                Some(_) => None,
            });
            return Ok(true);
        }
        if recall.is_some() {
            assurance.checked_recall = self.spot_check(&served, answers).await?;
        }
        if assurance.checked_recall.is_none() {
            *assurance = self.check(0).await?;
            return Ok(false);
        }
        Ok(true)
    }

    /// The calibrated effort. Only an empty batch, by which a client prepares, waits for calibration.
    async fn calibrated(&self) -> Result<f64> {
        let (calibrator, options) = (&self.coordinator.calibrator, self.options);
        let (mut calibration, job) = calibrator.get(self.collection, self.shards, options.k);
        if self.queries.is_empty() {
            calibration = self.in_time(job).await?.unwrap_or(calibration);
        }
        Ok(calibration.effort(options.recall))
    }

    /// Finds the effort from the request's own queries.
    async fn check(&self, earlier_checks: usize) -> Result<Assurance> {
        let checked_on = Some((ReplicaSet::sealed(self.shards), earlier_checks));
        let settings = &self.collection.settings;
        let search = |queries, options| fan_out::measure(settings, self.shards, queries, options);
        let sizes = (self.queries.len() as u64, fan_out::rows(self.shards).iter().sum());
        let checked = recall::check_batch(self.options, self.queries, sizes, search);
        let mut assurance = Assurance::default();
        if let Some(checked) = self.in_time(checked).await? {
            assurance.checked_on = checked_on;
            self.coordinator.auditor.adopt(self.collection, self.options, &checked);
            (assurance.effort, assurance.checked_recall) =
                (Some(checked.effort), Some(checked.recall));
        } else {
            assurance.effort = Some(self.calibrated().await?);
            let warning = "the recall is not vouched for, because its check did not end in time";
            assurance.warnings.push(warning.to_owned());
        }
        Ok(assurance)
    }

    /// Measures a few of the answers. If they agree with their stream, returns the recall of both.
    async fn spot_check(&self, served: &SearchOptions, answers: &Answers) -> Result<Option<f64>> {
        let (count, effort) = (answers.neighbours.len(), served.effort.unwrap_or(EXACT));
        let size = (count / SPOT_CHECK.0).max(SPOT_CHECK.1).min(count);
        let rows = self.coordinator.auditor.draw(count, size);
        let mut deeper = served.for_queries(rows.iter().copied());
        deeper.effort = Some((audit::REFERENCE * effort).min(EXACT));
        let queries = self.queries.select(&rows);
        let truth = fan_out::measure(&self.collection.settings, self.shards, queries, deeper);
        let Some(truth) = self.in_time(truth).await? else { return Ok(None) };
        let found = Vec::from_iter(rows.iter().map(|&row| answers.neighbours[row].clone()));
        let misses: Vec<f64> = Score::misses(&found, &truth.neighbours).collect();
        self.coordinator.auditor.report(self.collection, served, &misses);
        Ok(self.coordinator.auditor.with_stream(self.collection, served, |stream| {
            let recall = stream.recall().filter(|_| stream.could_explain(&misses));
            stream.learn(effort, &misses);
            recall.filter(|&recall| recall >= served.recall - TOLERANCE / 4.0)
        }))
    }

    /// Gives `work` half of the time that is left. If it fails, the search itself will tell why.
    async fn in_time<T>(&self, work: impl Future<Output = Result<T>>) -> Result<Option<T>> {
        let outcome = match self.deadline {
            Some(deadline) => {
                let left = deadline - tokio::time::Instant::now();
                let Ok(outcome) = tokio::time::timeout(left / 2, work).await else {
                    return Ok(None);
                };
                outcome
            }
            None => work.await,
        };
        match outcome {
            Err(error) if error.code() == ErrorCode::ResourceExhausted => Err(error),
            outcome => Ok(outcome.ok()),
        }
    }
}
