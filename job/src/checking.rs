//! Having an engine answer a sample of a job's queries, to find the effort that its recall needs.

use std::cell::Cell;
use std::ops::Range;

use dblsh_common::{Result, SearchOptions};
use dblsh_coordinator::recall::{self, Checked};
use dblsh_index::Answers;

use crate::queries::BATCH_BYTES;
use crate::{Answered, Engine, Queries, QuerySet};

/// A sample, and the number of queries that it stands for.
#[derive(Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub(crate) queries: &'a Queries,
    pub(crate) standing_for: u64,
    pub(crate) query_bytes: usize,
}

impl<'a> Sample<'a> {
    pub(crate) fn of(all: &'a QuerySet) -> Self {
        Self { queries: &all.sample, standing_for: all.count, query_bytes: all.query_bytes() }
    }

    /// Returns none if the engine takes no effort.
    pub(crate) fn check(
        self,
        engine: &(impl Engine + ?Sized),
        options: &SearchOptions,
    ) -> Result<Option<Checked>> {
        let is_ignored = Cell::new(false);
        let search = |rows: Range<usize>, options: SearchOptions| {
            let answered = self.answer(engine, rows, &options).map(|mut answered| {
                is_ignored.set(is_ignored.get() || answered.ignored_effort);
                answered.neighbours.iter_mut().for_each(|found| engine.reduce_for_scoring(found));
                Answers { neighbours: answered.neighbours, work: answered.work }
            });
            std::future::ready(answered)
        };
        let checked =
            recall::check(options, self.queries.len(), (self.standing_for, engine.rows()), search);
        Ok(Some(recall::finish(checked)?).filter(|_| !is_ignored.get()))
    }

    /// The neighbours of some of the sample, and what finding them took.
    pub(crate) fn answer(
        self,
        engine: &(impl Engine + ?Sized),
        rows: Range<usize>,
        options: &SearchOptions,
    ) -> Result<Answered> {
        let step =
            (BATCH_BYTES / self.query_bytes).min((1 << 20) / options.rows_per_query()).max(1);
        let mut all = Answered::default();
        for first in rows.clone().step_by(step) {
            let answered =
                engine.submit(self.queries.slice(first..rows.end.min(first + step)), options)()?;
            all.neighbours.extend(answered.neighbours);
            all.work += answered.work;
            all.ignored_effort |= answered.ignored_effort;
        }
        Ok(all)
    }
}
