//! What one cell of text holds: a number, a list of numbers, words or nothing.

use dblsh_common::{Error, Result};

use crate::read::options::Decimal;
use crate::read::table::vector_text;

/// The ways to write that a value is missing.
const MISSING: &[&str] = &["", "na", "n/a", "#n/a", "<na>", "null", "none", "\\n", "-", "?"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Missing,
    Number,
    List,
    Words,
}

/// Takes `1,234.5` or `12%` for a number, so that its column is refused and not left out.
pub(super) fn content(cell: &str) -> Content {
    let is_decoration = |sign: char| sign.is_whitespace() || ",.'%$€£()".contains(sign);
    if is_missing(cell) || cell.eq_ignore_ascii_case("nan") {
        Content::Missing
    } else if is_number(cell) {
        Content::Number
    } else if is_list(cell) || is_encoded_vector(cell) {
        Content::List
    } else if !is_date_or_version(cell) && is_number(&cell.replace(is_decoration, "")) {
        Content::Number
    } else {
        Content::Words
    }
}

fn is_date_or_version(cell: &str) -> bool {
    cell.matches('.').count() > 1
        && !is_grouped(cell.trim_matches(|sign: char| !sign.is_ascii_digit()))
}

pub(in crate::read) fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|missing| cell.eq_ignore_ascii_case(missing))
}

/// Takes a cell whose quotes are still escaped.
pub(super) fn is_encoded_vector(cell: &str) -> bool {
    vector_text::holds_vector(&cell.replace("\"\"", "\"").replace("\\\"", "\""))
}

/// With either decimal mark.
pub(super) fn is_number(cell: &str) -> bool {
    parse(cell, Decimal::Point).or_else(|| parse(cell, Decimal::Comma)).is_some()
}

/// In brackets, or at least three numbers that are not the digit groups of one.
pub(in crate::read) fn is_list(cell: &str) -> bool {
    match within_brackets(cell) {
        // Accountants write a negative number so.
        Some(inner) if cell.starts_with('(') && parse_plain(inner).is_some() => false,
        Some(inner) => items(inner).next().is_some_and(is_number),
        None => !is_grouped(cell) && items(cell).nth(2).is_some() && items(cell).all(is_number),
    }
}

/// Whether this reads as a number with thousands separators, such as `1,234` or `1 234 567.8`.
pub(super) fn is_grouped(cell: &str) -> bool {
    let groups: Vec<_> = cell.trim_start_matches(['+', '-']).split([',', '.', ' ']).collect();
    let [first, middle @ .., last] = &groups[..] else {
        return false;
    };
    groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && middle.iter().all(|group| group.len() == 3)
        && (last.len() == 3 || !middle.is_empty())
}

pub(super) fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    if decimal == Decimal::Point
        && let Some(value) = parse_plain(cell)
    {
        return Some(value);
    }
    // A spreadsheet keeps a number as text with an apostrophe, or as a formula.
    let formula = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    let cell = formula.unwrap_or(cell).trim_matches('\'').replace('\u{2212}', "-");
    match decimal {
        Decimal::Point => parse_plain(&cell),
        Decimal::Comma if cell.contains('.') => None,
        Decimal::Comma => parse_plain(&cell.replace(',', ".")),
    }
}

/// Rounds once, straight to `f32`, unless that leaves its range: such a value is judged later, as
/// an `f64` from any other file is.
pub(in crate::read) fn parse_plain(text: &str) -> Option<f64> {
    let single: f32 = text.parse().ok()?;
    if single.is_normal() {
        return Some(single.into());
    }
    // A subnormal `f32` that was written with its fewest digits has lost nothing.
    let double = text.parse().ok()?;
    let is_faithful =
        single.is_subnormal() && ryu::Buffer::new().format(single).parse() == Ok(double);
    Some(if is_faithful { single.into() } else { double })
}

/// Appends a number as a little-endian `f64`.
pub(super) fn append_number(cell: &str, decimal: Decimal, values: &mut Vec<u8>) -> Result<()> {
    if let Some(value) = parse(cell, decimal) {
        values.extend_from_slice(&value.to_le_bytes());
        return Ok(());
    }
    let cause = match cell {
        _ if is_missing(cell) => return Err(missing_value()),
        "..." => "stands for values that NumPy left out in printing; save lists, or use Parquet",
        _ if is_number(cell) && decimal == Decimal::Point => {
            "has a comma; if that is the decimal mark throughout, pass --decimal comma"
        }
        _ if is_number(cell) => {
            "has a point; if that is the decimal mark throughout, pass --decimal point"
        }
        _ if content(cell) == Content::Number => {
            "is not a plain number; save it without thousands separators or units"
        }
        _ => "is not a number",
    };
    Err(Error::invalid(format!("{} {cause}", excerpt(cell))))
}

pub(super) fn missing_value() -> Error {
    Error::invalid("the value is missing")
}

/// Appends the numbers of a list as little-endian `f64`s.
pub(in crate::read) fn append_list(cell: &str, values: &mut Vec<u8>) -> Result<()> {
    let inner = within_brackets(cell).unwrap_or(cell);
    if inner.starts_with(['[', '(', '{']) {
        return Err(Error::invalid("the list is cut off, or holds lists"));
    }
    if inner.is_empty() {
        return Err(Error::invalid("the list is empty"));
    }
    let decimal =
        if inner.contains(';') && inner.contains(',') { Decimal::Comma } else { Decimal::Point };
    items(inner).try_for_each(|item| append_number(item, decimal, values))
}

/// Whether this is a whole list of numbers, but for some that are missing; or an empty list.
pub(in crate::read) fn has_gap(cell: &str) -> bool {
    within_brackets(cell).is_some_and(|inner| {
        items(inner).any(is_missing) && items(inner).all(|item| is_missing(item) || is_number(item))
    })
}

fn within_brackets(cell: &str) -> Option<&str> {
    let inner = |(open, close)| cell.strip_prefix(open)?.strip_suffix(close);
    [('[', ']'), ('{', '}'), ('(', ')')].into_iter().find_map(inner).map(str::trim)
}

fn items(list: &str) -> Box<dyn Iterator<Item = &str> + '_> {
    // With ", " tried first, `[1,5, 2,5]` is refused instead of being read as four numbers.
    let separator = [";", ", ", ","].into_iter().find(|separator| list.contains(separator));
    let items: Box<dyn Iterator<Item = &str>> = match separator {
        Some(separator) => Box::new(list.split(separator).flat_map(|part| part.split(",\n"))),
        None if list.is_empty() => Box::new(std::iter::once(list)),
        None => Box::new(list.split_whitespace()),
    };
    // NumPy 2 prints the items of a list as `np.float32(0.5)`.
    Box::new(items.map(str::trim).map(|item| {
        let wrapped =
            item.strip_prefix("np.").and_then(|rest| rest.strip_suffix(')')?.split_once('('));
        wrapped.map_or(item, |(_, number)| number)
    }))
}

/// A short, quoted piece of a file for a message.
pub(in crate::read) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
