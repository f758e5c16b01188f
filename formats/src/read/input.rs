//! The bytes of a file, with gzip taken off.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek};
use std::path::Path;

use dblsh_common::{Error, ErrorCode, Result, limits};
use flate2::bufread::MultiGzDecoder;

use super::magic;
use super::source::BATCH_BYTES;
use crate::ending::Ending;

/// Enough of a file's start to tell what it is.
const HEAD_BYTES: u64 = 64;

/// Reads one format from the start of a file.
pub(super) type Opener<T> = fn(Input) -> Result<T>;

/// Hands the file to the format that its name gives. An error gains the path and, if the first
/// bytes belong to another format, what the file looks like.
pub(super) fn open_by_ending<T>(
    path: &Path,
    purpose: &str,
    formats: &[(&str, Opener<T>)],
) -> Result<T> {
    let open = || {
        let ending = Ending::of_input(path);
        let (input, head) = Input::open(path, ending.is_gzipped())?;
        let opened = ending.choose(purpose, formats).and_then(|open| open(input));
        opened.map_err(|error| match magic::other_than(&ending, &head) {
            Some(kind) => Error::new(error.code(), format!("{error}; it looks like {kind}")),
            None => error,
        })
    };
    open().map_err(|error| error.context(path.display()))
}

/// A file being read from start to end.
pub(super) struct Input {
    stream: Stream,
    position: u64,
}

enum Stream {
    /// A regular file without compression: its length is known, and it can seek.
    Plain { file: BufReader<File>, length: u64 },
    /// Decompressed bytes, or those of a named pipe.
    Sequential(Box<dyn Read + Send>),
}

impl Input {
    /// Also returns the first bytes of the content, which stay unread.
    fn open(path: &Path, named_gzip: bool) -> Result<(Self, Vec<u8>)> {
        if path.is_dir() {
            return Err(Error::invalid("this is a folder, not a file"));
        }
        let mut file = File::open(path).map_err(failure)?;
        let metadata = file.metadata().map_err(failure)?;
        let head = read_head(&mut file).map_err(failure)?;
        let gzipped = is_gzip(&head, named_gzip);
        if metadata.is_file() && !gzipped {
            file.rewind().map_err(failure)?;
            let stream = Stream::Plain { file: BufReader::new(file), length: metadata.len() };
            return Ok((Self { stream, position: 0 }, head));
        }
        let bytes = BufReader::with_capacity(1 << 16, Cursor::new(head).chain(file));
        let mut content: Box<dyn Read + Send> =
            if gzipped { Box::new(Gunzip(MultiGzDecoder::new(bytes))) } else { Box::new(bytes) };
        let head = read_head(&mut content).map_err(failure)?;
        let stream = Stream::Sequential(Box::new(Cursor::new(head.clone()).chain(content)));
        Ok((Self { stream, position: 0 }, head))
    }

    /// The bytes not yet read, if that is known without reading them.
    pub(super) fn remaining(&self) -> Option<u64> {
        match self.stream {
            Stream::Plain { length, .. } => Some(length.saturating_sub(self.position)),
            Stream::Sequential(_) => None,
        }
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

    /// Reads to the end, which verifies gzip's checksum, and counts the bytes on the way.
    pub(super) fn skip_rest(&mut self) -> Result<u64> {
        let skipped = io::copy(self.reader(), &mut io::sink()).map_err(failure)?;
        self.position += skipped;
        Ok(skipped)
    }

    /// The file and the offset of its unread bytes; or the input back, if it cannot seek.
    pub(super) fn into_file(self) -> Result<(File, u64), Self> {
        match self.stream {
            Stream::Plain { file, .. } => Ok((file.into_inner(), self.position)),
            Stream::Sequential(_) => Err(self),
        }
    }

    fn reader(&mut self) -> &mut dyn Read {
        match &mut self.stream {
            Stream::Plain { file, .. } => file,
            Stream::Sequential(content) => content,
        }
    }
}

fn read_head(reader: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    reader.take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok(head)
}

/// Goes by content, since downloads often gain or lose their compression but keep their name.
///
/// A plain `.fbin` of 559,903 rows starts with gzip's magic too. Its next four bytes are then a
/// dimension, where gzip has a time: either 0, or far above any dimension.
fn is_gzip(head: &[u8], named_gzip: bool) -> bool {
    let is_dim = |field| (1..=limits::MAX_DIM).contains(&(u32::from_le_bytes(field) as usize));
    match *head {
        [0x1f, 0x8b, ..] if named_gzip => true,
        [0x1f, 0x8b, 8, _, a, b, c, d, ..] => !is_dim([a, b, c, d]),
        _ => false,
    }
}

/// A gzip decoder whose errors say that they are about gzip.
struct Gunzip<R>(MultiGzDecoder<R>);

impl<R: io::BufRead> Read for Gunzip<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.0.read(bytes).map_err(|cause| {
            let message = match cause.kind() {
                _ if cause.raw_os_error().is_some() => return cause,
                io::ErrorKind::UnexpectedEof => "cut off: the gzip data ends early".to_owned(),
                _ => format!("the gzip data is damaged: {cause}"),
            };
            io::Error::new(io::ErrorKind::InvalidData, message)
        })
    }
}

/// A failed read, as yet without its path.
pub(super) fn failure(cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::NotFound => Error::new(ErrorCode::NotFound, cause.to_string()),
        io::ErrorKind::InvalidData => Error::invalid(cause.to_string()),
        _ => Error::internal(cause.to_string()),
    }
}
