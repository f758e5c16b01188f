//! Makes the fields of the payload from the cells of text.

use std::borrow::Cow;

use dblsh_common::{Error, Result};

use super::cell::{self, Content, excerpt};
use super::column_types::{ColumnType, ColumnTypes, literal};
use super::layout::Layout;
use super::record::Record;
use super::requested;
use crate::formula;
use crate::read::options::{Decimal, Delimiter, ReadOptions};
use crate::read::payload::{Draft, PAYLOAD_COLUMN, not_utf8};
use crate::read::table::{Field, Kind};

pub(super) struct PayloadCells {
    fields: Vec<(Field, Reading)>,
    decimal: Decimal,
    delimiter: Delimiter,
    /// Whether the file leaves numbers bare, so that quotes around one make it text.
    quotes_mark_text: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reading {
    ByColumn(ColumnType),
    /// Each cell is a number, a bool or text.
    ByCell,
    /// Keys, which are text even where one looks like a number.
    Text,
    /// GloVe's words, in which a quote is a letter like any other.
    Word,
    /// A column that was asked for by name, whose cells may spell arrays and objects.
    Requested,
}

impl PayloadCells {
    /// Columns get the types that the options bring, and otherwise none as yet.
    pub(super) fn new(layout: &Layout, options: &ReadOptions) -> Self {
        let Layout { columns, labels, selection, sample, .. } = layout;
        let reading = |field: &Field| match field.column {
            _ if field.is_requested => Reading::Requested,
            0 if layout.has_bare_words => Reading::Word,
            at if *labels == Some(at) => Reading::Text,
            at if field.is_key && columns[at].kind == Kind::Text => Reading::Text,
            // An export, whose payloads have their own types.
            at if field.name == PAYLOAD_COLUMN && columns[at].kind == Kind::Text => Reading::ByCell,
            _ if options.cell_types => Reading::ByCell,
            _ => Reading::ByColumn(options.column_types.get(&field.name)),
        };
        let has_bare_number = |record: &Record| {
            (0..record.width()).any(|at| !record.is_quoted(at) && cell::is_number(record.cell(at)))
        };
        Self {
            fields: selection.fields.iter().map(|field| (field.clone(), reading(field))).collect(),
            decimal: layout.decimal,
            delimiter: layout.delimiter,
            quotes_mark_text: sample.iter().any(has_bare_number),
        }
    }

    /// Lets a row's cells count towards the types of their columns.
    pub(super) fn survey(&mut self, record: &Record, layout: &Layout, types: &mut ColumnTypes) {
        for at in 0..self.fields.len() {
            let (Field { column, ref name, .. }, Reading::ByColumn(known)) = self.fields[at] else {
                continue;
            };
            if known == ColumnType::Text {
                continue;
            }
            let text = record.unescaped(column);
            let (own, _) = self.typed(record, column, &text);
            if known.with(own) != known {
                let seems_numeric = matches!(layout.columns[column].kind, Kind::Number(_))
                    && cell::content(&text) == Content::Number;
                types.add(name, own, &text, seems_numeric);
                self.fields[at].1 = Reading::ByColumn(types.get(name));
            }
        }
    }

    /// Whether further rows could change the type of a column.
    pub(super) fn is_undecided(&self) -> bool {
        let is_open =
            |reading| matches!(reading, Reading::ByColumn(own) if own != ColumnType::Text);
        self.fields.iter().any(|&(_, reading)| is_open(reading))
    }

    pub(super) fn read(&mut self, record: &Record, payload: &mut Draft) -> Result<()> {
        for at in 0..self.fields.len() {
            let (Field { column, ref name, .. }, mut reading) = self.fields[at];
            let text = match reading {
                Reading::Word => record.first_word().into(),
                Reading::Requested => record.unescaped(column),
                _ => with_plain_line_ends(record.unescaped(column)),
            };
            let at_column = |error: Error| error.context(format_args!("column {name:?}"));
            if record.is_garbled(&text) {
                return Err(at_column(not_utf8(&text)));
            }
            let json = match &mut reading {
                Reading::Requested => {
                    payload.add_requested(name, &requested::json(&text))?;
                    continue;
                }
                Reading::ByColumn(known) => {
                    self.by_column(record, column, &text, known).map_err(at_column)?
                }
                Reading::ByCell if !self.is_marked(record, column, &text) => {
                    literal(&text, self.decimal)
                }
                _ => None,
            };
            match json {
                Some(json) => payload.add_json(name, &json)?,
                None if text.is_empty() => {}
                None if name == PAYLOAD_COLUMN && text.starts_with('{') => {
                    payload.add_text(name, &formula::restored(&text))?;
                }
                None => payload.add_text(name, &text)?,
            }
            self.fields[at].1 = reading;
        }
        Ok(())
    }

    /// A cell as JSON, unless it is text. In a pipe, a column that has no type takes the cell's.
    fn by_column<'a>(
        &self,
        record: &Record,
        column: usize,
        text: &'a str,
        known: &mut ColumnType,
    ) -> Result<Option<Cow<'a, str>>> {
        if matches!(known, ColumnType::Text | ColumnType::Missing) {
            return Ok(None);
        }
        let (own, json) = self.typed(record, column, text);
        match *known {
            ColumnType::Empty => *known = own,
            _ if own == ColumnType::Missing => return Ok(Some("null".into())),
            _ if known.with(own) == *known => {}
            _ => {
                let earlier = if *known == ColumnType::Bool { "bools" } else { "numbers" };
                return Err(Error::invalid(format!(
                    "{} makes the column text, but its earlier rows were read as {earlier}; give \
                     the table as a file, which is typed as a whole, or pass --cell-types",
                    excerpt(text)
                )));
            }
        }
        Ok(json)
    }

    fn typed<'a>(
        &self,
        record: &Record,
        column: usize,
        text: &'a str,
    ) -> (ColumnType, Option<Cow<'a, str>>) {
        if !text.is_empty() && self.is_marked(record, column, text) {
            return (ColumnType::Text, None);
        }
        ColumnType::of(text, self.decimal)
    }

    /// Whether the cell has quotes only to say that it is text.
    fn is_marked(&self, record: &Record, column: usize, text: &str) -> bool {
        let needs_quotes = self.delimiter == Delimiter::Comma && text.contains(',');
        self.quotes_mark_text && record.is_quoted(column) && !needs_quotes
    }
}

/// Line ends become LF, and lines of only spaces become empty, so that a table gives the same
/// payloads wherever it was saved.
pub(super) fn with_plain_line_ends(text: Cow<'_, str>) -> Cow<'_, str> {
    if !text.contains(['\n', '\r']) {
        return text;
    }
    let text = text.replace("\r\n", "\n");
    let mut lines: Vec<&str> = text.split(['\n', '\r']).collect();
    let last = lines.len() - 1;
    lines[1..last].iter_mut().filter(|line| line.trim().is_empty()).for_each(|line| *line = "");
    lines.join("\n").into()
}
