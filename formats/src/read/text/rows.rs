//! Reads the id, the vector and the payload of each row of a text table.

use std::borrow::Cow;

use dblsh_common::{Error, Result};

use super::cell::{self, excerpt};
use super::column_types::ColumnTypes;
use super::layout::Layout;
use super::payload::{PayloadCells, with_plain_line_ends};
use super::record::Record;
use super::records::Records;
use super::summary::Summaries;
use crate::formula;
use crate::read::options::{IdChoice, ReadOptions};
use crate::read::payload::not_utf8;
use crate::read::table::{Row, Rows, vector_text};

pub(super) struct Delimited {
    records: Records,
    payload: PayloadCells,
    /// None in a file of word vectors, where `total` is a word, and in dblsh's own output.
    summaries: Option<Summaries>,
    /// Whether the ids are numbers as far as they have been read.
    has_number_ids: bool,
    skips_bad_rows: bool,
    rows: u64,
}

impl Delimited {
    pub(super) fn new(records: Records, options: &ReadOptions) -> Self {
        let layout = &records.layout;
        let summaries =
            (!layout.has_words() && layout.claimed_rows.is_none() && !layout.is_own_output)
                .then(|| Summaries::new(layout));
        let payload = PayloadCells::new(layout, options);
        Self {
            records,
            payload,
            summaries,
            has_number_ids: options.ids != IdChoice::Text,
            skips_bad_rows: options.skip_bad_rows,
            rows: 0,
        }
    }

    /// Lets all rows decide the types of the payload's columns, until those are all text. A fault
    /// ends the pass, and is reported when reading gets there.
    pub(super) fn survey(mut self, types: &mut ColumnTypes) {
        while self.payload.is_undecided()
            && let Ok(Some(record)) = self.records.next()
        {
            if !self.may_be_summary(&record) {
                self.payload.survey(&record, &self.records.layout, types);
            }
        }
    }

    /// The same for the first rows, which is all that a pipe allows.
    pub(super) fn survey_sample(&mut self, types: &mut ColumnTypes) {
        let layout = &self.records.layout;
        let is_point = |record: &&Record| {
            self.summaries.as_ref().is_none_or(|summaries| summaries.label(record).is_none())
        };
        let points = layout.sample.iter().filter(is_point);
        points.for_each(|record| self.payload.survey(record, layout, types));
    }

    /// As far as one can tell without the vectors.
    fn may_be_summary(&mut self, record: &Record) -> bool {
        let label = self.summaries.as_ref().and_then(|summaries| summaries.label(record));
        let id = self.records.layout.selection.id;
        let names_row = |at| id == Some(at) || (0..at).all(|before| record.cell(before).is_empty());
        label.is_some_and(names_row) && self.records.is_at_end()
    }

    /// The name of a row that sums up those above it, if it does.
    fn summary_name<'a>(&mut self, record: &'a Record) -> Result<Option<&'a str>> {
        let Some(summaries) = &mut self.summaries else {
            return Ok(None);
        };
        let Some(label) = summaries.label(record) else {
            return Ok(None);
        };
        let is_at_end = self.records.is_at_end();
        let Layout { selection, decimal, .. } = &self.records.layout;
        if summaries.confirm(record, selection, *decimal, is_at_end) {
            return Ok(Some(record.cell(label)));
        }
        if is_at_end && self.rows > 0 && selection.id == Some(label) && self.has_number_ids {
            return Err(Error::invalid(format!(
                "the id {} may mark a summary of the rows above; remove the row, or pass --ids \
                 text if it is a point",
                excerpt(record.cell(label))
            )));
        }
        Ok(None)
    }

    fn read_id(&mut self, record: &Record, row: &mut Row) -> Result<()> {
        let Layout { selection, has_bare_words, pads_cells, .. } = &self.records.layout;
        let Some(at) = selection.id else {
            return Ok(());
        };
        let cell = record.cell(at);
        self.has_number_ids &= cell.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
            && (cell.len() == 1 || !cell.starts_with('0'));
        let id: Cow<'_, str> = match at {
            0 if *has_bare_words => record.first_word().into(),
            _ if record.is_quoted(at) => record.unescaped(at),
            _ if *pads_cells || self.has_number_ids => cell.into(),
            _ => record.padded(at).into(),
        };
        if record.is_garbled(&id) {
            return Err(not_utf8(&id).context("the id"));
        }
        // An export names its column, so labels and words carry no marks against formulas.
        let is_label = self.records.layout.labels == Some(at);
        row.id.set_text(&*if is_label { Cow::Borrowed(&*id) } else { formula::restored_id(&id) });
        Ok(())
    }

    fn read_vector(&self, record: &Record, row: &mut Row) -> Result<()> {
        let Layout { columns, selection, decimal, .. } = &self.records.layout;
        for &at in &selection.vector {
            let at_column =
                |error: Error| error.context(format_args!("column {:?}", columns[at].name));
            if selection.is_list {
                let text = with_plain_line_ends(record.unescaped(at));
                match vector_text::append(&text, &mut row.values) {
                    Ok(true) => {}
                    Ok(false) => row.reject_vector(at_column(cell::missing_value())),
                    Err(error) if vector_text::lacks_values(&text) => {
                        row.reject_vector(at_column(error));
                    }
                    Err(error) => return Err(at_column(error)),
                }
            } else if let Err(error) =
                cell::append_number(record.cell(at), *decimal, &mut row.values)
            {
                if !cell::is_missing(record.cell(at)) {
                    return Err(at_column(error));
                }
                row.reject_vector(at_column(error));
                row.values.extend(f64::NAN.to_le_bytes());
            }
        }
        Ok(())
    }
}

impl Rows for Delimited {
    fn next(&mut self, row: &mut Row) -> Result<bool> {
        let record = self.records.next();
        row.line = self.records.line;
        let record = record?;
        let claimed_rows = self.records.layout.claimed_rows;
        if let Some(claimed) =
            claimed_rows.filter(|&claimed| (self.rows < claimed) != record.is_some())
        {
            let fault = if record.is_some() { "one row too many" } else { "cut off" };
            return Err(Error::invalid(format!("{fault}; the header claims {claimed} rows")));
        }
        let Some(record) = record else {
            return Ok(false);
        };
        if let Some(name) = self.summary_name(&record)? {
            let cause = format!("{} sums up the rows above, so it is no point", excerpt(name));
            row.leave_out(Error::invalid(cause));
            return Ok(true);
        }
        self.records.check_width(&record)?;
        self.read_id(&record, row)?;
        self.read_vector(&record, row)?;
        if self.skips_bad_rows
            && let Some(cause) = vector_text::not_finite(&row.values)
        {
            row.reject_vector(cause);
        }
        self.payload.read(&record, &mut row.payload)?;
        if let Some(summaries) = self.summaries.as_mut().filter(|_| !row.values.is_empty()) {
            summaries.add(&row.values);
        }
        self.rows += 1;
        Ok(true)
    }

    /// A last row named `Total` does not make number ids text. Reading checks what it is.
    fn next_id(&mut self, row: &mut Row) -> Result<bool> {
        let record = self.records.next();
        row.line = self.records.line;
        let Some(record) = record? else {
            return Ok(false);
        };
        if self.rows == 0 || !self.may_be_summary(&record) {
            self.records.check_width(&record)?;
            self.read_id(&record, row)?;
        }
        self.rows += 1;
        Ok(true)
    }
}
