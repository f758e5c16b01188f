//! Text as UTF-8 without a byte-order mark, whether it was saved so or as UTF-16 or UTF-32.
//!
//! Any other encoding passes unchanged: numbers are the same in all of them.

use dblsh_common::{Error, Result};

use crate::read::input::Input;

const CHUNK_BYTES: usize = 1 << 16;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub(in crate::read) struct Utf8 {
    input: Input,
    /// The bytes of a code unit, and their order.
    unit_bytes: usize,
    big_endian: bool,
    undecoded: Vec<u8>,
    decoded: Vec<u8>,
    position: usize,
    /// Held back until the text before it is used up, so that it is blamed on the right row.
    failure: Option<Error>,
}

impl Utf8 {
    pub(in crate::read) fn open(mut input: Input) -> Result<Self> {
        let mut undecoded = Vec::new();
        input.read_up_to(4, &mut undecoded)?;
        // Without a mark, the zeros around the first characters, which are ASCII, tell.
        let (unit_bytes, big_endian) = match undecoded[..] {
            [0xff, 0xfe, 0, 0] | [9..0x7f, 0, 0, 0] => (4, false),
            [0, 0, 0xfe, 0xff] | [0, 0, 0, 9..0x7f] => (4, true),
            [0xff, 0xfe, ..] | [9..0x7f, 0, _, 0] => (2, false),
            [0xfe, 0xff, ..] | [0, 9..0x7f, 0, _] => (2, true),
            _ => (1, false),
        };
        let mut text = Self {
            input,
            unit_bytes,
            big_endian,
            undecoded,
            decoded: Vec::new(),
            position: 0,
            failure: None,
        };
        while text.available()?.starts_with(BYTE_ORDER_MARK) {
            text.consume(BYTE_ORDER_MARK.len());
        }
        Ok(text)
    }

    /// The next bytes; none only at the end.
    pub(in crate::read) fn available(&mut self) -> Result<&[u8]> {
        while self.position == self.decoded.len() {
            if let Some(failure) = &self.failure {
                return Err(failure.clone());
            }
            if !self.refill() && self.failure.is_none() {
                break;
            }
        }
        Ok(&self.decoded[self.position..])
    }

    pub(in crate::read) fn consume(&mut self, bytes: usize) {
        self.position += bytes;
    }

    /// Returns whether the input had more.
    fn refill(&mut self) -> bool {
        let before = self.undecoded.len();
        self.failure = self.input.read_up_to(CHUNK_BYTES, &mut self.undecoded).err();
        let had_more = self.undecoded.len() > before;
        self.decoded.clear();
        self.position = 0;
        if self.unit_bytes == 1 {
            std::mem::swap(&mut self.decoded, &mut self.undecoded);
        } else {
            self.transcode();
        }
        if let Some(zero) = self.decoded.iter().position(|&byte| byte == 0) {
            self.decoded.truncate(zero);
            self.failure = Some(Error::invalid("it holds a zero byte, so it is not text"));
        } else if !had_more && !self.undecoded.is_empty() {
            self.failure.get_or_insert(Error::invalid("cut off within a character"));
        }
        had_more
    }

    fn transcode(&mut self) {
        let big_endian = self.big_endian;
        let units = self.undecoded.chunks_exact(self.unit_bytes).map(|unit| {
            let join = |high: u32, &byte: &u8| (high << 8) | u32::from(byte);
            if big_endian { unit.iter().fold(0, join) } else { unit.iter().rev().fold(0, join) }
        });
        let mut units: Vec<u32> = units.collect();
        let text: String = if self.unit_bytes == 2 {
            // The first half of a surrogate pair waits for the second.
            units.pop_if(|unit| (0xd800..0xdc00).contains(unit));
            let signs = char::decode_utf16(units.iter().map(|&unit| unit as u16));
            signs.map(|sign| sign.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
        } else {
            units
                .iter()
                .map(|&unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER))
                .collect()
        };
        self.undecoded.drain(..units.len() * self.unit_bytes);
        self.decoded = text.into_bytes();
    }
}
