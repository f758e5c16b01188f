//! Running a job as the flags of a search say: its part, its journal, its truth and its audit.

use std::num::NonZeroUsize;
use std::ops::Range;

use dblsh_common::{IdKind, Result, SearchOptions};
use dblsh_job::{BoundInput, Engine, Job, Journal, QuerySet, Sink, Summary, Truth};

use crate::arguments::{Part, SearchArguments};
use crate::failure::{Failure, Outcome};
use crate::progress::Terminal;

/// A job that is ready to run.
pub(crate) struct Running<'a> {
    flags: &'a SearchArguments,
    queries: &'a QuerySet,
    options: SearchOptions,
    truth: Option<Truth>,
    /// What else decides the answers, for the journal.
    pub(crate) remark: String,
    /// The file that is searched, if it is one.
    pub(crate) base: Option<&'a BoundInput>,
    /// See [`Job::allows_writes`].
    pub(crate) allows_writes: bool,
}

impl<'a> Running<'a> {
    /// Reads the true neighbours, in a collection with such `ids`.
    pub(crate) fn new(
        flags: &'a SearchArguments,
        queries: &'a QuerySet,
        options: SearchOptions,
        ids: IdKind,
    ) -> Result<Self> {
        let truth =
            flags.truth.as_deref().map(|path| Truth::read(path, queries, ids)).transpose()?;
        Ok(Self {
            flags,
            queries,
            options,
            truth,
            remark: String::new(),
            base: None,
            allows_writes: false,
        })
    }

    /// Cuts the true neighbours to those that a search among so many matching rows should find.
    pub(crate) fn among(mut self, matching: impl FnOnce() -> Result<u64>) -> Result<Self> {
        // Under conditions of its own, a query may well have fewer.
        let is_sure = self.flags.condition_columns(IdKind::Number).names().is_empty()
            && self.flags.group_by.is_none()
            && self.flags.after.is_none();
        self.truth = self
            .truth
            .map(|truth| truth.cut((&self.options, self.queries.metric), matching()?, is_sure))
            .transpose()?;
        Ok(self)
    }

    /// The queries that are this process's to answer.
    pub(crate) fn range(&self) -> Range<u64> {
        let Part { index, count } = self.flags.part.unwrap_or(Part::WHOLE);
        let boundary = |index: u32| {
            (u128::from(self.queries.count) * u128::from(index) / u128::from(count)) as u64
        };
        boundary(index)..boundary(index + 1)
    }

    /// `collection` is one word that tells the collection from any other. Without it, there is no journal.
    pub(crate) fn run(
        self,
        engine: &dyn Engine,
        collection: Option<&str>,
        sink: &mut impl Sink<Error = Failure>,
    ) -> Outcome<Summary> {
        let open = |(output, collection)| {
            Journal::open(output, &self.describe(collection), self.flags.resume, &Terminal)
        };
        let journal = self.flags.output.as_deref().zip(collection).map(open).transpose()?;
        let (range, mut job) = (self.range(), Job::new(self.queries, self.options));
        (job.range, job.truth, job.journal) = (range, self.truth, journal);
        (job.audit, job.base) = (self.flags.audit.map(NonZeroUsize::get), self.base);
        job.allows_writes = self.allows_writes;
        job.run(engine, sink, &Terminal)
    }

    /// What earlier releases had no flag for comes last, and only if it is given, so their journals still match.
    fn describe(&self, collection: &str) -> String {
        let (QuerySet { count, checksum, .. }, options, range) =
            (self.queries, &self.options, self.range());
        let SearchOptions { k, recall, strategy, budget, ratio, .. } = options;
        let mut job = format!(
            "{collection} {count} {checksum} {range:?} {k} {recall} {strategy} {budget:?} {ratio}"
        );
        let SearchOptions { filter, max_distance, with_payload, radius, .. } = options;
        if filter.is_some() || max_distance.is_some() || *with_payload || radius.is_some() {
            let filter = filter.as_ref().map(ToString::to_string);
            job += &format!(" {filter:?} {max_distance:?} {with_payload} {radius:?}");
        }
        if !options.payload_fields.is_empty() {
            job += &format!(" fields {:?}", options.payload_fields);
        }
        if !options.check || options.effort.is_some() {
            job += &format!(" unchecked {:?}", options.effort);
        }
        let SearchOptions { min_similarity, group_by, group_size, with_vector, .. } = options;
        if min_similarity.is_some() || group_by.is_some() || *with_vector {
            job += &format!(" {min_similarity:?} {group_by:?} {group_size} {with_vector}");
        }
        job + &self.remark
    }
}
