//! Cuts JSON into its rows, one at a time: the items of one array, or values one after another.

use dblsh_common::{Error, Result};

use crate::read::payload::not_utf8;
use crate::read::text::{MAX_ROW_BYTES, Utf8, excerpt, too_long};

pub(super) struct Items {
    text: Utf8,
    /// Whether strings are kept, and so have to be UTF-8.
    keeps_text: bool,
    state: State,
    /// The line that reading has reached, and the one on which the latest item starts.
    line: u64,
    pub(super) item_line: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Start,
    Sequence,
    InArray,
    Ended,
}

impl Items {
    pub(super) fn new(text: Utf8, keeps_text: bool) -> Self {
        Self { text, keeps_text, state: State::Start, line: 1, item_line: 1 }
    }

    /// The text of the next row, of which only the brackets have been checked.
    pub(super) fn next(&mut self) -> Result<Option<String>> {
        match (self.state, self.peek()?) {
            (State::InArray, None) => Err(Error::invalid("cut off: the array is never closed")),
            (_, None) => Ok(None),
            (State::Start, Some(b'[')) => {
                self.text.consume(1);
                self.state = State::InArray;
                match self.peek()? {
                    Some(b'[' | b'{') => self.item(Vec::new()),
                    Some(b']') | None => self.next(),
                    // A number follows, so the bracket belongs to a first row.
                    Some(_) => {
                        self.state = State::Sequence;
                        self.item(vec![b'['])
                    }
                }
            }
            (State::Start | State::Sequence, _) => {
                self.state = State::Sequence;
                self.item(Vec::new())
            }
            (State::InArray, Some(b',')) => {
                self.text.consume(1);
                self.item(Vec::new())
            }
            (State::InArray, Some(b']')) => {
                self.text.consume(1);
                self.state = State::Ended;
                self.next()
            }
            (State::InArray, _) => Err(Error::invalid("a comma is missing before it")),
            (State::Ended, _) => Err(Error::invalid("more text follows the end of the array")),
        }
    }

    /// Skips white space, and the byte-order marks that joined files keep.
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            self.item_line = self.line;
            match self.text.available()?.first().copied() {
                Some(b'\n') => self.line += 1,
                Some(b' ' | b'\t' | b'\r' | 0xef | 0xbb | 0xbf) => {}
                next => return Ok(next),
            }
            self.text.consume(1);
        }
    }

    /// Reads on until the brackets close. `item` is empty, or the opening bracket.
    fn item(&mut self, mut item: Vec<u8>) -> Result<Option<String>> {
        if item.is_empty() && self.peek()?.is_some_and(|first| first != b'[' && first != b'{') {
            let rest = String::from_utf8_lossy(self.text.available()?);
            let found = excerpt(rest.lines().next().unwrap_or_default());
            return Err(Error::invalid(format!("an array or an object is due, not {found}")));
        }
        let mut nesting = Nesting { depth: item.len(), in_string: false, escaped: false };
        loop {
            let bytes = self.text.available()?;
            if bytes.is_empty() {
                return Err(Error::invalid("cut off: a bracket is never closed"));
            }
            let last = bytes.iter().position(|&byte| nesting.ends_with(byte));
            let length = last.map_or(bytes.len(), |last| last + 1);
            item.extend_from_slice(&bytes[..length]);
            self.text.consume(length);
            if item.len() > MAX_ROW_BYTES {
                return Err(too_long());
            }
            if last.is_some() {
                self.line += item.iter().filter(|&&byte| byte == b'\n').count() as u64;
                return self.decode(item).map(Some);
            }
        }
    }

    fn decode(&self, item: Vec<u8>) -> Result<String> {
        String::from_utf8(item).or_else(|fault| {
            if !self.keeps_text {
                return Ok(String::from_utf8_lossy(fault.as_bytes()).into_owned());
            }
            let start = fault.utf8_error().valid_up_to().saturating_sub(24);
            Err(not_utf8(&String::from_utf8_lossy(&fault.as_bytes()[start..])))
        })
    }
}

struct Nesting {
    depth: usize,
    in_string: bool,
    escaped: bool,
}

impl Nesting {
    /// Takes the next byte, and says whether it closes the outermost bracket.
    fn ends_with(&mut self, byte: u8) -> bool {
        match byte {
            _ if self.escaped => self.escaped = false,
            b'\\' if self.in_string => self.escaped = true,
            b'"' => self.in_string = !self.in_string,
            _ if self.in_string => {}
            b'[' | b'{' => self.depth += 1,
            b']' | b'}' => self.depth -= 1,
            _ => {}
        }
        self.depth == 0
    }
}
