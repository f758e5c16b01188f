//! Joins the lines of a quoted cell, but never lets a stray quote swallow rows.
//!
//! A quote is stray if the line on which it opens is a whole row as it stands, and so is a line
//! that it would take in. Lines of prose or of a wrapped list are no such rows.

use dblsh_common::{Error, Result};

use super::cell::{Content, content, excerpt, is_number};
use super::lines::{Line, Lines, MAX_ROW_BYTES, too_long};
use super::record::Record;
use crate::read::options::Delimiter;

/// What a whole row looks like.
pub(super) struct RowShape {
    pub(super) width: usize,
    pub(super) vector: Vec<usize>,
    pub(super) is_list: bool,
}

impl RowShape {
    /// Before the table is known, the line with the open quote is the only example of a row.
    fn like(record: &Record, quote: usize) -> Option<Self> {
        let opening = record.text[quote + 1..].split_once('[').filter(|(name, _)| {
            name.is_empty() || name.ends_with(['(', ',', ':']) || name.ends_with(": ")
        });
        let first_item = |list: &str| {
            list.trim_start_matches(['[', ' ']).split([',', ' ']).next().is_some_and(is_number)
        };
        if opening.is_some_and(|(_, list)| first_item(list) && !list.contains(']')) {
            return None;
        }
        let holding = |wanted| -> Vec<usize> {
            (0..record.width()).filter(|&at| content(record.cell(at)) == wanted).collect()
        };
        let (lists, numbers) = (holding(Content::List), holding(Content::Number));
        let is_list = !lists.is_empty();
        let vector = if is_list { lists } else { numbers };
        (is_list || vector.len() > 1).then(|| Self { width: record.width(), vector, is_list })
    }

    /// Whether the record is a row with a vector.
    pub(super) fn fits(&self, record: &Record) -> bool {
        let wanted = if self.is_list { Content::List } else { Content::Number };
        self.has_only(record, &[wanted])
    }

    /// Whether the record is a row whose vector is missing, wholly or in part.
    pub(super) fn fits_with_gaps(&self, record: &Record) -> bool {
        let wanted = if self.is_list { Content::List } else { Content::Number };
        self.has_only(record, &[wanted, Content::Missing])
    }

    fn has_only(&self, record: &Record, contents: &[Content]) -> bool {
        record.width() == self.width
            && !self.vector.is_empty()
            && self.vector.iter().all(|&at| contents.contains(&content(record.cell(at))))
    }
}

/// The record that starts with `first`. It goes on in further `lines` while a quote is open.
///
/// Tables with tabs or pipes are often written without quoting, so a stray quote is a letter there.
/// Elsewhere it is an error, once the `shape` is known.
pub(super) fn read_record(
    first: Line,
    lines: &mut Lines,
    delimiter: Delimiter,
    shape: Option<&RowShape>,
) -> Result<Record> {
    let first = Record::of_line(first, delimiter);
    let Some(quote) = first.quotes.open.filter(|_| delimiter != Delimiter::Space) else {
        return Ok(first);
    };
    let is_forgiven = shape.is_none() || matches!(delimiter, Delimiter::Tab | Delimiter::Pipe);
    let guessed = shape.is_none().then(|| RowShape::like(&first, quote)).flatten();
    let shape = shape.or(guessed.as_ref()).filter(|_| !lines.is_own_output);
    let mut taken = Vec::new();
    let fault = match join(&first, lines, delimiter, shape, &mut taken)? {
        Joined::Whole(record) => return Ok(record),
        Joined::Unclosed if is_forgiven && shape.is_some_and(|shape| shape.fits(&first)) => None,
        Joined::Unclosed => return Err(Error::invalid("cut off: a quote is never closed")),
        Joined::Stray(_) if is_forgiven => None,
        Joined::Stray(line) => Some(line),
    };
    let Some(line) = fault else {
        lines.unread(taken);
        return Ok(first);
    };
    Err(Error::invalid(format!(
        "the quote in {} is not closed within its cell, and would swallow line {line}; put the \
         cell in quotes and double the quotes within it, or separate the cells with tabs",
        excerpt(&first.text[quote..])
    )))
}

enum Joined {
    Whole(Record),
    /// The text ends within the quote.
    Unclosed,
    /// The line that shows the quote to be stray.
    Stray(u64),
}

/// Adds lines to `first`, and to `taken`, until the quote closes or proves stray.
fn join(
    first: &Record,
    lines: &mut Lines,
    delimiter: Delimiter,
    shape: Option<&RowShape>,
    taken: &mut Vec<Line>,
) -> Result<Joined> {
    let (mut record, mut rows_within) = (first.clone(), 0);
    while let Some(line) = lines.next()? {
        record.extend(&line);
        if record.text.len() + taken.len() * size_of::<Line>() > MAX_ROW_BYTES {
            return Err(too_long());
        }
        let (number, is_closed) = (line.number, record.quotes.open.is_none());
        let is_row = |shape: &&RowShape| shape.fits(&Record::of_line(line.clone(), delimiter));
        let swallows = shape.filter(is_row).is_some_and(|shape| {
            // The end of a real cell is followed by the rest of its row, and may look like one.
            rows_within += usize::from(!is_closed);
            shape.fits(first) || rows_within > 1 || (!is_closed && shape.fits_with_gaps(first))
        });
        taken.push(line);
        if swallows || (is_closed && record.has_bare_line_end()) {
            return Ok(Joined::Stray(number));
        }
        if is_closed {
            return Ok(Joined::Whole(record));
        }
    }
    Ok(Joined::Unclosed)
}
