//! What the first rows of a text table decide about all of it.

use dblsh_common::{Error, Result};

use super::lines::Lines;
use super::outline::Outline;
use super::quotes::RowShape;
use super::record::Record;
use super::{dialect, words};
use crate::read::options::{Decimal, Delimiter, Header, ReadOptions};
use crate::read::payload::not_utf8;
use crate::read::table::{Column, Kind, Selection};

pub(super) struct Layout {
    pub(super) delimiter: Delimiter,
    pub(super) decimal: Decimal,
    pub(super) columns: Vec<Column>,
    /// The column of words or labels, in a table without a header.
    pub(super) labels: Option<usize>,
    pub(super) selection: Selection,
    pub(super) shape: RowShape,
    /// Whether rows start with a word that is not quoted, and may have spaces in it.
    pub(super) has_bare_words: bool,
    /// Whether the file puts spaces around cells, so that those around an id are no part of it.
    pub(super) pads_cells: bool,
    pub(super) has_bare_header: bool,
    /// See [`Lines::is_own_output`].
    pub(super) is_own_output: bool,
    /// The line on which the last title or header starts.
    pub(super) last_above: u64,
    pub(super) claimed_rows: Option<u64>,
    /// The first rows.
    pub(super) sample: Vec<Record>,
}

impl Layout {
    pub(super) fn of(lines: &mut Lines, options: &ReadOptions) -> Result<Self> {
        check_not_json(lines)?;
        let stated = dialect::stated_delimiter(&mut lines.sample);
        let delimiter = options.delimiter.or(stated).unwrap_or_else(|| dialect::delimiter(lines));
        let mut records = dialect::sample(lines, delimiter);
        let names_columns = options.id_column.is_some()
            || options.vector_column.is_some()
            || options.header == Some(Header::Yes);
        if delimiter == Delimiter::Space && !names_columns && words::Claim::of(&records).is_none() {
            words::join_all(&mut records);
        }
        // A file that cannot be read to the end of its sample has a worse fault than its layout.
        let worse = |error| lines.failure.clone().unwrap_or(error);
        let Outline { columns, labels, claimed_rows, header, data, notes } =
            Outline::of(&records, delimiter, options).map_err(worse)?;
        let mut selection = match Selection::choose(&columns, labels, options) {
            Err(_) if data.is_empty() => Selection::default(),
            chosen => chosen.map_err(worse)?,
        };
        selection.notes.splice(..0, notes);
        let decimal = match options.decimal {
            Some(decimal) => decimal,
            // A list has its own mark, so the payload's numbers tell, as far as they can.
            None if selection.is_list && delimiter == Delimiter::Semicolon => {
                let is_numeric = |&at: &usize| matches!(columns[at].kind, Kind::Number(_));
                let numbers: Vec<usize> = (0..columns.len()).filter(is_numeric).collect();
                dialect::decimal(data, &numbers, delimiter).unwrap_or(Decimal::Point)
            }
            None => dialect::decimal(data, &selection.vector, delimiter)?,
        };
        let is_garbled = |name: &&String| records.iter().any(|record| record.is_garbled(name));
        if let Some(name) = selection.fields.iter().map(|field| &field.name).find(is_garbled) {
            return Err(not_utf8(name).context("the header"));
        }
        let has_words = labels == Some(0) && delimiter == Delimiter::Space;
        let vector = selection.vector.clone();
        Ok(Self {
            delimiter,
            decimal,
            labels,
            shape: RowShape { width: columns.len(), vector, is_list: selection.is_list },
            has_bare_words: has_words && !data.iter().all(|record| record.is_quoted(0)),
            pads_cells: delimiter == Delimiter::Space
                || pads_cells(header.as_ref(), data, &selection),
            has_bare_header: header.is_some_and(|header| !header.text.contains('"')),
            is_own_output: lines.is_own_output,
            last_above: records[..records.len() - data.len()].last().map_or(0, |last| last.line),
            claimed_rows,
            sample: data.to_vec(),
            columns,
            selection,
        })
    }

    /// Whether rows start with a word, and spaces divide them.
    pub(super) fn has_words(&self) -> bool {
        self.labels == Some(0) && self.delimiter == Delimiter::Space
    }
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

/// pandas and Python write a space at the end of a text without quotes, but never pad a number.
fn pads_cells(header: Option<&Record>, data: &[Record], selection: &Selection) -> bool {
    let is_padded =
        |record: &Record, at| !record.is_quoted(at) && record.padded(at) != record.cell(at);
    header.is_some_and(|header| (0..header.width()).any(|at| is_padded(header, at)))
        || data.iter().any(|row| selection.vector.iter().any(|&at| is_padded(row, at)))
}
