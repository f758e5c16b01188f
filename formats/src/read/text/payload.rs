//! Gives the cells of text that go into the payload their types.

use std::borrow::Cow;

use dblsh_common::Result;

use super::cell;
use super::record::Record;
use crate::formula;
use crate::read::options::{Decimal, Delimiter};
use crate::read::payload::{Draft, PAYLOAD_COLUMN, not_utf8};
use crate::read::table::{Column, Field, Kind};

pub(super) struct PayloadCells {
    fields: Vec<(Field, Reading)>,
    decimal: Decimal,
    delimiter: Delimiter,
    /// Whether the file leaves numbers bare, so that quotes around one make it text.
    quotes_mark_text: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reading {
    /// Each cell is a number, a bool or text.
    ByCell,
    /// Keys, which are text even where one looks like a number.
    Text,
    /// GloVe's words, in which a quote is a letter like any other.
    Word,
}

impl PayloadCells {
    /// `data` are the first rows, and `labels` is the column of words.
    pub(super) fn new(
        fields: &[Field],
        columns: &[Column],
        labels: Option<usize>,
        data: &[Record],
        (delimiter, decimal): (Delimiter, Decimal),
    ) -> Self {
        let has_bare_words =
            delimiter == Delimiter::Space && !data.iter().all(|record| record.is_quoted(0));
        let reading = |field: &Field| match field.column {
            0 if labels == Some(0) && has_bare_words => Reading::Word,
            at if labels == Some(at) => Reading::Text,
            at if field.is_key && columns[at].kind == Kind::Text => Reading::Text,
            _ => Reading::ByCell,
        };
        let has_bare_number = |record: &Record| {
            (0..record.width()).any(|at| !record.is_quoted(at) && cell::is_number(record.cell(at)))
        };
        Self {
            fields: fields.iter().map(|field| (field.clone(), reading(field))).collect(),
            decimal,
            delimiter,
            quotes_mark_text: data.iter().any(has_bare_number),
        }
    }

    pub(super) fn read(&self, record: &Record, payload: &mut Draft) -> Result<()> {
        for (Field { column, name, .. }, reading) in &self.fields {
            let text = match reading {
                Reading::Word => record.first_word().into(),
                _ => record.unescaped(*column),
            };
            if record.is_garbled(&text) {
                return Err(not_utf8(&text).context(format_args!("column {name:?}")));
            }
            let needs_quotes = self.delimiter == Delimiter::Comma && text.contains(',');
            let is_marked = self.quotes_mark_text && record.is_quoted(*column) && !needs_quotes;
            let may_be_literal = *reading == Reading::ByCell && !is_marked;
            match may_be_literal.then(|| literal(&text, self.decimal)).flatten() {
                Some(json) => payload.add_json(name, &json)?,
                None if text.is_empty() => {}
                None if name == PAYLOAD_COLUMN && text.starts_with('{') => {
                    payload.add_text(name, &formula::restored(&text))?;
                }
                None => payload.add_text(name, &text)?,
            }
        }
        Ok(())
    }
}

/// A bool, or a number that JSON writes with the very same digits: not `007`, `+1` or `.5`.
fn literal(text: &str, decimal: Decimal) -> Option<Cow<'_, str>> {
    let number: Cow<'_, str> = match text {
        "true" | "True" | "TRUE" => return Some("true".into()),
        "false" | "False" | "FALSE" => return Some("false".into()),
        _ if !text.bytes().all(|byte| b"0123456789+-.,eE".contains(&byte)) => return None,
        _ if decimal == Decimal::Point => text.into(),
        _ if text.contains('.') => return None,
        _ => text.replace(',', ".").into(),
    };
    serde_json::from_str::<f64>(&number).is_ok().then_some(number)
}
