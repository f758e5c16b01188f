//! The records of a text table that are rows: not its titles, comments or blank lines.

use dblsh_common::{Error, Result};

use super::cell::excerpt;
use super::layout::Layout;
use super::lines::{Line, Lines, MAX_ROW_BYTES};
use super::record::Record;
use super::split::Syntax;
use super::{outline, quotes, summary, words};
use crate::read::options::Delimiter;
use crate::read::table::{Column, Kind};

/// How far to look for a point after a row that may be a summary.
const MAX_TRAILING_LINES: usize = 64;

pub(super) struct Records {
    pub(super) layout: Layout,
    lines: Lines,
    /// Whether a line of empty cells is a row without a vector, and not a gap in the table.
    counts_empty_rows: bool,
    /// The line on which the latest row, or the fault in it, starts.
    pub(super) line: Option<u64>,
}

impl Records {
    pub(super) fn new(lines: Lines, layout: Layout, skips_bad_rows: bool) -> Self {
        // Rows that go by number must keep it. In one column, only a null gives an empty cell.
        let counts_empty_rows =
            (skips_bad_rows && layout.selection.id.is_none()) || layout.columns.len() == 1;
        Self { layout, lines, counts_empty_rows, line: None }
    }

    pub(super) fn next(&mut self) -> Result<Option<Record>> {
        self.line = None;
        while let Some(line) = self.lines.next()? {
            self.line = Some(line.number);
            let Layout { delimiter, shape, .. } = &self.layout;
            let mut record = quotes::read_record(line, &mut self.lines, *delimiter, Some(shape))?;
            if record.width() != shape.width {
                self.mend(&mut record);
            }
            if self.is_row(&record) {
                return Ok(Some(record));
            }
            self.line = None;
        }
        Ok(None)
    }

    /// Divides a row of the wrong width anew, if a word has spaces or a cell a stray bracket.
    fn mend(&self, record: &mut Record) {
        let Layout { delimiter, shape, .. } = &self.layout;
        let is_tabbed = matches!(delimiter, Delimiter::Tab | Delimiter::Pipe);
        if self.layout.has_words() {
            words::join(record, shape.width - 1);
        } else if record.width() < shape.width && record.text.contains(['[', '{', '"']) {
            let syntaxes = [Some(Syntax::QuotesOnly), is_tabbed.then_some(Syntax::Nothing)];
            let mut others = syntaxes.into_iter().flatten().map(|other| record.with_syntax(other));
            if let Some(fitting) = others.find(|other| shape.fits(other)) {
                *record = fitting;
            }
        }
    }

    fn is_row(&self, record: &Record) -> bool {
        let Layout { columns, shape, last_above, delimiter, .. } = &self.layout;
        let first = columns.first().map(|column| column.kind);
        match record.filled_width() {
            _ if record.line <= *last_above => false,
            0 if *delimiter != Delimiter::Tab && record.text.trim().is_empty() => false,
            0 => self.counts_empty_rows && record.width() == shape.width,
            _ => !outline::is_comment(record, first, shape.width) || shape.fits_with_gaps(record),
        }
    }

    /// Whether nothing follows but lines without data, or another summary.
    pub(super) fn is_at_end(&mut self) -> bool {
        let mut ahead: Vec<Line> = Vec::new();
        let mut is_at_end = true;
        while is_at_end
            && ahead.len() < MAX_TRAILING_LINES
            && let Some(line) = self.lines.next_unless_faulty()
        {
            let record = Record::of_line(line.clone(), self.layout.delimiter);
            let mut labels = record.cells().filter(|cell| !cell.is_empty()).take(2);
            is_at_end = record.filled_width() == 0
                || !self.is_row(&record)
                || labels.any(summary::is_label);
            // Long lines are rows.
            is_at_end &= line.text.len() < MAX_ROW_BYTES / 8;
            ahead.push(line);
        }
        self.lines.unread(ahead);
        is_at_end
    }

    pub(super) fn check_width(&self, record: &Record) -> Result<()> {
        let columns = &self.layout.columns;
        let is_blank =
            |at| columns.get(at).is_none_or(|column: &Column| column.kind == Kind::Blank);
        let needed = (0..columns.len()).rfind(|&at| !is_blank(at)).map_or(0, |last| last + 1);
        let width = record.width();
        match (0..width).find(|&at| is_blank(at) && !record.cell(at).is_empty()) {
            None if width >= needed => Ok(()),
            Some(at) if at < needed => Err(Error::invalid(format!(
                "column {at} holds {}, but is empty in the first rows",
                excerpt(record.cell(at))
            ))),
            _ => Err(Error::invalid(format!(
                "it has {width} cells, but the table has {needed} columns{}",
                self.likely_cause(record)
            ))),
        }
    }

    fn likely_cause(&self, record: &Record) -> String {
        if self.layout.has_words() && record.width() > self.layout.shape.width {
            "; if its word ends in a number, put tabs between the cells".to_owned()
        } else if record.quotes.closes_early || record.text.contains(['\n', '\r']) {
            "; a quote in it may be stray".to_owned()
        } else if record.width() == 1 {
            format!("; {} may be a remark below the table", excerpt(&record.text))
        } else {
            String::new()
        }
    }
}
