//! Splits a row of text into cells.
//!
//! This is CSV's quoting, and three things that CSV parsers lack: runs of spaces as a delimiter,
//! `[1, 2]` as one cell without quotes, and GloVe's word that is a lone quote.

use std::borrow::Cow;
use std::ops::Range;

use dblsh_common::{Error, Result};

use super::lines::{Line, MAX_ROW_BYTES, too_long};
use crate::read::options::Delimiter;

/// Far above any table's width. What follows that many cells is not split.
const MAX_CELLS: usize = 1 << 16;

#[derive(Clone)]
pub(super) struct Record {
    /// The line on which it starts.
    pub(super) line: u64,
    pub(super) text: String,
    is_utf8: bool,
    cells: Vec<Range<usize>>,
}

impl Record {
    /// The record that starts with `first`. It goes on in `more` lines while a quote is open.
    pub(super) fn read(
        first: Line,
        delimiter: Delimiter,
        more: &mut dyn FnMut() -> Result<Option<Line>>,
    ) -> Result<Self> {
        let Line { number: mut last, text, is_utf8 } = first;
        let mut record = Self { line: last, text, is_utf8, cells: Vec::new() };
        let mut is_whole = record.split(delimiter);
        while !is_whole {
            let line = more()?.ok_or_else(|| Error::invalid("cut off: a quote is never closed"))?;
            // Blank lines were skipped, but within quotes they belong to the cell.
            let breaks = line.number - std::mem::replace(&mut last, line.number);
            record.text.extend(std::iter::repeat_n('\n', (breaks as usize).min(MAX_ROW_BYTES)));
            record.text.push_str(&line.text);
            record.is_utf8 &= line.is_utf8;
            if record.text.len() > MAX_ROW_BYTES {
                return Err(too_long());
            }
            is_whole = line.text.replace("\"\"", "").contains('"') && record.split(delimiter);
        }
        Ok(record)
    }

    pub(super) fn width(&self) -> usize {
        self.cells.len()
    }

    /// The width without the empty cells at the end.
    pub(super) fn filled_width(&self) -> usize {
        (0..self.width()).rfind(|&at| !self.cell(at).is_empty()).map_or(0, |last| last + 1)
    }

    /// A cell without its quotes and the space around it; empty if there is no such cell.
    pub(super) fn cell(&self, at: usize) -> &str {
        let cell = self.cells.get(at).map_or("", |range| &self.text[range.clone()]);
        cell.trim_matches(|sign: char| sign.is_whitespace() || sign == '\u{200b}')
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|at| self.cell(at))
    }

    pub(super) fn is_quoted(&self, at: usize) -> bool {
        self.cells.get(at).is_some_and(|range| self.text[..range.start].ends_with('"'))
    }

    /// A cell as its writer meant it: within quotes, spaces count and two quotes are one.
    pub(super) fn unescaped(&self, at: usize) -> Cow<'_, str> {
        if !self.is_quoted(at) {
            return self.cell(at).into();
        }
        self.text[self.cells[at].clone()].replace("\"\"", "\"").into()
    }

    /// All that precedes the second cell of a row that spaces divide.
    pub(super) fn first_word(&self) -> &str {
        let end = self.cells.get(1).map_or(self.text.len(), |second| second.start);
        self.text[..end - usize::from(self.is_quoted(1))].trim_matches([' ', '\t'])
    }

    /// Whether a piece of this record lost letters because the file is not UTF-8.
    pub(super) fn is_garbled(&self, piece: &str) -> bool {
        !self.is_utf8 && piece.contains(char::REPLACEMENT_CHARACTER)
    }

    /// Makes one cell of the first `count`.
    pub(super) fn join_first(&mut self, count: usize) {
        let joined = self.cells[0].start..self.cells[count - 1].end;
        self.cells.splice(..count, [joined]);
    }

    /// The same line without the `#` before it.
    pub(super) fn uncommented(&self, delimiter: Delimiter) -> Self {
        let text = self.text.trim_start_matches(['#', ' ']).to_owned();
        let mut record = Self { text, cells: Vec::new(), ..*self };
        record.split(delimiter);
        record
    }

    /// Returns false if a quote is still open at the end.
    fn split(&mut self, delimiter: Delimiter) -> bool {
        let mut splitter = Splitter { text: self.text.as_bytes(), delimiter, closer: 0 };
        let (length, mut start) = (self.text.len(), 0);
        self.cells.clear();
        loop {
            start = splitter.after_padding(start);
            if start == length && delimiter == Delimiter::Space {
                return true;
            }
            let Some((cell, end)) = splitter.cell(start) else {
                return false;
            };
            let is_last = end == length || self.cells.len() == MAX_CELLS;
            self.cells.push(if end < length && is_last { start..length } else { cell });
            if is_last {
                return true;
            }
            start = end + 1;
        }
    }
}

struct Splitter<'a> {
    text: &'a [u8],
    delimiter: Delimiter,
    /// The closing bracket last found, so that many opening ones do not each search for it.
    closer: usize,
}

impl Splitter<'_> {
    fn is_delimiter(&self, byte: u8) -> bool {
        match self.delimiter {
            Delimiter::Comma => byte == b',',
            Delimiter::Semicolon => byte == b';',
            Delimiter::Tab => byte == b'\t',
            Delimiter::Pipe => byte == b'|',
            Delimiter::Space => byte == b' ' || byte == b'\t',
        }
    }

    fn find(&self, from: usize, is_wanted: impl Fn(u8) -> bool) -> usize {
        self.text[from..]
            .iter()
            .position(|&byte| is_wanted(byte))
            .map_or(self.text.len(), |at| from + at)
    }

    fn after_padding(&self, from: usize) -> usize {
        self.find(from, |byte| byte != b' ' && (byte != b'\t' || self.delimiter == Delimiter::Tab))
    }

    /// The delimiter or the end that follows `from`, if only padding lies before it.
    fn boundary(&self, from: usize) -> Option<usize> {
        let at = if self.delimiter == Delimiter::Space { from } else { self.after_padding(from) };
        self.text.get(at).is_none_or(|&byte| self.is_delimiter(byte)).then_some(at)
    }

    /// The content of the cell at `start`, and where its delimiter is. `None` in an open quote.
    fn cell(&mut self, start: usize) -> Option<(Range<usize>, usize)> {
        let enclosed = match self.text.get(start) {
            Some(b'"') => match self.closing_quote(start + 1) {
                Some(quote) => self.boundary(quote + 1).map(|end| (start + 1..quote, end)),
                None if self.delimiter == Delimiter::Space => None,
                None => return None,
            },
            Some(b'[' | b'{') => {
                if self.closer <= start {
                    self.closer = self.find(start, |byte| byte == b']' || byte == b'}');
                }
                let after = Some(self.closer + 1).filter(|&after| after <= self.text.len());
                after.and_then(|after| self.boundary(after).map(|end| (start..after, end)))
            }
            _ => None,
        };
        enclosed.or_else(|| {
            let end = self.find(start, |byte| self.is_delimiter(byte));
            Some((start..end, end))
        })
    }

    fn closing_quote(&self, mut from: usize) -> Option<usize> {
        loop {
            let quote = self.find(from, |byte| byte == b'"');
            match self.text.get(quote..) {
                Some([b'"', b'"', ..]) => from = quote + 2,
                Some([b'"', ..]) => return Some(quote),
                _ => return None,
            }
        }
    }
}
