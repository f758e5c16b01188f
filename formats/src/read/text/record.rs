//! One row of text, and its cells.

use std::borrow::Cow;
use std::ops::Range;

use super::lines::Line;
use super::split::{Quotes, Syntax, split};
use crate::read::options::Delimiter;

#[derive(Clone)]
pub(super) struct Record {
    /// The line on which it starts.
    pub(super) line: u64,
    pub(super) text: String,
    pub(super) quotes: Quotes,
    is_utf8: bool,
    delimiter: Delimiter,
    syntax: Syntax,
    cells: Vec<Range<usize>>,
}

impl Record {
    /// A record of one line, in which a quote that stays open is a letter.
    pub(super) fn of_line(line: Line, delimiter: Delimiter) -> Self {
        let Line { number: line, text, is_utf8, .. } = line;
        let (quotes, cells) = Default::default();
        let mut record =
            Self { line, text, quotes, is_utf8, delimiter, syntax: Syntax::Csv, cells };
        record.split();
        if record.quotes.closes_early && record.text.contains("\\\"") {
            let other = record.with_syntax(Syntax::Backslashed);
            if other.quotes.open.is_none() && !other.quotes.closes_early {
                return other;
            }
        }
        record
    }

    /// Goes on with a line that starts within quotes.
    pub(super) fn extend(&mut self, line: &Line) {
        self.text.extend([&*line.gap, &line.text]);
        self.is_utf8 &= line.is_utf8;
        if line.text.replace("\"\"", "").contains('"') {
            self.split();
        }
    }

    pub(super) fn with_syntax(&self, syntax: Syntax) -> Self {
        let mut record = Self { syntax, ..self.clone() };
        record.split();
        record
    }

    /// The same line without the `#` before it.
    pub(super) fn uncommented(&self) -> Self {
        let text = self.text.trim_start_matches(['#', ' ']).to_owned();
        let mut record = Self { text, cells: Vec::new(), ..*self };
        record.split();
        record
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

    pub(super) fn cells(&self) -> impl DoubleEndedIterator<Item = &str> {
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
        let cell = &self.text[self.cells[at].clone()];
        if self.syntax == Syntax::Backslashed {
            let pieces = cell.split("\\\\").map(|piece| piece.replace("\\\"", "\""));
            return pieces.collect::<Vec<_>>().join("\\").into();
        }
        if cell.contains('"') { cell.replace("\"\"", "\"").into() } else { cell.into() }
    }

    /// A cell that is not quoted, with the space around it.
    pub(super) fn padded(&self, at: usize) -> &str {
        let Some(Range { start, end }) = self.cells.get(at).cloned() else {
            return "";
        };
        let is_padding = |sign| sign == ' ' || (sign == '\t' && self.delimiter != Delimiter::Tab);
        &self.text[self.text[..start].trim_end_matches(is_padding).len()..end]
    }

    /// Whether a line end lies outside all quotes.
    pub(super) fn has_bare_line_end(&self) -> bool {
        (0..self.width()).any(|at| !self.is_quoted(at) && self.padded(at).contains(['\n', '\r']))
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
        let start = self.cells[0].start - usize::from(self.is_quoted(0));
        let end = self.cells[count - 1].end + usize::from(self.is_quoted(count - 1));
        self.cells.splice(..count, std::iter::once(start..end));
    }

    fn split(&mut self) {
        self.quotes = split(&self.text, self.delimiter, self.syntax, &mut self.cells);
    }
}
