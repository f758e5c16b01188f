//! Finds the cells in a row of text.
//!
//! This is CSV's quoting, and three things that CSV parsers lack: runs of spaces as a delimiter,
//! `[1, 2]` as one cell without quotes, and GloVe's word that is a lone quote.

use std::ops::Range;

use crate::read::options::Delimiter;

/// Far above any table's width. What follows that many cells is not split.
const MAX_CELLS: usize = 1 << 16;

/// Each such bracket costs a search to the end of the row, so later ones are plain letters.
const MAX_UNCLOSED_BRACKETS: usize = 16;

/// What holds a cell together.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Syntax {
    /// Brackets, and quotes within which a quote is doubled.
    Csv,
    /// The same with a backslash before a quote, as Spark and MySQL write it.
    Backslashed,
    QuotesOnly,
    Nothing,
}

/// How the quotes of a row fared. One that fails is taken for a letter.
#[derive(Clone, Copy, Default)]
pub(super) struct Quotes {
    /// Where the first quote stands that is never closed.
    pub(super) open: Option<usize>,
    /// Whether a quote is closed in the middle of a cell.
    pub(super) closes_early: bool,
}

/// Fills `cells` with what lies within each cell's quotes, or after its padding.
pub(super) fn split(
    text: &str,
    delimiter: Delimiter,
    syntax: Syntax,
    cells: &mut Vec<Range<usize>>,
) -> Quotes {
    let (quotes, unclosed_brackets) = Default::default();
    let mut splitter =
        Splitter { text: text.as_bytes(), delimiter, syntax, quotes, unclosed_brackets };
    let mut start = 0;
    cells.clear();
    loop {
        start = splitter.after_padding(start);
        if start == text.len() && delimiter == Delimiter::Space {
            return splitter.quotes;
        }
        let (cell, end) = splitter.cell(start);
        let is_last = end == text.len() || cells.len() == MAX_CELLS;
        cells.push(if end < text.len() && is_last { start..text.len() } else { cell });
        if is_last {
            return splitter.quotes;
        }
        start = end + 1;
    }
}

struct Splitter<'a> {
    text: &'a [u8],
    delimiter: Delimiter,
    syntax: Syntax,
    quotes: Quotes,
    unclosed_brackets: usize,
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

    /// The content of the cell at `start`, and where its delimiter is.
    fn cell(&mut self, start: usize) -> (Range<usize>, usize) {
        let enclosed = match self.text.get(start) {
            Some(b'"') if self.syntax != Syntax::Nothing => self.quoted(start),
            Some(b'[' | b'{') if self.heeds_brackets() => self.bracketed(start),
            _ => None,
        };
        enclosed.unwrap_or_else(|| {
            let end = self.find(start, |byte| self.is_delimiter(byte));
            (start..end, end)
        })
    }

    /// No list has tabs between its numbers.
    fn heeds_brackets(&self) -> bool {
        matches!(self.syntax, Syntax::Csv | Syntax::Backslashed)
            && self.delimiter != Delimiter::Tab
            && self.unclosed_brackets < MAX_UNCLOSED_BRACKETS
    }

    fn quoted(&mut self, start: usize) -> Option<(Range<usize>, usize)> {
        let Some(quote) = self.closing_quote(start + 1) else {
            self.quotes.open.get_or_insert(start);
            return None;
        };
        let end = self.boundary(quote + 1);
        self.quotes.closes_early |= end.is_none();
        Some((start + 1..quote, end?))
    }

    fn closing_quote(&self, mut from: usize) -> Option<usize> {
        let escape = if self.syntax == Syntax::Backslashed { b'\\' } else { b'"' };
        loop {
            let at = self.find(from, |byte| byte == b'"' || byte == escape);
            match self.text[at..] {
                [first, second, ..] if first == escape && (second == b'"' || second == escape) => {
                    from = at + 2;
                }
                [b'"', ..] => return Some(at),
                [_, ..] => from = at + 1,
                [] => return None,
            }
        }
    }

    fn bracketed(&mut self, start: usize) -> Option<(Range<usize>, usize)> {
        let (mut after, mut depth) = (start + 1, 1);
        while depth > 0 {
            let at = self.find(after, |byte| matches!(byte, b'[' | b'{' | b']' | b'}'));
            let Some(bracket) = self.text.get(at) else {
                self.unclosed_brackets += 1;
                return None;
            };
            depth += if matches!(bracket, b'[' | b'{') { 1 } else { -1 };
            after = at + 1;
        }
        let end = self.boundary(after);
        self.unclosed_brackets += usize::from(end.is_none());
        Some((start..after, end?))
    }
}
