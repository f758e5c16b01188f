//! The bytes of a file or of standard input, with gzip or zstd taken off.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek};
use std::path::Path;

use dblsh_common::{Error, ErrorCode, Result};

use super::compression::Compression;
use super::region::Region;
use super::source::BATCH_BYTES;

/// Enough of a file's start to tell what it is.
const HEAD_BYTES: u64 = 64;

/// A file being read from start to end.
pub(super) struct Input {
    stream: Stream,
    length: Option<u64>,
    position: u64,
}

enum Stream {
    /// A regular file without compression, which can seek.
    Plain(BufReader<File>),
    /// Decompressed bytes, those of a pipe, or a member of an archive.
    Sequential(Box<dyn Read + Send>),
}

pub(super) fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Whether the path can be read a second time, as a pipe cannot.
pub(super) fn is_regular_file(path: &Path) -> bool {
    !is_standard_input(path) && path.is_file()
}

impl Input {
    /// Also returns the first bytes of the content, which stay unread.
    pub(super) fn open(path: &Path, named_compressed: bool) -> Result<(Self, Vec<u8>)> {
        if is_standard_input(path) {
            let head = read_head(&mut io::stdin())?;
            return Self::resume(head, Box::new(io::stdin()), named_compressed);
        }
        if path.is_dir() {
            return Err(Error::invalid("this is a folder, not a file"));
        }
        let mut file = File::open(path).map_err(failure)?;
        let metadata = file.metadata().map_err(failure)?;
        let head = read_head(&mut file)?;
        if !metadata.is_file() || Compression::of(&head, named_compressed).is_some() {
            return Self::resume(head, Box::new(file), named_compressed);
        }
        file.rewind().map_err(failure)?;
        let stream = Stream::Plain(BufReader::new(file));
        Ok((Self { stream, length: Some(metadata.len()), position: 0 }, head))
    }

    /// Bytes that come one after another: `length` of them, if that is known.
    pub(super) fn sequential(content: Box<dyn Read + Send>, length: Option<u64>) -> Self {
        Self { stream: Stream::Sequential(content), length, position: 0 }
    }

    /// Goes on with a stream whose `head` has been read.
    fn resume(
        head: Vec<u8>,
        rest: Box<dyn Read + Send>,
        named_compressed: bool,
    ) -> Result<(Self, Vec<u8>)> {
        let compression = Compression::of(&head, named_compressed);
        let mut content: Box<dyn Read + Send> =
            Box::new(BufReader::with_capacity(1 << 16, Cursor::new(head).chain(rest)));
        if let Some(compression) = compression {
            content = compression.unpack(content)?;
        }
        let head = read_head(&mut content)?;
        Ok((Self::sequential(Box::new(Cursor::new(head.clone()).chain(content)), None), head))
    }

    /// The bytes not yet read, if that is known without reading them.
    pub(super) fn remaining(&self) -> Option<u64> {
        self.length.map(|length| length.saturating_sub(self.position))
    }

    /// Appends `count` bytes, or fewer at the end. After an error, `bytes` holds what came before.
    pub(super) fn read_up_to(&mut self, count: usize, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.reserve(count.min(BATCH_BYTES));
        let read = self.reader().take(count as u64).read_to_end(bytes).map_err(failure)?;
        self.position += read as u64;
        Ok(())
    }

    /// The next `count` bytes of a header.
    pub(super) fn header(&mut self, count: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.read_up_to(count, &mut bytes)?;
        match self.position {
            _ if bytes.len() == count => Ok(bytes),
            0 => Err(Error::invalid("the file is empty, without even a header")),
            read => Err(Error::invalid(format!("cut off in the header, after {read} bytes"))),
        }
    }

    /// The next `N` bytes of a header.
    pub(super) fn header_field<const N: usize>(&mut self) -> Result<[u8; N]> {
        let bytes = self.header(N)?;
        Ok(std::array::from_fn(|index| bytes[index]))
    }

    /// Reads to the end, which verifies a compression's checksum, and counts the bytes on the way.
    pub(super) fn skip_rest(&mut self) -> Result<u64> {
        let skipped = io::copy(self.reader(), &mut io::sink()).map_err(failure)?;
        self.position += skipped;
        Ok(skipped)
    }

    /// The file and the offset of its unread bytes; or the input back, if it cannot seek.
    pub(super) fn into_file(self) -> Result<(File, u64), Self> {
        match self.stream {
            Stream::Plain(file) => Ok((file.into_inner(), self.position)),
            Stream::Sequential(_) => Err(self),
        }
    }

    /// The next `count` bytes or fewer, to be read in any order. A stream's are copied for that.
    pub(super) fn take_region(&mut self, count: u64) -> Result<Region> {
        let count = count.min(self.remaining().unwrap_or(u64::MAX));
        let region = match &mut self.stream {
            Stream::Sequential(content) => Region::copy_of(&mut content.take(count))?,
            Stream::Plain(file) => {
                Region::of_file(file.get_ref().try_clone().map_err(failure)?, self.position, count)
            }
        };
        self.position += region.len();
        Ok(region)
    }

    /// All unread bytes, to be read in any order.
    pub(super) fn into_region(mut self) -> Result<Region> {
        self.take_region(u64::MAX)
    }

    /// Goes on after a region, whose readers share the file's cursor and have moved it.
    pub(super) fn leave_region(&mut self) -> Result<()> {
        if let Stream::Plain(file) = &mut self.stream {
            file.seek(io::SeekFrom::Start(self.position)).map_err(failure)?;
        }
        Ok(())
    }

    fn reader(&mut self) -> &mut dyn Read {
        match &mut self.stream {
            Stream::Plain(file) => file,
            Stream::Sequential(content) => content,
        }
    }
}

fn read_head(reader: &mut dyn Read) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    reader.take(HEAD_BYTES).read_to_end(&mut head).map_err(failure)?;
    Ok(head)
}

/// A failed read, as yet without its path.
pub(super) fn failure(cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::NotFound => Error::new(ErrorCode::NotFound, cause.to_string()),
        io::ErrorKind::InvalidData => Error::invalid(cause.to_string()),
        io::ErrorKind::UnexpectedEof => Error::invalid("cut off"),
        _ => Error::internal(cause.to_string()),
    }
}
