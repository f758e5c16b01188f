//! Which columns become the fields of the payload, and under what names.

use std::collections::HashSet;

use dblsh_common::{Error, Result};

use super::columns::{Column, all_listed, quoted_list};
use crate::read::payload::PAYLOAD_COLUMN;
use crate::read::text::excerpt;

/// The field for GloVe's and word2vec's words, whose column has no name.
const WORD_FIELD: &str = "word";

/// A column that goes into the payload.
#[derive(Clone)]
pub(in crate::read) struct Field {
    pub(in crate::read) column: usize,
    pub(in crate::read) name: String,
    /// Whether it would have given the ids, but for `--row-ids`.
    pub(in crate::read) is_key: bool,
    /// Whether it is one of [`ReadOptions::payload_columns`](crate::ReadOptions::payload_columns).
    pub(in crate::read) is_requested: bool,
}

/// The fields for the columns at `kept`. A name that is taken gets a number.
pub(super) fn named(
    columns: &[Column],
    kept: &[usize],
    labels: Option<usize>,
    key: Option<usize>,
    notes: &mut Vec<String>,
) -> Vec<Field> {
    let wanted = |at: usize| if labels == Some(at) { WORD_FIELD } else { &columns[at].name };
    let all: HashSet<&str> = kept.iter().map(|&at| wanted(at)).collect();
    let (mut seen, mut fields) = (HashSet::new(), Vec::new());
    for &column in kept {
        let mut name = wanted(column).to_owned();
        if !seen.insert(wanted(column)) {
            name.push_str(&format!("_{column}"));
            while all.contains(name.as_str()) {
                name.push('_');
            }
            notes.push(format!(
                "column {column} repeats a name, so its field is {}",
                excerpt(&name)
            ));
        }
        fields.push(Field { column, name, is_key: key == Some(column), is_requested: false });
    }
    fields
}

/// The fields for the columns that the options name. `fits_json` takes a column's position.
pub(super) fn requested(
    columns: &[Column],
    names: &[String],
    fits_json: &dyn Fn(usize) -> bool,
) -> Result<Vec<Field>> {
    let mut fields = Vec::<Field>::new();
    for name in names {
        let matching: Vec<_> = (0..columns.len()).filter(|&at| columns[at].name == *name).collect();
        let cause = match matching[..] {
            [column] if fields.iter().any(|field| field.column == column) => continue,
            [column] if fits_json(column) => {
                fields.push(Field {
                    column,
                    name: name.clone(),
                    is_key: false,
                    is_requested: true,
                });
                continue;
            }
            [_] => format!("the column {name:?} has a type that JSON cannot hold"),
            [] => format!("it has no column {name:?}; its columns are {}", all_listed(columns)),
            _ => format!("it has several columns named {name:?}"),
        };
        return Err(Error::invalid(cause));
    }
    Ok(fields)
}

/// Tells the user where the columns went.
pub(super) fn note(fields: &[Field]) -> String {
    let names: Vec<_> = fields.iter().map(|field| field.name.clone()).collect();
    let note = format!("kept the columns {} as payload", quoted_list(&names));
    if names.len() == 1 || !names.iter().any(|name| name == PAYLOAD_COLUMN) {
        return note;
    }
    format!("{note}; a field within {PAYLOAD_COLUMN:?} prevails over a column of the same name")
}
