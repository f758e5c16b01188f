//! The width of a text table and the kinds of its columns, as most of its first rows have them.

use std::collections::BTreeMap;

use super::cell::{Content, content};
use super::record::Record;
use crate::read::element::Number;
use crate::read::table::Kind;

pub(super) const NUMBER: Kind = Kind::Number(Number::F64);

pub(super) fn is_numeric(cell: &str) -> bool {
    matches!(content(cell), Content::Number | Content::List)
}

/// One kind for each column; none if no record has a number.
pub(super) fn kinds(records: &[Record]) -> Vec<Kind> {
    let numeric: Vec<_> = records.iter().filter(|record| record.cells().any(is_numeric)).collect();
    let mut counts = BTreeMap::<usize, usize>::new();
    records.iter().for_each(|record| *counts.entry(record.width()).or_default() += 1);
    let first_pure =
        numeric.iter().find(|record| record.cells().all(is_numeric)).map(|record| record.width());
    let widths = numeric.iter().map(|record| record.width());
    let width = widths.max_by_key(|width| (counts[width], Some(*width) == first_pure, *width));
    let rows: Vec<_> = numeric.into_iter().filter(|record| Some(record.width()) == width).collect();
    (0..width.unwrap_or(0)).map(|at| kind(&rows, at)).collect()
}

/// Numbers win a tie, and a column of missing values, so that the faulty cells are refused.
fn kind(rows: &[&Record], at: usize) -> Kind {
    let contents: Vec<_> = rows.iter().map(|row| content(row.cell(at))).collect();
    let count = |wanted| contents.iter().filter(|&&content| content == wanted).count();
    let (numbers, lists, words) =
        (count(Content::Number), count(Content::List), count(Content::Words));
    if rows.iter().all(|row| row.cell(at).is_empty()) {
        Kind::Blank
    } else if words > numbers + lists {
        Kind::Text
    } else if lists > 0 && lists >= numbers {
        Kind::List(Number::F64)
    } else {
        NUMBER
    }
}
