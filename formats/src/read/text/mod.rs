//! Tables in text: CSV, TSV, and numbers between spaces, with GloVe's and word2vec's words.
//!
//! The first rows decide the [`Layout`], and every later row has to fit that.

mod cell;
mod column_types;
mod dialect;
mod encoding;
mod layout;
mod lines;
mod outline;
mod payload;
mod profile;
mod quotes;
mod record;
mod records;
mod requested;
mod rows;
mod split;
mod summary;
mod words;

use std::path::Path;

use dblsh_common::Result;

use super::dispatch::{self, Opener};
use super::element::Number;
use super::input::{Input, is_regular_file};
use super::options::ReadOptions;
use super::source::Opened;
use super::table::{self, Outset};
use layout::Layout;
use lines::Lines;
use records::Records;
use rows::Delimited;

pub(super) use cell::{append_list, excerpt, has_gap, is_list, is_missing, parse_plain};
pub(super) use column_types::ColumnTypes;
pub(super) use encoding::Utf8;
pub(super) use lines::{MAX_ROW_BYTES, too_long};

pub(super) const ENDINGS: [&str; 5] = [".csv", ".tsv", ".txt", ".vec", ".emb"];

pub(super) fn open(input: Input, options: &ReadOptions) -> Result<Opened> {
    let records = records(input, options)?;
    let mut selection = records.layout.selection.clone();
    let mut rows = Delimited::new(records, options);
    let mut types = options.column_types.clone();
    rows.survey_sample(&mut types);
    selection.notes.extend(selection.fields.iter().filter_map(|field| types.note(&field.name)));
    let outset = Outset { number: Number::F64, dim: None, rows: None };
    table::open(Box::new(rows), outset, selection, options)
}

/// Reads through the text tables among `parts` for as long as a payload column may be other than
/// text. Pipes are left unread, and faults to the reading proper.
pub(super) fn column_types<'a>(
    parts: impl Iterator<Item = &'a Path>,
    options: &ReadOptions,
) -> ColumnTypes {
    let mut types = ColumnTypes::default();
    if !options.payloads || options.cell_types {
        return types;
    }
    let survey: Opener<Delimited> =
        |input, options| Ok(Delimited::new(records(input, options)?, options));
    let formats = ENDINGS.map(|ending| (ending, survey));
    for part in parts.filter(|part| is_regular_file(part)) {
        if let Ok(rows) = dispatch::open(part, options, "text", &formats) {
            rows.survey(&mut types);
        }
    }
    types
}

fn records(input: Input, options: &ReadOptions) -> Result<Records> {
    let mut lines = Lines::open(Utf8::open(input)?);
    let layout = Layout::of(&mut lines, options)?;
    Ok(Records::new(lines, layout, options.skip_bad_rows))
}
