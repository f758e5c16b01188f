//! The lines of a text that are not blank, whether they end in LF, CRLF or CR.

use std::borrow::Cow;
use std::collections::VecDeque;

use dblsh_common::{Error, Result};

use super::encoding::Utf8;

/// The most in one row: twenty times the longest vector, to leave room for other columns.
pub(in crate::read) const MAX_ROW_BYTES: usize = 8 << 20;

/// A sample is this many bytes and this many lines, unless it reaches [`MAX_ROW_BYTES`] first.
const SAMPLE_BYTES: usize = 256 << 10;
const SAMPLE_LINES: usize = 12;

#[derive(Clone)]
pub(super) struct Line {
    /// From 1, as editors count.
    pub(super) number: u64,
    pub(super) text: String,
    /// The line ends and blank lines before it, which within quotes belong to a cell.
    pub(super) gap: Cow<'static, str>,
    /// If not, `text` has U+FFFD for the bytes at fault.
    pub(super) is_utf8: bool,
}

pub(super) struct Lines {
    /// None in a copy of the sample.
    text: Option<Utf8>,
    /// Lines that were read ahead, and the failure that stopped that.
    pub(super) sample: VecDeque<Line>,
    pub(super) failure: Option<Error>,
    /// Whether dblsh wrote the text: results, or an export of text ids. Its ids may look like
    /// anything, but its quotes are never stray and its rows are all points.
    pub(super) is_own_output: bool,
    number: u64,
    after_carriage_return: bool,
}

pub(in crate::read) fn too_long() -> Error {
    Error::invalid("the row is longer than 8 MiB; a quote or a bracket may be left open")
}

impl Lines {
    pub(super) fn open(text: Utf8) -> Self {
        let mut lines = Self {
            text: Some(text),
            sample: VecDeque::new(),
            failure: None,
            is_own_output: false,
            number: 0,
            after_carriage_return: false,
        };
        let mut bytes = 0;
        while bytes < SAMPLE_BYTES || (lines.sample.len() < SAMPLE_LINES && bytes < MAX_ROW_BYTES) {
            match lines.read() {
                Ok(Some(line)) => {
                    bytes += line.text.len() + line.gap.len() + size_of::<Line>();
                    lines.sample.push_back(line);
                }
                end => {
                    lines.failure = end.err();
                    break;
                }
            }
        }
        lines.is_own_output = lines.starts_as_own_output();
        lines
    }

    fn starts_as_own_output(&self) -> bool {
        let line = |at: usize| self.sample.get(at).map_or("", |line| &line.text);
        let header = line(0).strip_suffix(",payload").unwrap_or(line(0));
        let are_dimensions =
            |names: &str| names.split(',').enumerate().all(|(at, name)| name == format!("v{at}"));
        header == "query,rank,id,distance"
            || (header.strip_prefix("id,").is_some_and(are_dimensions) && line(1).starts_with('"'))
    }

    pub(super) fn next(&mut self) -> Result<Option<Line>> {
        match (self.sample.pop_front(), &self.failure) {
            (Some(line), _) => Ok(Some(line)),
            (None, Some(failure)) => Err(failure.clone()),
            (None, None) => self.read(),
        }
    }

    /// For looking ahead: a failure is kept until the lines before it are used up.
    pub(super) fn next_unless_faulty(&mut self) -> Option<Line> {
        self.next().unwrap_or_else(|failure| {
            self.failure = Some(failure);
            None
        })
    }

    /// Puts lines back, to come next in this order.
    pub(super) fn unread(&mut self, lines: Vec<Line>) {
        lines.into_iter().rev().for_each(|line| self.sample.push_front(line));
    }

    /// A text that ends where the lines read ahead do.
    pub(super) fn copy_of_sample(&self) -> Self {
        Self { text: None, sample: self.sample.clone(), failure: None, ..*self }
    }

    fn read(&mut self) -> Result<Option<Line>> {
        let mut gap = Cow::Borrowed("");
        loop {
            let mut bytes = Vec::new();
            let (end_before, has_end) = self.read_to_line_end(&mut bytes)?;
            gap += end_before;
            self.number += 1;
            let text = String::from_utf8(bytes);
            let is_utf8 = text.is_ok();
            let mut text =
                text.unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned());
            // Files that were joined keep their marks, and DOS ends a file with Ctrl-Z.
            let content = text.trim_start_matches(['\u{feff}', '\u{1a}']);
            // Tabs alone may be a row of empty cells.
            let is_blank = content.trim().is_empty() && !content.contains('\t');
            let skipped = if is_blank { text.len() } else { text.len() - content.len() };
            if skipped > 0 {
                gap.to_mut().extend(text.drain(..skipped));
            }
            if !is_blank {
                return Ok(Some(Line { number: self.number, text, gap, is_utf8 }));
            }
            if !has_end {
                return Ok(None);
            }
            if gap.len() > 2 * MAX_ROW_BYTES {
                // Still too long for a cell, and of no use outside one.
                gap = "\n".repeat(MAX_ROW_BYTES).into();
            }
        }
    }

    /// Returns how the line before ended, and whether this one has an end.
    fn read_to_line_end(&mut self, line: &mut Vec<u8>) -> Result<(&'static str, bool)> {
        let Some(text) = &mut self.text else {
            return Ok(("", false));
        };
        let end_before = match std::mem::take(&mut self.after_carriage_return) {
            true if text.available()?.starts_with(b"\n") => {
                text.consume(1);
                "\r\n"
            }
            true => "\r",
            false => "\n",
        };
        loop {
            let bytes = text.available()?;
            let end = bytes.iter().position(|&byte| byte == b'\n' || byte == b'\r');
            let length = end.unwrap_or(bytes.len());
            line.extend_from_slice(&bytes[..length]);
            self.after_carriage_return = bytes.get(length) == Some(&b'\r');
            text.consume(length + usize::from(end.is_some()));
            if line.len() > MAX_ROW_BYTES {
                return Err(too_long());
            }
            if end.is_some() || length == 0 {
                return Ok((end_before, end.is_some()));
            }
        }
    }
}
