//! The words before the numbers of GloVe, word2vec and fastText, which may hold spaces and digits.

use std::collections::{BTreeMap, HashSet};

use super::cell::is_number;
use super::record::Record;

/// What the first line of word2vec's and fastText's files claims.
pub(super) struct Claim {
    pub(super) rows: u64,
    pub(super) dim: usize,
    pub(super) has_words: bool,
}

impl Claim {
    /// `records` are divided at spaces. A first line of two whole numbers may also be a row.
    pub(super) fn of(records: &[Record]) -> Option<Self> {
        let (first, data) = records.split_first().filter(|(first, _)| first.width() == 2)?;
        let (rows, dim): (u64, usize) = (first.cell(0).parse().ok()?, first.cell(1).parse().ok()?);
        let Some(row) = data.first() else {
            return (rows == 0 && dim > 2).then_some(Self { rows, dim, has_words: true });
        };
        let has_words = row.width() > dim;
        let fits = row.width() == dim || word_cells(row, dim).is_some();
        let is_told_by_others = || data.iter().any(|row| row.width().checked_sub(1) == Some(dim));
        (dim > 0 && row.width() > 2 && (fits || is_told_by_others())).then_some(Self {
            rows,
            dim,
            has_words,
        })
    }
}

/// Makes one cell of all that precedes the last `dim` cells, unless that takes in a value.
pub(super) fn join(record: &mut Record, dim: usize) {
    if let Some(cells @ 2..) = word_cells(record, dim) {
        record.join_first(cells);
    }
}

/// Joins the words of a file without a header, whose rows alone tell the dimension.
///
/// Rows of one width whose first cells tell them apart have several columns of text instead.
pub(super) fn join_all(records: &mut [Record]) {
    let rows: Vec<&Record> = records.iter().filter(|row| !row.text.starts_with('#')).collect();
    let mut runs = BTreeMap::<usize, usize>::new();
    for row in &rows {
        let run = row.cells().rev().take_while(|cell| is_number(cell)).count();
        *runs.entry(run.min(row.width() - 1)).or_default() += 1;
    }
    let have_words = 2 * rows.iter().filter(|row| !is_number(row.cell(0))).count() > rows.len();
    let are_columns = rows.iter().all(|row| row.width() == rows[0].width())
        && rows.iter().map(|row| row.cell(0)).collect::<HashSet<_>>().len() == rows.len();
    if !have_words || are_columns || runs.contains_key(&0) {
        return;
    }
    let is_everywhere = |&dim: &usize| rows.iter().all(|row| word_cells(row, dim).is_some());
    let shortest = runs.keys().next().copied().filter(is_everywhere);
    let commonest = runs.iter().rev().max_by_key(|(_, count)| **count).map(|(run, _)| *run);
    if let Some(dim) = shortest.or(commonest) {
        records.iter_mut().for_each(|record| join(record, dim));
    }
}

/// How many cells the word has. `route 66` and `web 2.0` are words only if their numbers are
/// written unlike the values, since a row may also have a value too many.
fn word_cells(record: &Record, dim: usize) -> Option<usize> {
    let cells = record.width().checked_sub(dim).filter(|&cells| cells > 0)?;
    let last = record.cell(cells - 1);
    if cells == 1 || !is_number(last) || !last.contains(|sign: char| sign.is_ascii_digit()) {
        return Some(cells);
    }
    let values = || (cells..record.width()).map(|at| decimals(record.cell(at)));
    let is_unlike = match decimals(last) {
        0 => 2 * values().filter(|&decimals| decimals > 0).count() > dim,
        own => 2 * values().filter(|&decimals| decimals >= own + 3).count() > dim,
    };
    is_unlike.then_some(cells)
}

/// The length of what follows the decimal mark.
fn decimals(number: &str) -> usize {
    number.split_once(['.', ',']).map_or(0, |(_, fraction)| fraction.len())
}
