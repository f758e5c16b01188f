//! The bytes of a file or of standard input, with gzip or zstd taken off.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use dblsh_common::{Error, ErrorCode, Result};
use dblsh_store::Address;

use super::compression::Compression;
use super::region::Region;
use super::source::BATCH_BYTES;
use super::stored::{Stamp, Stored};

/// Enough of a file's start to tell what it is.
const HEAD_BYTES: u64 = 64;
/// Small, since a slice reads the headers of files that are not its own. Large reads pass it by.
const BUFFER_BYTES: usize = 4 << 10;

/// A file being read from start to end.
pub(super) struct Input {
    stream: Stream,
    length: Option<u64>,
    position: u64,
}

enum Stream {
    /// A regular file or an object without compression, which can seek.
    Plain(BufReader<Region>),
    /// Decompressed bytes, those of a pipe, or a member of an archive.
    Sequential(Box<dyn Read + Send>),
}

pub(super) fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Whether the path can be read a second time, as a pipe cannot.
pub(super) fn is_regular_file(path: &Path) -> bool {
    !is_standard_input(path) && (Address::is_meant_by(path) || path.is_file())
}

impl Input {
    /// Also returns the first bytes of the content, which stay unread. Without `stored`, a file is
    /// read in whichever version it has now.
    pub(super) fn open(
        path: &Path,
        stored: Option<Arc<Stored>>,
        named_compressed: bool,
    ) -> Result<(Self, Vec<u8>)> {
        let piped = |mut pipe: Box<dyn Read + Send>| {
            Self::resume(read_head(&mut pipe)?, pipe, named_compressed)
        };
        let mut region = match stored {
            Some(stored) => stored.open(path)?,
            None if is_standard_input(path) => return piped(Box::new(io::stdin())),
            None if Address::is_meant_by(path) => {
                Stored::new(Stamp::Object(Address::of(path)?.version()?)).open(path)?
            }
            None if path.is_dir() => return Err(Error::invalid("this is a folder, not a file")),
            None => {
                let file = File::open(path).map_err(failure)?;
                let metadata = file.metadata().map_err(failure)?;
                if !metadata.is_file() {
                    return piped(Box::new(file));
                }
                Stored::new(Stamp::of_file(&metadata)).with_file(file)?
            }
        };
        let head = read_head(&mut region)?;
        if Compression::of(&head, named_compressed).is_some() {
            return Self::resume(head, Box::new(region), named_compressed);
        }
        Ok((Self::of_region(region.slice(0, region.len())?), head))
    }

    /// The bytes of a region that has not been read from.
    pub(super) fn of_region(region: Region) -> Self {
        let length = Some(region.len());
        Self {
            stream: Stream::Plain(BufReader::with_capacity(BUFFER_BYTES, region)),
            length,
            position: 0,
        }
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

    pub(super) fn can_seek(&self) -> bool {
        matches!(self.stream, Stream::Plain(_))
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }

    /// Goes to the start of `bytes`, after which nothing will be read. It takes [`Self::can_seek`].
    pub(super) fn narrow(&mut self, bytes: Range<u64>) -> Result<()> {
        let Stream::Plain(region) = &mut self.stream else {
            return Err(Error::internal("a stream cannot seek"));
        };
        region.get_mut().set_horizon(bytes.end);
        self.position = region.seek(io::SeekFrom::Start(bytes.start)).map_err(failure)?;
        Ok(())
    }

    /// The next `count` bytes or fewer, to be read in any order. A stream's are copied for that.
    pub(super) fn take_region(&mut self, count: u64) -> Result<Region> {
        let count = count.min(self.remaining().unwrap_or(u64::MAX));
        let region = match &mut self.stream {
            Stream::Sequential(content) => Region::copy_of(&mut content.take(count))?,
            Stream::Plain(region) => {
                region.seek_relative(count as i64).map_err(failure)?;
                region.get_ref().slice(self.position, count)?
            }
        };
        self.position += region.len();
        Ok(region)
    }

    /// All unread bytes, to be read in any order.
    pub(super) fn into_region(mut self) -> Result<Region> {
        self.take_region(u64::MAX)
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

/// Whether a failed read carries one of this project's errors.
pub(super) fn is_explained(cause: &io::Error) -> bool {
    cause.get_ref().is_some_and(|inner| inner.is::<Error>())
}

/// A failed read, as yet without its path.
pub(super) fn failure(cause: io::Error) -> Error {
    let cause = match cause.downcast() {
        Ok(explained) => return explained,
        Err(cause) => cause,
    };
    match cause.kind() {
        io::ErrorKind::NotFound => Error::new(ErrorCode::NotFound, cause.to_string()),
        io::ErrorKind::InvalidData => Error::invalid(cause.to_string()),
        io::ErrorKind::UnexpectedEof => Error::invalid("cut off"),
        _ => Error::internal(cause.to_string()),
    }
}
