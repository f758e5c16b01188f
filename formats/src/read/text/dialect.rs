//! Tells a table's delimiter and decimal mark from its first rows.

use std::collections::{BTreeMap, VecDeque};

use dblsh_common::{Error, Result};

use super::cell::{self, excerpt};
use super::lines::Line;
use super::record::Record;
use crate::read::options::{Decimal, Delimiter};
use crate::read::payload::PAYLOAD_COLUMN;

const SAMPLE_RECORDS: usize = 100;

/// The first records that are whole and not blank.
pub(super) fn sample(lines: &VecDeque<Line>, delimiter: Delimiter) -> Vec<Record> {
    let mut lines = lines.iter().cloned();
    let records = std::iter::from_fn(|| {
        Record::read(lines.next()?, delimiter, &mut || Ok(lines.next())).ok()
    });
    records.filter(|record| record.filled_width() > 0).take(SAMPLE_RECORDS).collect()
}

/// Takes away Excel's first line `sep=;`, and returns what it states.
pub(super) fn stated_delimiter(lines: &mut VecDeque<Line>) -> Option<Delimiter> {
    let delimiter = lines.front()?.text.trim_matches('"').strip_prefix("sep=")?.parse().ok()?;
    lines.pop_front();
    Some(delimiter)
}

/// The delimiter that puts the most digits into numbers, in rows of one width. Of equals, the one
/// that gives more records that width, as it would a header.
pub(super) fn delimiter(lines: &VecDeque<Line>) -> Delimiter {
    use Delimiter::{Comma, Pipe, Semicolon, Space, Tab};
    let samples =
        [Space, Pipe, Semicolon, Tab, Comma].map(|delimiter| (delimiter, sample(lines, delimiter)));
    // Payloads can hold any number of digits between any signs, so their header decides.
    let names_payloads = |(delimiter, records): &&(Delimiter, Vec<Record>)| {
        let header = records.first().filter(|first| first.width() > 2 && *delimiter != Space);
        header.is_some_and(|header| header.cells().any(|name| name == PAYLOAD_COLUMN))
    };
    if let Some((delimiter, _)) = samples.iter().find(names_payloads) {
        return *delimiter;
    }
    // Records that span lines make some samples reach further than others.
    let is_full = |(_, records): &&(Delimiter, Vec<Record>)| records.len() == SAMPLE_RECORDS;
    let reach =
        samples.iter().filter(is_full).map(|(_, records)| records[SAMPLE_RECORDS - 1].line).min();
    let score = |(delimiter, records): &&(Delimiter, Vec<Record>)| {
        let mut by_width = BTreeMap::<usize, (usize, usize)>::new();
        for record in records.iter().filter(|record| reach.is_none_or(|reach| record.line <= reach))
        {
            if record.width() > 1 || *delimiter == Comma {
                let (digits, count) = by_width.entry(record.width()).or_default();
                (*digits, *count) = (*digits + digits_in_numbers(record), *count + 1);
            }
        }
        by_width.into_values().max().filter(|score| score.0 > 0).unwrap_or_default()
    };
    // If they tie even so, the last wins.
    samples.iter().max_by_key(score).map_or(Comma, |(delimiter, _)| *delimiter)
}

fn digits_in_numbers(record: &Record) -> usize {
    // A whole line of bare numbers is a row that was not split, not a list.
    let may_be_list =
        record.width() > 1 || record.text.trim_start().starts_with(['"', '[', '{', '(']);
    let numeric =
        record.cells().filter(|cell| cell::is_number(cell) || (may_be_list && cell::is_list(cell)));
    numeric.flat_map(str::bytes).filter(u8::is_ascii_digit).count()
}

/// The mark that most numbers in `columns` have.
pub(super) fn decimal(
    records: &[Record],
    columns: &[usize],
    delimiter: Delimiter,
) -> Result<Decimal> {
    let marked = |mark: char| -> Vec<(u64, &str)> {
        let cells = records
            .iter()
            .flat_map(|record| columns.iter().map(|&at| (record.line, record.cell(at))));
        cells.filter(|(_, cell)| cell.contains(mark) && cell::is_number(cell)).collect()
    };
    let (points, commas) = (marked('.'), marked(','));
    let (decimal, marked) = if commas.len() > points.len() {
        (Decimal::Comma, commas)
    } else {
        (Decimal::Point, points)
    };
    // Only where semicolons are usual does a point group thousands.
    let may_group = decimal == Decimal::Comma || delimiter == Delimiter::Semicolon;
    match marked.first() {
        Some((line, cell))
            if may_group && marked.iter().all(|(_, cell)| cell::is_grouped(cell)) =>
        {
            let mark = if decimal == Decimal::Comma { "comma" } else { "point" };
            Err(Error::invalid(format!(
                "line {line}: the {mark} in {} may separate thousands; pass --decimal {mark} if it \
                 is the decimal mark, or else save the file without such separators",
                excerpt(cell)
            )))
        }
        _ => Ok(decimal),
    }
}
