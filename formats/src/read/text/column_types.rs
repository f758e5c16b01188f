//! Gives each payload column of a text table one type, which all of its cells decide.

use std::borrow::Cow;
use std::collections::HashMap;

use super::cell::{excerpt, is_missing};
use crate::read::options::Decimal;

const SPREADSHEET_ERRORS: [&str; 5] = ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"];

/// What the cells of a column have been so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum ColumnType {
    #[default]
    Empty,
    /// Only signs such as `NA`, which are text unless numbers or bools stand beside them.
    Missing,
    Number,
    Bool,
    Text,
}

/// The types of the payload columns in all parts, by the names of their fields.
#[derive(Clone, Debug, Default)]
pub(in crate::read) struct ColumnTypes {
    types: HashMap<String, ColumnType>,
    /// For a column that seemed to hold numbers, the cell that made it text.
    deciding_cells: HashMap<String, String>,
}

impl ColumnTypes {
    pub(super) fn get(&self, name: &str) -> ColumnType {
        self.types.get(name).copied().unwrap_or_default()
    }

    /// Counts a cell of the type `own`. `seems_numeric` is what most of the first rows suggest.
    pub(super) fn add(&mut self, name: &str, own: ColumnType, cell: &str, seems_numeric: bool) {
        let known = self.get(name);
        let new = known.with(own);
        if new == known {
            return;
        }
        let was_literal = matches!(known, ColumnType::Number | ColumnType::Bool);
        if new == ColumnType::Text && (was_literal || seems_numeric) {
            self.deciding_cells.insert(name.to_owned(), excerpt(cell));
        }
        self.types.insert(name.to_owned(), new);
    }

    /// Tells the user why a column that they may take for numbers is text.
    pub(super) fn note(&self, name: &str) -> Option<String> {
        Some(format!(
            "the field {} is text in all rows, because one has {}; --cell-types types each cell by \
             itself",
            excerpt(name),
            self.deciding_cells.get(name)?
        ))
    }
}

impl ColumnType {
    /// The type of one cell, and its JSON if it is a number or a bool.
    pub(super) fn of(text: &str, decimal: Decimal) -> (Self, Option<Cow<'_, str>>) {
        let is_not_finite = || {
            let unsigned = text.trim_start_matches('-');
            ["nan", "inf", "infinity"].iter().any(|word| unsigned.eq_ignore_ascii_case(word))
        };
        match literal(text, decimal).or_else(|| with_leading_zero(text, decimal)) {
            Some(json) if json.starts_with(['t', 'f']) => (Self::Bool, Some(json)),
            Some(json) => (Self::Number, Some(json)),
            None if text.is_empty() => (Self::Empty, None),
            None if is_missing(text) || is_not_finite() || SPREADSHEET_ERRORS.contains(&text) => {
                (Self::Missing, None)
            }
            None => (Self::Text, None),
        }
    }

    /// The type of a column that has cells of both types.
    pub(super) fn with(self, other: Self) -> Self {
        match (self, other) {
            (Self::Empty, only) | (only, Self::Empty) => only,
            (Self::Missing, only) | (only, Self::Missing) => only,
            _ if self == other => self,
            _ => Self::Text,
        }
    }
}

/// A bool, or a number that JSON writes with the very same digits: not `007`, `+1` or `.5`.
pub(super) fn literal(text: &str, decimal: Decimal) -> Option<Cow<'_, str>> {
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

/// Stata and Oracle write `.5`, which must not make a whole column text.
fn with_leading_zero(text: &str, decimal: Decimal) -> Option<Cow<'_, str>> {
    let fraction = text.strip_prefix('-').unwrap_or(text);
    let sign = &text[..text.len() - fraction.len()];
    let whole = fraction.starts_with(['.', ',']).then(|| format!("{sign}0{fraction}"))?;
    literal(&whole, decimal).map(|json| json.into_owned().into())
}
