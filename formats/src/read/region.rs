//! A run of bytes in a file, which several readers can go through at once and in any order.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, PoisonError};

use dblsh_common::{Error, Result};
use tempfile::SpooledTempFile;

use super::input::failure;

/// The most that a scratch copy keeps in memory before it moves to a temporary file.
const SCRATCH_MEMORY_BYTES: usize = 16 << 20;

/// Bytes that can be read at any offset.
pub(super) trait Content: Send + Sync {
    /// As [`Read::read`]. The reader will have no use for what lies from `horizon` on.
    fn read_at(&self, bytes: &mut [u8], offset: u64, horizon: u64) -> io::Result<usize>;
}

impl<T: Read + Seek + Send> Content for Mutex<T> {
    fn read_at(&self, bytes: &mut [u8], offset: u64, _horizon: u64) -> io::Result<usize> {
        let mut store = self.lock().unwrap_or_else(PoisonError::into_inner);
        store.seek(SeekFrom::Start(offset))?;
        store.read(bytes)
    }
}

/// Each clone has a position of its own.
#[derive(Clone)]
pub(super) struct Region {
    content: Arc<dyn Content>,
    start: u64,
    length: u64,
    position: u64,
    /// Where in the content fetching ahead stops.
    horizon: u64,
}

/// Room for bytes that may be too many for memory. As a file it has no name, so none is left over.
pub(super) fn scratch() -> SpooledTempFile {
    SpooledTempFile::new(SCRATCH_MEMORY_BYTES)
}

pub(super) fn scratch_failure(cause: io::Error) -> Error {
    Error::internal(format!("cannot use a temporary file, which TMPDIR places: {cause}"))
}

/// A region in the making, in the room that [`scratch`] gives.
pub(super) struct Scratch {
    store: SpooledTempFile,
    length: u64,
}

impl Scratch {
    pub(super) fn new() -> Self {
        Self { store: scratch(), length: 0 }
    }

    pub(super) fn len(&self) -> u64 {
        self.length
    }

    pub(super) fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.length += bytes.len() as u64;
        self.store.write_all(bytes).map_err(scratch_failure)
    }

    pub(super) fn append_all(&mut self, stream: &mut dyn Read) -> Result<()> {
        let mut bytes = Vec::new();
        while stream.take(1 << 20).read_to_end(&mut bytes).map_err(failure)? > 0 {
            self.append(&bytes)?;
            bytes.clear();
        }
        Ok(())
    }

    pub(super) fn into_region(self) -> Region {
        Region::new(Mutex::new(self.store), self.length)
    }
}

impl Region {
    pub(super) fn new(content: impl Content + 'static, length: u64) -> Self {
        Self { content: Arc::new(content), start: 0, length, position: 0, horizon: length }
    }

    /// Keeps this region and its parts from fetching ahead beyond `offset`. They can still read there.
    pub(super) fn set_horizon(&mut self, offset: u64) {
        self.horizon = self.start.saturating_add(offset);
    }

    pub(super) fn copy_of(stream: &mut dyn Read) -> Result<Self> {
        let mut copy = Scratch::new();
        copy.append_all(stream)?;
        Ok(copy.into_region())
    }

    pub(super) fn len(&self) -> u64 {
        self.length
    }

    /// A part of this region. A file's claims go through here, so none exceeds what it holds.
    pub(super) fn slice(&self, offset: u64, length: u64) -> Result<Self> {
        if offset.checked_add(length).is_none_or(|end| end > self.length) {
            return Err(Error::invalid(format!(
                "cut off or damaged: it claims {length} bytes at offset {offset} of only {}",
                self.length
            )));
        }
        Ok(Self { start: self.start + offset, length, position: 0, ..self.clone() })
    }

    /// The part from `offset` on, of at most `length` bytes.
    pub(super) fn up_to(&self, offset: u64, length: u64) -> Result<Self> {
        self.slice(offset, length.min(self.length.saturating_sub(offset)))
    }

    pub(super) fn bytes(&self, offset: u64, length: usize) -> Result<Vec<u8>> {
        let mut part = self.slice(offset, length as u64)?;
        let mut bytes = vec![0; length];
        part.read_exact(&mut bytes).map_err(failure)?;
        Ok(bytes)
    }

    pub(super) fn starts_with(&self, magic: &[u8]) -> bool {
        self.bytes(0, magic.len()).is_ok_and(|bytes| bytes == magic)
    }

    pub(super) fn ends_with(&self, magic: &[u8]) -> bool {
        let offset = self.length.saturating_sub(magic.len() as u64);
        self.bytes(offset, magic.len()).is_ok_and(|bytes| bytes == magic)
    }
}

impl Read for Region {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let wanted = self.length.saturating_sub(self.position).min(bytes.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let offset = self.start + self.position;
        let read = self.content.read_at(&mut bytes[..wanted], offset, self.horizon)?;
        self.position += read as u64;
        Ok(read)
    }
}

impl Seek for Region {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.length.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
