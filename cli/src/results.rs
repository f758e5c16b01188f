//! The results of a search: to `-o`, or else to standard output unless `--json` needs it.

use std::ops::Range;
use std::path::Path;

use dblsh_common::{IdKind, Result};
use dblsh_formats::{IdRef, ResultColumns, ResultWriter, is_part_of_input};
use dblsh_job::{Answered, Labels, QuerySet, Sink};

use crate::arguments::SearchArguments;
use crate::failure::{Failure, Outcome};
use crate::interrupt;

/// Where results go, and what they hold.
#[derive(Clone, Copy)]
pub(crate) struct Destination<'a> {
    arguments: &'a SearchArguments,
    k: usize,
    columns: ResultColumns,
}

impl<'a> Destination<'a> {
    /// Refuses now what would go wrong at the end of a long job: an output that cannot be written,
    /// or that is one of the job's `inputs`.
    pub(crate) fn check(
        arguments: &'a SearchArguments,
        k: usize,
        inputs: &[&Path],
    ) -> Outcome<Self> {
        let mut inputs = inputs
            .iter()
            .copied()
            .chain(arguments.truth.as_deref())
            .chain(arguments.after.as_deref());
        if let Some(path) = &arguments.output
            && inputs.any(|input| is_part_of_input(path, input))
        {
            return Err(Failure::usage(format!(
                "{}: the output would replace an input file",
                path.display()
            )));
        }
        let mut columns = ResultColumns::default();
        (columns.payloads, columns.vectors) = (arguments.with_payload(), arguments.with_vector);
        let has_query_ids = arguments.query_ids || arguments.query_id_column.is_some();
        columns.query_ids = has_query_ids.then_some(IdKind::Text);
        Self { arguments, k, columns }.with_ids(IdKind::Number)
    }

    /// Refuses a format that cannot hold the collection's ids.
    pub(crate) fn with_ids(mut self, ids: IdKind) -> Outcome<Self> {
        self.columns.ids = ids;
        Ok(self.open().map(|_| self)?)
    }

    /// For the lines of `dedup`.
    pub(crate) fn of_duplicates(mut self) -> Outcome<Self> {
        (self.columns.duplicates, self.k) = (true, 1);
        self.with_ids(self.columns.ids)
    }

    /// The results of the queries in `range`.
    pub(crate) fn results(
        mut self,
        queries: &'a QuerySet,
        range: &Range<u64>,
    ) -> Result<Results<'a>> {
        self.columns.query_ids = queries.id_kind().filter(|_| !self.arguments.is_positional());
        let end_row = if range.end == queries.count { queries.rows() } else { 0 };
        Ok(Results {
            destination: self,
            labels: queries.labels(range.start)?,
            end_row,
            writer: None,
        })
    }

    fn open(&self) -> Result<Option<ResultWriter>> {
        match &self.arguments.output {
            Some(path) => ResultWriter::create_for(path, self.k, self.columns).map(Some),
            None if self.arguments.json => Ok(None),
            None => Ok(Some(ResultWriter::stdout_for(self.k, self.columns))),
        }
    }
}

/// A file is begun only with the first answer, which a job with a journal holds back until it has all.
pub(crate) struct Results<'a> {
    destination: Destination<'a>,
    labels: Labels<'a>,
    /// The rows of the file of queries, if these results reach its end.
    end_row: u64,
    writer: Option<ResultWriter>,
}

impl Results<'_> {
    fn attempt(
        &mut self,
        write: impl FnOnce(&mut ResultWriter, &mut Labels<'_>) -> Result<()>,
    ) -> Outcome {
        interrupt::check()?;
        if self.writer.is_none() {
            self.writer = self.destination.open()?;
        }
        let Some(writer) = &mut self.writer else { return Ok(()) };
        write(writer, &mut self.labels).map_err(|error| {
            if writer.is_closed_pipe() { Failure::OutputClosed } else { error.into() }
        })
    }
}

/// Gives rows that were left out an empty answer, where only its place tells which query a row answers.
fn pad(writer: &mut ResultWriter, rows: Range<u64>, is_positional: bool) -> Result<()> {
    rows.take_while(|_| is_positional).try_for_each(|row| writer.write(row, &[]))
}

impl Sink for Results<'_> {
    type Error = Failure;

    fn write(&mut self, _first_query: u64, answered: &Answered) -> Outcome {
        let is_positional = self.destination.arguments.is_positional();
        self.attempt(|writer, labels| {
            (0..answered.neighbours.len()).try_for_each(|at| {
                let (due, label) = (labels.next_row(), labels.next_label()?);
                pad(writer, due..label.row, is_positional)?;
                let query = if is_positional { IdRef::Number(label.row) } else { label.name };
                writer.write_answer(&answered.answer(at, query))
            })
        })
    }

    fn finish(&mut self) -> Outcome {
        let (is_positional, end_row) = (self.destination.arguments.is_positional(), self.end_row);
        self.attempt(|writer, labels| {
            pad(writer, labels.next_row()..end_row, is_positional)?;
            writer.flush()
        })?;
        Ok(self.writer.take().map_or(Ok(()), ResultWriter::finish)?)
    }
}
