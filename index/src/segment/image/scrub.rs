//! Verifying an image as the disk has it. The system's cache may hold good copies of pages that the
//! disk has lost, and reading a file into it would push out what searches use.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;

use dblsh_common::record::{Format, HEADER_BYTES};
use dblsh_common::{Error, Result};
use memmap2::MmapMut;

use super::paging::EXTENT;
use super::{BLOCK, FORMAT, Image, wrong_checksum};

/// How the cache is kept out of a read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Bypass {
    /// With `O_DIRECT`, which not every file system has.
    Direct,
    /// By dropping each extent from the cache, and afterwards those pages that were not there before.
    Refresh,
}

/// What a pass over a file finds.
#[derive(Default)]
struct Checksums {
    /// The header of the record that opens the file.
    header: [u8; HEADER_BYTES],
    /// That of the record's body.
    body: crc32fast::Hasher,
    /// Those of the blocks after the record.
    blocks: Vec<u32>,
    /// What the file's end says that those are.
    stored: Vec<u8>,
}

impl Image {
    /// Reads the image's file from the disk, and fails if it is no longer what was written.
    pub(in crate::segment) fn verify_on_disk(&self, path: &Path) -> Result<()> {
        self.verify_with(path, Bypass::Direct)
    }

    pub(super) fn verify_with(&self, path: &Path, bypass: Bypass) -> Result<()> {
        let cause = match self.read_checksums(path, bypass) {
            Ok(checksums) => return self.compare(checksums),
            Err(cause) => cause,
        };
        let is_unreadable = matches!(cause.raw_os_error(), Some(libc::EIO | libc::EBADMSG));
        match cause.kind() {
            ErrorKind::InvalidInput | ErrorKind::Unsupported if bypass == Bypass::Direct => {
                self.verify_with(path, Bypass::Refresh)
            }
            kind if is_unreadable
                || matches!(kind, ErrorKind::NotFound | ErrorKind::UnexpectedEof) =>
            {
                Err(Error::damaged(format!("the segment is damaged: {cause}")))
            }
            _ => Err(Error::internal(cause.to_string())),
        }
    }

    fn read_checksums(&self, path: &Path, bypass: Bypass) -> io::Result<Checksums> {
        let (file, mut found) = (open(path, bypass)?, Checksums::default());
        let record_end = if self.names.is_some() { BLOCK } else { self.len() };
        // A direct read needs a buffer that starts on a page.
        let mut buffer = MmapMut::map_anon(EXTENT)?;
        for start in (0..self.bytes.len()).step_by(EXTENT) {
            let len = EXTENT.min(self.bytes.len() - start);
            let mut read = || read_at_least(&file, start, len, &mut buffer);
            match bypass {
                Bypass::Direct => read()?,
                Bypass::Refresh => self.past_the_cache(&file, start..start + len, read)?,
            }
            let [body, blocks, stored] =
                [HEADER_BYTES, record_end, self.len()].map(|at| at.saturating_sub(start).min(len));
            found.header[..body].copy_from_slice(&buffer[..body]);
            found.body.update(&buffer[body..blocks]);
            found.blocks.extend(buffer[blocks..stored].chunks(BLOCK).map(crc32fast::hash));
            found.stored.extend_from_slice(&buffer[stored..len]);
        }
        Ok(found)
    }

    fn compare(&self, Checksums { header, body, blocks, stored }: Checksums) -> Result<()> {
        let version = match self.names {
            Some(_) => FORMAT.version,
            None => Format::version_of(&header).clamp(1, 2),
        };
        if header != (Format { version, ..FORMAT }).header(body.finalize()) {
            return Err(Error::damaged("the segment is damaged: its checksum is wrong"));
        }
        let mut pairs = blocks.iter().zip(stored.as_chunks::<4>().0);
        let wrong = pairs.position(|(found, stored)| found.to_le_bytes() != *stored);
        wrong.map_or(Ok(()), |index| Err(wrong_checksum(index + 1)))
    }
}

#[cfg(target_os = "linux")]
fn open(path: &Path, bypass: Bypass) -> io::Result<File> {
    use std::os::unix::fs::OpenOptionsExt;

    let flags = if bypass == Bypass::Direct { libc::O_DIRECT } else { 0 };
    let file = File::options().read(true).custom_flags(flags).open(path)?;
    // Only a hint, against reading ahead.
    let _ = rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::Random);
    Ok(file)
}

#[cfg(not(target_os = "linux"))]
fn open(path: &Path, _: Bypass) -> io::Result<File> {
    File::open(path)
}

/// Asks for the whole buffer, since a direct read has to cover whole blocks even at a file's end.
fn read_at_least(file: &File, start: usize, len: usize, buffer: &mut [u8]) -> io::Result<()> {
    let mut filled = 0;
    while filled < len {
        match file.read_at(&mut buffer[filled..], (start + filled) as u64) {
            Ok(0) => return Err(io::Error::new(ErrorKind::UnexpectedEof, "its file is cut short")),
            Ok(read) => filled += read,
            Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
            Err(cause) => return Err(cause),
        }
    }
    Ok(())
}
