//! Tables in text: CSV, TSV, and numbers between spaces, with GloVe's and word2vec's words.
//!
//! The first rows decide how the file is read, and every later row has to fit that.

mod cell;
mod dialect;
mod encoding;
mod lines;
mod outline;
mod payload;
mod profile;
mod record;

use dblsh_common::{Error, Result};

use super::element::Number;
use super::input::Input;
use super::options::{Decimal, Delimiter, ReadOptions};
use super::payload::not_utf8;
use super::source::Opened;
use super::table::{self, Column, Kind, Outset, Row, Rows, Selection};
use lines::Lines;
use outline::Outline;
use payload::PayloadCells;
use record::Record;

pub(super) use cell::{append_list, excerpt, has_gap, is_list, is_missing, parse_plain};
pub(super) use encoding::Utf8;
pub(super) use lines::{MAX_ROW_BYTES, too_long};

pub(super) fn open(input: Input, options: &ReadOptions) -> Result<Opened> {
    let mut lines = Lines::open(Utf8::open(input)?);
    check_not_json(&lines)?;
    let stated = dialect::stated_delimiter(&mut lines.sample);
    let delimiter =
        options.delimiter.or(stated).unwrap_or_else(|| dialect::delimiter(&lines.sample));
    let records = dialect::sample(&lines.sample, delimiter);
    // A file that cannot be read to the end of its sample has a worse fault than its layout.
    let worse = |error| lines.failure.clone().unwrap_or(error);
    let Outline { columns, labels, claimed_rows, data, notes } =
        Outline::of(&records, delimiter, options).map_err(worse)?;
    let mut selection = match Selection::choose(&columns, labels, options) {
        Err(_) if data.is_empty() => Selection::default(),
        chosen => chosen.map_err(worse)?,
    };
    selection.notes.splice(..0, notes);
    let decimal = match options.decimal {
        Some(decimal) => decimal,
        None => dialect::decimal(data, &selection.vector, delimiter)?,
    };
    let above = records[..records.len() - data.len()].last();
    let last_above = above.map_or(0, |record| record.line);
    let is_garbled = |name: &&String| records.iter().any(|record| record.is_garbled(name));
    if let Some(name) = selection.fields.iter().map(|field| &field.name).find(is_garbled) {
        return Err(not_utf8(name).context("the header"));
    }
    let payload =
        PayloadCells::new(&selection.fields, &columns, labels, data, (delimiter, decimal));
    let rows = Delimited {
        lines,
        last_above,
        delimiter,
        decimal,
        columns,
        has_words: labels == Some(0) && delimiter == Delimiter::Space,
        selection: selection.clone(),
        payload,
        claimed_rows,
        rows: 0,
    };
    table::open(
        Box::new(rows),
        Outset { number: Number::F64, dim: None, rows: None },
        selection,
        options,
    )
}

/// Split at its commas, JSON would yield some of its numbers.
fn check_not_json(lines: &Lines) -> Result<()> {
    let signs = lines.sample.iter().flat_map(|line| line.text.chars());
    let start: String = signs.filter(|sign| !sign.is_whitespace()).take(2).collect();
    if ["{\"", "[[", "[{"].contains(&start.as_str()) {
        return Err(Error::invalid("it does not start as a table does"));
    }
    Ok(())
}

struct Delimited {
    lines: Lines,
    /// The line on which the last title or header starts.
    last_above: u64,
    delimiter: Delimiter,
    decimal: Decimal,
    columns: Vec<Column>,
    /// Whether rows start with a word that is not quoted, and may have spaces in it.
    has_words: bool,
    selection: Selection,
    payload: PayloadCells,
    claimed_rows: Option<u64>,
    rows: u64,
}

impl Delimited {
    fn next_record(&mut self, row: &mut Row) -> Result<Option<Record>> {
        while let Some(line) = self.lines.next()? {
            row.line = Some(line.number);
            let record = Record::read(line, self.delimiter, &mut || self.lines.next())?;
            let first = self.columns.first().map(|column| column.kind);
            let is_comment = outline::is_comment(&record, first, self.columns.len());
            if record.line > self.last_above && record.filled_width() > 0 && !is_comment {
                return Ok(Some(record));
            }
            row.line = None;
        }
        Ok(None)
    }

    fn check_width(&self, record: &mut Record) -> Result<()> {
        let extra = record.width().saturating_sub(self.columns.len());
        if self.has_words && extra > 0 && !(1..=extra).any(|at| cell::is_number(record.cell(at))) {
            record.join_first(extra + 1);
        }
        let is_blank =
            |at| self.columns.get(at).is_none_or(|column: &Column| column.kind == Kind::Blank);
        let needed = (0..self.columns.len()).rfind(|&at| !is_blank(at)).map_or(0, |last| last + 1);
        let width = record.width();
        match (0..width).find(|&at| is_blank(at) && !record.cell(at).is_empty()) {
            None if width >= needed => Ok(()),
            Some(at) if at < needed => Err(Error::invalid(format!(
                "column {at} holds {}, but is empty in the first rows",
                excerpt(record.cell(at))
            ))),
            _ => Err(Error::invalid(format!(
                "it has {width} cells, but the table has {needed} columns"
            ))),
        }
    }
}

impl Rows for Delimited {
    fn next(&mut self, row: &mut Row) -> Result<bool> {
        let record = self.next_record(row)?;
        if let Some(claimed) =
            self.claimed_rows.filter(|&claimed| (self.rows < claimed) != record.is_some())
        {
            let fault = if record.is_some() { "one row too many" } else { "cut off" };
            return Err(Error::invalid(format!("{fault}; the header claims {claimed} rows")));
        }
        let Some(mut record) = record else {
            return Ok(false);
        };
        self.check_width(&mut record)?;
        if let Some(at) = self.selection.id {
            row.id.set_text(&*record.unescaped(at));
        }
        for &at in &self.selection.vector {
            let appended = if self.selection.is_list {
                cell::append_list(record.cell(at), &mut row.values)
            } else {
                cell::append_number(record.cell(at), self.decimal, &mut row.values)
            };
            appended.map_err(|error| {
                error.context(format_args!("column {:?}", self.columns[at].name))
            })?;
        }
        self.payload.read(&record, &mut row.payload)?;
        self.rows += 1;
        Ok(true)
    }
}
