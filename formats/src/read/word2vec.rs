//! Binary word2vec: a line with the rows and the width, then for each row a word, a space and
//! little-endian `f32`s. The C tool ends each row with a line feed, and gensim does not.

use dblsh_common::{Error, Result};

use super::element::Number;
use super::input::Input;
use super::matrix::checked_width;
use super::options::ReadOptions;
use super::payload::not_utf8;
use super::source::Opened;
use super::table::{self, Column, Kind, Outset, Row, Rows, Selection};

const MAX_HEADER_BYTES: usize = 48;
const MAX_WORD_BYTES: usize = 4 << 10;

pub(super) fn open(input: Input, options: &ReadOptions) -> Result<Opened> {
    let mut window = Window { input, bytes: Vec::new(), start: 0 };
    let (rows, width, header_bytes) = parse_header(window.peek(MAX_HEADER_BYTES)?)
        .ok_or_else(|| Error::invalid("it does not start as binary word2vec does"))?;
    window.start += header_bytes;
    let dim = checked_width(width.into())?;
    if rows > 0 && is_text(window.peek(MAX_WORD_BYTES)?, dim) {
        return Err(Error::invalid("it is word2vec as text, not binary"));
    }
    let columns = [("word", Kind::Text), ("vector", Kind::List(Number::F32))]
        .map(|(name, kind)| Column { name: name.to_owned(), kind });
    let selection = Selection::choose(&columns, Some(0), options)?;
    let words = Words {
        window,
        vector_bytes: dim * size_of::<f32>(),
        claimed_rows: rows,
        rows: 0,
        field: selection.fields.first().map(|field| field.name.clone()),
    };
    // The first row is read on opening, so that ids which are refused fail at once.
    let outset = Outset { number: Number::F32, dim: (rows == 0).then_some(dim), rows: Some(rows) };
    table::open(Box::new(words), outset, selection, options)
}

/// Whether a header and a word are followed by something that no text holds.
pub(super) fn has_magic(head: &[u8]) -> bool {
    parse_header(head).is_some_and(|(_, width, header_bytes)| {
        let rest = after_word(&head[header_bytes..]);
        let vector = &rest[..rest.len().min(4 * width.min(12) as usize)];
        let is_utf8 = str::from_utf8(vector).err().is_none_or(|error| error.error_len().is_none());
        !is_utf8 || vector.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace())
    })
}

fn after_word(row: &[u8]) -> &[u8] {
    row.splitn(2, |&byte| byte == b' ').nth(1).unwrap_or_default()
}

/// The rows, the width, and the length of their line.
fn parse_header(start: &[u8]) -> Option<(u64, u64, usize)> {
    let end = start.iter().position(|&byte| byte == b'\n')?;
    let (rows, width) = str::from_utf8(&start[..end]).ok()?.trim().split_once(' ')?;
    Some((rows.parse().ok()?, width.parse().ok()?, end + 1))
}

/// Whether the first line ends in a vector of numbers in writing, as far as `start` goes.
fn is_text(start: &[u8], dim: usize) -> bool {
    let line = after_word(start).split(|&byte| byte == b'\n').next().unwrap_or_default();
    str::from_utf8(line).is_ok_and(|line| {
        let numbers = line.split_whitespace().filter(|cell| cell.parse::<f32>().is_ok());
        numbers.count() >= dim.min(16)
    })
}

/// The bytes that come next.
struct Window {
    input: Input,
    bytes: Vec<u8>,
    start: usize,
}

impl Window {
    /// The next `count` bytes, or fewer at the end.
    fn peek(&mut self, count: usize) -> Result<&[u8]> {
        if self.bytes.len() - self.start < count {
            self.bytes.drain(..std::mem::take(&mut self.start));
            self.input.read_up_to(count.max(1 << 18), &mut self.bytes)?;
        }
        let rest = &self.bytes[self.start..];
        Ok(&rest[..count.min(rest.len())])
    }
}

struct Words {
    window: Window,
    vector_bytes: usize,
    claimed_rows: u64,
    rows: u64,
    /// The payload field for the word, if it gives no id.
    field: Option<String>,
}

impl Rows for Words {
    fn next(&mut self, row: &mut Row) -> Result<bool> {
        let claimed = self.claimed_rows;
        let fault = |fault| Error::invalid(format!("{fault}; the header claims {claimed} rows"));
        if self.window.peek(1)? == b"\n" {
            self.window.start += 1;
        }
        let bytes = self.window.peek(MAX_WORD_BYTES + self.vector_bytes)?;
        if self.rows == claimed {
            return if bytes.trim_ascii().is_empty() {
                Ok(false)
            } else {
                Err(fault("trailing bytes"))
            };
        }
        let is_short = bytes.len() < MAX_WORD_BYTES + self.vector_bytes;
        let (word, vector) = split_row(bytes, self.vector_bytes)
            .ok_or_else(|| fault(if is_short { "cut off" } else { "its word has no end" }))?;
        if word.contains(&0) {
            return Err(Error::invalid(
                "it starts with no word; the row before has another length",
            ));
        }
        row.id.set_text(word);
        row.values.extend_from_slice(vector);
        if let Some(field) = &self.field {
            let word =
                str::from_utf8(word).map_err(|_| not_utf8(&String::from_utf8_lossy(word)))?;
            row.payload.add_text(field, word)?;
        }
        self.window.start += word.len() + 1 + vector.len();
        self.rows += 1;
        Ok(true)
    }
}

/// The word and the vector at the start of `bytes`.
///
/// The first space ends the word. But gensim also writes phrases with spaces in them, and the rest
/// of a phrase then reads as floats that no model has. So if a later space within the text gives a
/// plausible vector, and the first does not, the word ends there.
fn split_row(bytes: &[u8], vector_bytes: usize) -> Option<(&[u8], &[u8])> {
    let split_at = |space: usize| Some((&bytes[..space], bytes[space + 1..].get(..vector_bytes)?));
    let first = bytes.iter().position(|&byte| byte == b' ')?;
    let plain = split_at(first)?;
    let text = bytes[first + 1..].iter().take_while(|byte| !byte.is_ascii_control());
    let mut longer = (first + 1..).zip(text).filter(|(_, byte)| **byte == b' ').peekable();
    if longer.peek().is_none() || is_plausible(plain.1) {
        return Some(plain);
    }
    let mut splits = longer.map_while(|(space, _)| split_at(space));
    let phrase = splits.find(|(word, vector)| str::from_utf8(word).is_ok() && is_plausible(vector));
    phrase.or(Some(plain))
}

fn is_plausible(vector: &[u8]) -> bool {
    let mut sizes = vector.as_chunks().0.iter().map(|&packed| f32::from_le_bytes(packed).abs());
    sizes.all(|size| size == 0.0 || (1e-15..1e9).contains(&size))
}
