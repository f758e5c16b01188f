//! The lines of a text that are not blank, whether they end in LF, CRLF or CR.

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
    /// If not, `text` has U+FFFD for the bytes at fault.
    pub(super) is_utf8: bool,
}

pub(super) struct Lines {
    text: Utf8,
    /// Lines that were read ahead, and the failure that stopped that.
    pub(super) sample: VecDeque<Line>,
    pub(super) failure: Option<Error>,
    number: u64,
    after_carriage_return: bool,
}

pub(in crate::read) fn too_long() -> Error {
    Error::invalid("the row is longer than 8 MiB; a quote or a bracket may be left open")
}

impl Lines {
    pub(super) fn open(text: Utf8) -> Self {
        let mut lines = Self {
            text,
            sample: VecDeque::new(),
            failure: None,
            number: 0,
            after_carriage_return: false,
        };
        let mut bytes = 0;
        while bytes < SAMPLE_BYTES || (lines.sample.len() < SAMPLE_LINES && bytes < MAX_ROW_BYTES) {
            match lines.read() {
                Ok(Some(line)) => {
                    bytes += line.text.len() + size_of::<Line>();
                    lines.sample.push_back(line);
                }
                end => {
                    lines.failure = end.err();
                    break;
                }
            }
        }
        lines
    }

    pub(super) fn next(&mut self) -> Result<Option<Line>> {
        match (self.sample.pop_front(), &self.failure) {
            (Some(line), _) => Ok(Some(line)),
            (None, Some(failure)) => Err(failure.clone()),
            (None, None) => self.read(),
        }
    }

    fn read(&mut self) -> Result<Option<Line>> {
        loop {
            let mut bytes = Vec::new();
            let has_end = self.read_to_line_end(&mut bytes)?;
            self.number += 1;
            let text = String::from_utf8(bytes);
            let is_utf8 = text.is_ok();
            let mut text =
                text.unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned());
            // Files that were joined keep their marks, and DOS ends a file with Ctrl-Z.
            text.drain(..text.len() - text.trim_start_matches(['\u{feff}', '\u{1a}']).len());
            if !text.trim().is_empty() {
                return Ok(Some(Line { number: self.number, text, is_utf8 }));
            }
            if !has_end {
                return Ok(None);
            }
        }
    }

    fn read_to_line_end(&mut self, line: &mut Vec<u8>) -> Result<bool> {
        if std::mem::take(&mut self.after_carriage_return)
            && self.text.available()?.starts_with(b"\n")
        {
            self.text.consume(1);
        }
        loop {
            let bytes = self.text.available()?;
            let end = bytes.iter().position(|&byte| byte == b'\n' || byte == b'\r');
            let length = end.unwrap_or(bytes.len());
            line.extend_from_slice(&bytes[..length]);
            self.after_carriage_return = bytes.get(length) == Some(&b'\r');
            self.text.consume(length + usize::from(end.is_some()));
            if line.len() > MAX_ROW_BYTES {
                return Err(too_long());
            }
            if end.is_some() || length == 0 {
                return Ok(end.is_some());
            }
        }
    }
}
