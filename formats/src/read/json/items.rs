//! Cuts JSON into its items, one at a time: those of an array, or values one after another.

use dblsh_common::{Error, Result};

use super::scanner::{Scanner, with_nulls};
use crate::read::payload::not_utf8;
use crate::read::table::vector_text;
use crate::read::text::{MAX_ROW_BYTES, Utf8, excerpt, too_long};

/// An API's reply holds many rows, and is read whole.
const MAX_REPLY_BYTES: usize = 256 << 20;

/// The text of one value, of which only the brackets have been checked.
pub(super) struct Item {
    pub(super) text: String,
    /// Whether `text` has `null` where the file has Python's `NaN` or `Infinity`.
    pub(super) had_nan: bool,
    /// If not, `text` has U+FFFD for the bytes at fault.
    pub(super) is_utf8: bool,
}

pub(super) struct Items {
    text: Utf8,
    /// Whether strings are kept, and so have to be UTF-8.
    keeps_text: bool,
    /// Whether an object may be longer than a row.
    pub(super) expects_replies: bool,
    has_started: bool,
    is_in_array: bool,
    /// The line that reading has reached, and the one on which the latest item starts.
    line: u64,
    pub(super) item_line: u64,
}

impl Items {
    pub(super) fn new(text: Utf8, keeps_text: bool) -> Self {
        Self {
            text,
            keeps_text,
            expects_replies: true,
            has_started: false,
            is_in_array: false,
            line: 1,
            item_line: 1,
        }
    }

    pub(super) fn next(&mut self) -> Result<Option<Item>> {
        loop {
            match (self.is_in_array, self.peek()?) {
                (true, None) => return Err(Error::invalid("cut off: the array is never closed")),
                (false, None) => return Ok(None),
                (false, Some(b'[')) => {
                    self.text.consume(1);
                    let line = self.line;
                    if !self.starts_rows()? {
                        self.item_line = line;
                        return self.item(vec![b'[']).map(Some);
                    }
                    self.is_in_array = true;
                    if !matches!(self.peek()?, Some(b']') | None) {
                        return self.item(Vec::new()).map(Some);
                    }
                }
                (false, _) => return self.item(Vec::new()).map(Some),
                (true, Some(b',')) => {
                    self.text.consume(1);
                    return self.item(Vec::new()).map(Some);
                }
                (true, Some(b']')) => {
                    self.text.consume(1);
                    self.is_in_array = false;
                }
                (true, _) => return Err(Error::invalid("a comma is missing before it")),
            }
        }
    }

    /// Whether the bracket just read opens an array of rows, and not a row of numbers.
    fn starts_rows(&mut self) -> Result<bool> {
        let is_first = !std::mem::replace(&mut self.has_started, true);
        self.peek()?;
        let mut rest = self.text.available()?;
        let is_empty = rest.starts_with(b"]");
        while let Some(after) =
            [&b"null"[..], b"NaN", b","].iter().find_map(|gap| rest.strip_prefix(*gap))
        {
            rest = after.trim_ascii_start();
        }
        Ok(match rest {
            [b'[' | b'{', ..] | [] => true,
            [b'"', string @ ..] => {
                let end = string.iter().position(|&byte| byte == b'"').unwrap_or(string.len());
                end > 64 || vector_text::holds_vector(&String::from_utf8_lossy(&string[..end]))
            }
            // Among rows, `[]` is one without values.
            _ => is_empty && is_first && rest[1..].trim_ascii().is_empty(),
        })
    }

    /// Skips white space, and the marks that joined files and DOS leave.
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            self.item_line = self.line;
            match self.text.available()?.first().copied() {
                Some(b'\n') => self.line += 1,
                Some(b' ' | b'\t' | b'\r' | 0x1a | 0xef | 0xbb | 0xbf) => {}
                next => return Ok(next),
            }
            self.text.consume(1);
        }
    }

    /// Reads on until the value ends. `item` is empty, or the opening bracket.
    fn item(&mut self, mut item: Vec<u8>) -> Result<Item> {
        if item.is_empty() && self.peek()?.is_some_and(|first| !b"[{\"".contains(&first)) {
            return self.null();
        }
        let mut scanner = Scanner::within(item.len());
        loop {
            let bytes = self.text.available()?;
            if bytes.is_empty() {
                return Err(Error::invalid("cut off: a bracket is never closed"));
            }
            let last = bytes.iter().position(|&byte| scanner.ends_with(byte));
            let length = last.map_or(bytes.len(), |last| last + 1);
            item.extend_from_slice(&bytes[..length]);
            self.text.consume(length);
            let may_be_reply = self.expects_replies && item.starts_with(b"{");
            if item.len() > MAX_ROW_BYTES && !may_be_reply {
                return Err(too_long());
            }
            if item.len() > MAX_REPLY_BYTES {
                return Err(Error::invalid(
                    "the object is longer than 256 MiB; a bracket may be left open, or else write \
                     one row a line",
                ));
            }
            if last.is_some() {
                self.line += item.iter().filter(|&&byte| byte == b'\n').count() as u64;
                let had_nan = scanner.saw_nan;
                return self.decode(if had_nan { with_nulls(&item) } else { item }, had_nan);
            }
        }
    }

    /// A row that is missing.
    fn null(&mut self) -> Result<Item> {
        let mut word = Vec::new();
        while word.len() < 64
            && let Some(&letter) = self.text.available()?.first()
            && letter.is_ascii_alphabetic()
        {
            word.push(letter);
            self.text.consume(1);
        }
        if word == b"null" || word == b"NaN" {
            return self.decode(b"null".to_vec(), word == b"NaN");
        }
        word.extend_from_slice(self.text.available()?);
        let found = excerpt(String::from_utf8_lossy(&word).lines().next().unwrap_or_default());
        Err(Error::invalid(format!("an array or an object is due, not {found}")))
    }

    fn decode(&self, item: Vec<u8>, had_nan: bool) -> Result<Item> {
        let fault = match String::from_utf8(item) {
            Ok(text) => return Ok(Item { text, had_nan, is_utf8: true }),
            Err(fault) => fault,
        };
        if !self.keeps_text {
            let text = String::from_utf8_lossy(fault.as_bytes()).into_owned();
            return Ok(Item { text, had_nan, is_utf8: false });
        }
        let start = fault.utf8_error().valid_up_to().saturating_sub(24);
        Err(not_utf8(&String::from_utf8_lossy(&fault.as_bytes()[start..])))
    }
}
