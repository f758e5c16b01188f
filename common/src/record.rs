//! Versioned, checksummed records, and files that appear whole or not at all.
//!
//! A record is `magic (4) | version (u32) | CRC-32 of the body (u32) | body`, little-endian, with a
//! bincode body. bincode is unmaintained, so no other module uses it. Its encoding goes by position:
//! a stored struct gains no field, and a stored enum gains variants only at its end, without a new
//! version.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, ErrorCode, Result};

/// The bytes before a record's body.
pub const HEADER_BYTES: usize = 12;

/// One kind of record.
#[derive(Clone, Copy, Debug)]
pub struct Format {
    /// What the record is, for error messages.
    pub name: &'static str,
    /// The bytes that open it.
    pub magic: [u8; 4],
    /// The version that this release writes, and the newest that it reads.
    pub version: u32,
}

impl Format {
    /// The header for a body with the given checksum.
    pub fn header(&self, checksum: u32) -> [u8; HEADER_BYTES] {
        let mut header = [0; HEADER_BYTES];
        header[..4].copy_from_slice(&self.magic);
        header[4..8].copy_from_slice(&self.version.to_le_bytes());
        header[8..].copy_from_slice(&checksum.to_le_bytes());
        header
    }

    /// The version that a record claims, which says what type to [`decode`](Self::decode) it as.
    pub fn version_of(record: &[u8]) -> u32 {
        let word = record.get(4..).and_then(<[u8]>::first_chunk);
        word.map_or(0, |&word| u32::from_le_bytes(word))
    }

    /// Checks magic, version and checksum, and returns the body.
    pub fn body<'a>(&self, record: &'a [u8]) -> Result<&'a [u8]> {
        let name = self.name;
        let (header, body) = record
            .split_first_chunk::<HEADER_BYTES>()
            .filter(|(header, _)| header.starts_with(&self.magic))
            .ok_or_else(|| Error::damaged(format!("not a dblsh {name}, or a damaged one")))?;
        let word = |at: usize| u32::from_le_bytes(std::array::from_fn(|index| header[at + index]));
        if word(4) > self.version {
            let message = format!(
                "the {name} has format version {}, and this release reads up to {}; \
                 use a newer dblsh",
                word(4),
                self.version
            );
            return Err(Error::new(ErrorCode::FailedPrecondition, message));
        }
        if word(4) == 0 || word(8) != crc32fast::hash(body) {
            return Err(Error::damaged(format!("the {name} is damaged: its checksum is wrong")));
        }
        Ok(body)
    }

    /// Packs `value` as a record.
    pub fn encode<T: Serialize>(&self, value: &T) -> Result<Vec<u8>> {
        let mut record = vec![0; HEADER_BYTES];
        bincode::serialize_into(&mut record, value)
            .map_err(|cause| Error::internal(format!("cannot encode a {}: {cause}", self.name)))?;
        let header = self.header(crc32fast::hash(&record[HEADER_BYTES..]));
        record[..HEADER_BYTES].copy_from_slice(&header);
        Ok(record)
    }

    /// Unpacks a record.
    pub fn decode<T: DeserializeOwned>(&self, record: &[u8]) -> Result<T> {
        bincode::deserialize(self.body(record)?)
            .map_err(|cause| Error::damaged(format!("the {} is damaged: {cause}", self.name)))
    }

    /// Durably replaces the file at `path` with a record of `value`.
    pub fn save<T: Serialize>(&self, path: &Path, value: &T) -> Result<()> {
        write_whole(path, &self.encode(value)?)
    }

    /// Reads the record at `path`, or `None` if there is no such file.
    pub fn load<T: DeserializeOwned>(&self, path: &Path) -> Result<Option<T>> {
        match std::fs::read(path) {
            Ok(record) => {
                self.decode(&record).map(Some).map_err(|error| error.context(path.display()))
            }
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(Error::io(path, cause)),
        }
    }
}

/// The CRC-32 of several parts, each with its length, so that no two lists of parts run together.
pub fn checksum(parts: &[&[u8]]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for part in parts {
        hasher.update(&(part.len() as u64).to_le_bytes());
        hasher.update(part);
    }
    hasher.finalize()
}

/// Replaces the file at `path`, so that after a crash it holds its old bytes or all the new ones.
///
/// A crash may leave a file whose name starts with `.tmp` beside it.
pub fn write_whole(path: &Path, bytes: &[u8]) -> Result<()> {
    write_parts(path, &[bytes])
}

/// [`write_whole`] for bytes that come in several parts.
pub fn write_parts(path: &Path, parts: &[&[u8]]) -> Result<()> {
    let folder = parent(path);
    let write = || -> io::Result<()> {
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        parts.iter().try_for_each(|part| file.write_all(part))?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        Ok(())
    };
    write().map_err(|cause| Error::io(path, cause))?;
    sync_folder(folder)
}

/// Durably creates a folder and any that are missing above it.
pub fn create_folder(folder: &Path) -> Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    create_folder(parent(folder))?;
    match std::fs::create_dir(folder) {
        Err(cause) if !folder.is_dir() => Err(Error::io(folder, cause)),
        _ => sync_folder(parent(folder)),
    }
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes the creation, renaming and removal of a folder's entries durable.
pub fn sync_folder(folder: &Path) -> Result<()> {
    File::open(folder).and_then(|file| file.sync_all()).map_err(|cause| Error::io(folder, cause))
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOTE: Format = Format { name: "note", magic: *b"NOTE", version: 1 };

    #[test]
    fn a_saved_record_loads() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("note");
        assert_eq!(NOTE.load::<String>(&path), Ok(None));
        NOTE.save(&path, &"text").unwrap();
        assert_eq!(NOTE.load(&path), Ok(Some("text".to_owned())));
    }

    #[test]
    fn every_flipped_bit_and_every_cut_is_noticed() {
        let record = NOTE.encode(&"text").unwrap();
        for bit in 0..record.len() * 8 {
            let mut damaged = record.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(NOTE.decode::<String>(&damaged).is_err(), "bit {bit}");
            assert!(NOTE.decode::<String>(&record[..bit / 8]).is_err());
        }
    }

    #[test]
    fn a_newer_version_is_refused_by_name() {
        let record = Format { version: 2, ..NOTE }.encode(&"text").unwrap();
        let error = NOTE.decode::<String>(&record).unwrap_err();
        assert_eq!(error.code(), ErrorCode::FailedPrecondition);
        assert!(error.message().contains("format version 2"), "{error}");
    }
}
