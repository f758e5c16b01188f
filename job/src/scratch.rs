//! A temporary file that is written from start to end, and read from any number of places at once.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::fs::FileExt;

/// Small enough for thousands of readers.
const READ_BYTES: usize = 16 << 10;

/// A file without a name under `TMPDIR`, which is made with the first bytes.
#[derive(Default)]
pub struct Scratch {
    file: Option<File>,
    length: u64,
}

impl Scratch {
    /// Adds bytes at the end, and returns where they start.
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<u64> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        file.write_all(bytes)?;
        self.length += bytes.len() as u64;
        Ok(self.length - bytes.len() as u64)
    }

    /// Reads on from `position`.
    pub fn read_from(&self, position: u64) -> ScratchReader<'_> {
        let cursor = Cursor { file: self.file.as_ref(), position };
        ScratchReader(BufReader::with_capacity(READ_BYTES, cursor))
    }
}

/// Adds a number in seven bits to a byte, so that a small one takes little room.
pub fn put_number(mut number: u64, bytes: &mut Vec<u8>) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

/// Adds a text after its length.
pub fn put_text(text: &str, bytes: &mut Vec<u8>) {
    put_number(text.len() as u64, bytes);
    bytes.extend_from_slice(text.as_bytes());
}

/// One place in a [`Scratch`].
pub struct ScratchReader<'a>(BufReader<Cursor<'a>>);

impl ScratchReader<'_> {
    /// Fills `bytes`.
    pub fn bytes(&mut self, bytes: &mut [u8]) -> io::Result<()> {
        self.0.read_exact(bytes)
    }

    /// What [`put_number`] wrote.
    pub fn number(&mut self) -> io::Result<u64> {
        let mut number = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = *self.0.fill_buf()?.first().ok_or(io::ErrorKind::UnexpectedEof)?;
            self.0.consume(1);
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        Ok(number)
    }

    /// Replaces `text` with what [`put_text`] wrote.
    pub fn text(&mut self, text: &mut String) -> io::Result<()> {
        let mut bytes = std::mem::take(text).into_bytes();
        bytes.resize(self.number()? as usize, 0);
        self.bytes(&mut bytes)?;
        *text = String::from_utf8(bytes).map_err(io::Error::other)?;
        Ok(())
    }
}

struct Cursor<'a> {
    file: Option<&'a File>,
    position: u64,
}

impl Read for Cursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.file.map_or(Ok(0), |file| file.read_at(buffer, self.position))?;
        self.position += read as u64;
        Ok(read)
    }
}
