//! Tells a table's delimiter and decimal mark from its first rows.

use std::collections::{BTreeMap, VecDeque};

use dblsh_common::{Error, Result};

use super::cell::{self, excerpt};
use super::lines::{Line, Lines};
use super::profile::is_numeric;
use super::quotes;
use super::record::Record;
use super::words::Claim;
use crate::read::options::{Decimal, Delimiter};
use crate::read::payload::PAYLOAD_COLUMN;
use crate::read::table::{is_id_name, is_vector_name};

const SAMPLE_RECORDS: usize = 100;

/// The first records as one delimiter divides them.
type Sample = (Delimiter, Vec<Record>);

/// The first records that are whole and not blank.
pub(super) fn sample(lines: &Lines, delimiter: Delimiter) -> Vec<Record> {
    let mut lines = lines.copy_of_sample();
    let records = std::iter::from_fn(|| {
        quotes::read_record(lines.next().ok()??, &mut lines, delimiter, None).ok()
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
pub(super) fn delimiter(lines: &Lines) -> Delimiter {
    use Delimiter::{Comma, Pipe, Semicolon, Space, Tab};
    let samples =
        [Space, Pipe, Semicolon, Tab, Comma].map(|delimiter| (delimiter, sample(lines, delimiter)));
    let [(_, spaced), others @ ..] = &samples;
    // Ids and payloads can hold any number of digits between any signs, so their header decides.
    if let Some((delimiter, _)) = others.iter().find(|(_, records)| has_known_header(records)) {
        return *delimiter;
    }
    if !spaced.iter().take(1).any(|first| first.text.contains('\t')) && Claim::of(spaced).is_some()
    {
        return Space;
    }
    // Records that span lines make some samples reach further than others.
    let is_full = |(_, records): &&Sample| records.len() == SAMPLE_RECORDS;
    let reach =
        samples.iter().filter(is_full).map(|(_, records)| records[SAMPLE_RECORDS - 1].line).min();
    let score = |(delimiter, records): &&Sample| {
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
    let best = others.iter().max_by_key(score).unwrap_or(&samples[0]);
    let (own, by_spaces) = (score(&best), score(&&samples[0]));
    if by_spaces > own && (own.0 == 0 || !has_labels_with_spaces(best)) { Space } else { best.0 }
}

/// Whether the first record names ids, vectors or payloads, as no title would.
fn has_known_header(records: &[Record]) -> bool {
    let Some(header) = records.first() else {
        return false;
    };
    let is_known = |name| is_id_name(name) || is_vector_name(name);
    let as_wide = records.iter().filter(|record| record.width() == header.width()).count();
    (header.width() > 2 && header.cells().any(|name| name == PAYLOAD_COLUMN))
        || (header.width() > 1
            && 2 * as_wide > records.len() + 1
            && header.cells().any(is_known)
            && !header.cells().any(|name| name.contains([';', '\t', '|'])))
}

/// Whether spaces find more numbers only because they cut up labels such as `Chapter 3`.
fn has_labels_with_spaces((delimiter, records): &Sample) -> bool {
    let has_header = records.first().is_some_and(|first| {
        !first.cells().any(is_numeric) && records.iter().all(|row| row.width() == first.width())
    });
    // A cell of numbers is not a label, and `word 0.5,0.25` is a word before a list.
    let is_cut_row = |cell: &str| {
        let Some((_, last)) = cell.rsplit_once(' ').filter(|_| !cell::is_list(cell)) else {
            return false;
        };
        cell.split_whitespace().all(cell::is_number)
            || (*delimiter != Delimiter::Tab && last.contains('.') && cell::is_number(last))
            || cell.split_whitespace().rev().take_while(|word| cell::is_number(word)).count() > 2
    };
    let is_sound = |record: &&Record| record.width() > 1 && !record.cells().any(is_cut_row);
    (has_header && records[0].width() > 1)
        || 2 * records.iter().filter(is_sound).count() > records.len()
}

fn digits_in_numbers(record: &Record) -> usize {
    // A whole line of bare numbers is a row that was not split, not a list.
    let may_be_list =
        record.width() > 1 || record.text.trim_start().starts_with(['"', '[', '{', '(']);
    let is_counted = |cell: &&str| {
        cell::is_number(cell)
            || (may_be_list && cell::is_list(cell))
            || cell::is_encoded_vector(cell)
    };
    // Base64 may lack digits.
    let digits = |cell: &str| cell.bytes().filter(u8::is_ascii_digit).count().max(1);
    record.cells().filter(is_counted).map(digits).sum()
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
