//! A sealed segment's bytes: the same in memory and on disk, so that a file is used by mapping it.
//!
//! In format 3, the first block of 4,096 bytes is a record that lists each section's name and
//! length. The sections follow, each at a multiple of 64 bytes. A file ends with a CRC-32 of each
//! further block, so that any part of it can be verified by itself. A reader passes over sections
//! that it does not know, and takes those that are missing as empty.
//!
//! In formats 1 and 2 the whole file is one record, which starts with the number of sections (u32)
//! and each one's length (u64).
#![allow(unsafe_code)]

mod mapping;
mod paging;
mod scrub;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::path::Path;

use bytemuck::{Pod, cast_slice};
use dblsh_common::record::{self, Format, HEADER_BYTES};
use dblsh_common::{Error, Result};
use memmap2::MmapMut;

use super::SegmentFormat;
use crate::guard::guarded;
use mapping::Mapping;
use paging::{Mappings, prefer_large_pages};

const FORMAT: Format = Format { name: "segment", magic: *b"DLSG", version: 3 };
/// Version 2 may have sections for payloads, after all those of version 1.
const FORMAT_2: Format = Format { version: 2, ..FORMAT };
const ALIGNMENT: usize = 64;
const LENGTHS_AT: usize = HEADER_BYTES + size_of::<u32>();
/// The bytes under one checksum.
const BLOCK: usize = 4096;
/// What a temporary file leaves free on its disk.
const SPARE_DISK: u64 = 1 << 30;

pub(super) struct Image {
    bytes: Mapping,
    file: Option<Mappings>,
    /// The place and value of a file's last byte that is not zero. A file that ends within a page
    /// gives zeros for the rest of it, and no fault, so only this shows every cut.
    last_byte: Option<(usize, u8)>,
    /// None before format 3.
    names: Option<Vec<String>>,
    sections: Vec<Range<usize>>,
}

impl Image {
    /// Allocates zeroed sections of the given lengths, and has `fill` write them. Without `names`,
    /// the image is of format 2.
    pub(super) fn assemble(
        names: Option<Vec<String>>,
        lengths: &[usize],
        fill: impl FnOnce(&mut [&mut [u8]]),
    ) -> Result<Self> {
        let out_of_memory = |cause| Error::internal(format!("cannot allocate a segment: {cause}"));
        let sections = lay_out(names.is_some(), lengths)
            .ok_or_else(|| Error::internal("the segment is too large"))?;
        let mut bytes =
            MmapMut::map_anon(sections.last().map_or(0, |last| last.end)).map_err(out_of_memory)?;
        // Verifying reads rows at random, so large pages save it many misses. They are optional.
        #[cfg(target_os = "linux")]
        let _ = bytes.advise(memmap2::Advice::HugePage);

        if let Some(names) = &names {
            let contents = FORMAT.encode(&(names, lengths))?;
            bytes[..contents.len()].copy_from_slice(&contents);
            let header = FORMAT.header(crc32fast::hash(&bytes[HEADER_BYTES..BLOCK]));
            bytes[..HEADER_BYTES].copy_from_slice(&header);
        } else {
            bytes[HEADER_BYTES..LENGTHS_AT].copy_from_slice(&(lengths.len() as u32).to_le_bytes());
            for (slot, &length) in bytes[LENGTHS_AT..].chunks_exact_mut(8).zip(lengths) {
                slot.copy_from_slice(&(length as u64).to_le_bytes());
            }
        }
        let (mut rest, mut at, mut pieces) = (&mut bytes[..], 0, Vec::new());
        for section in &sections {
            let (piece, later) = rest[section.start - at..].split_at_mut(section.len());
            pieces.push(piece);
            (rest, at) = (later, section.end);
        }
        fill(&mut pieces);
        Ok(Self {
            bytes: Mapping::without_file(bytes.make_read_only().map_err(out_of_memory)?),
            file: None,
            last_byte: None,
            names,
            sections,
        })
    }

    /// An image of sections that are ready, without names.
    pub(super) fn of_parts(parts: &[&[u8]]) -> Result<Self> {
        Self::assemble(None, &Vec::from_iter(parts.iter().map(|part| part.len())), |sections| {
            sections
                .iter_mut()
                .zip(parts)
                .for_each(|(section, part)| section.copy_from_slice(part));
        })
    }

    /// Maps a file, and reads no more of it than the list of its sections and its end.
    pub(super) fn map(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| Error::io(path, cause))?;
        let map = || Mapping::of(&file).map_err(|cause| Error::io(path, cause));
        let (bytes, file) = (map()?, Some(Mappings::new(map()?, map()?)));
        prefer_large_pages(&bytes);
        let mut image = Self { bytes, file, last_byte: None, names: None, sections: Vec::new() };
        let outcome = image.read_outline();
        image.check_readable().and(outcome).map_err(|error| error.context(path.display()))?;
        Ok(image)
    }

    fn read_outline(&mut self) -> Result<()> {
        let bytes = &self.bytes[..];
        let lengths = if Format::version_of(bytes) > FORMAT_2.version {
            let (names, lengths) = FORMAT.decode(&bytes[..BLOCK.min(bytes.len())])?;
            self.names = Some(names);
            Some(lengths)
        } else {
            bytes.get(HEADER_BYTES..).and_then(read_lengths)
        };
        let sections = lengths.and_then(|lengths| lay_out(self.names.is_some(), &lengths));
        self.sections = sections.unwrap_or_default();
        if self.sections.is_empty() || self.len() + self.checksum_bytes() != bytes.len() {
            return Err(Error::damaged("the segment is damaged: its sections do not fill it"));
        }
        self.last_byte = self.at_random().iter().copied().enumerate().rfind(|&(_, byte)| byte != 0);
        Ok(())
    }

    pub(super) fn save(&self, path: &Path) -> Result<()> {
        let bytes = &self.bytes[..self.len()];
        if self.names.is_none() {
            let body = &bytes[HEADER_BYTES..];
            let checksum = self.guarded(|| Ok(crc32fast::hash(body)))?;
            return record::write_parts(path, &[&FORMAT_2.header(checksum), body]);
        }
        let checksums: Vec<u32> =
            self.guarded(|| Ok(bytes[BLOCK..].chunks(BLOCK).map(crc32fast::hash).collect()))?;
        record::write_parts(path, &[bytes, cast_slice(&checksums)])
    }

    /// The same image in a nameless file in `folder`, where it takes no heap, if there is room.
    pub(super) fn moved_to_disk(self, folder: &Path) -> Self {
        let mapped = || {
            let space = rustix::fs::statvfs(folder).ok()?;
            (space.f_bavail.saturating_mul(space.f_frsize) >= SPARE_DISK + self.len() as u64)
                .then_some(())?;
            let mut file = tempfile::tempfile_in(folder).ok()?;
            file.write_all(&self.bytes).ok()?;
            Mapping::of(&file).ok()
        };
        match mapped() {
            Some(bytes) => Self { bytes, ..self },
            None => self,
        }
    }

    /// Reads a file through, and fails if it is no longer what was written.
    pub(super) fn verify(&self) -> Result<()> {
        self.guarded(|| match (&self.file, &self.names) {
            (None, _) => Ok(()),
            (Some(_), None) => FORMAT_2.body(&self.bytes).map(drop),
            (Some(_), Some(_)) => {
                FORMAT.body(&self.bytes[..BLOCK])?;
                self.verify_blocks(&self.bytes, BLOCK..self.len())
            }
        })
    }

    /// Fails if the file has been cut short, or any read of it has failed.
    pub(super) fn check_readable(&self) -> Result<()> {
        if let (Some(file), Some((at, value))) = (&self.file, self.last_byte) {
            file.at_random.expect_byte(at, value);
        }
        if self.mappings().any(Mapping::has_failed) {
            let message = "the segment is damaged: its file is cut short or cannot be read";
            return Err(Error::damaged(message));
        }
        Ok(())
    }

    /// Runs `work`, which reads the image.
    pub(super) fn guarded<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        guarded(|| self.check_readable(), work)
    }

    /// Verifies some bytes of a section, if the file has a checksum for each block.
    pub(super) fn verify_part(&self, index: usize, part: Range<usize>) -> Result<()> {
        let mapping = self.file.as_ref().filter(|_| self.names.is_some());
        mapping.map_or(Ok(()), |it| self.verify_blocks(&it.at_random, self.within(index, part)))
    }

    /// The length without the checksums at a file's end.
    pub(super) fn len(&self) -> usize {
        self.sections.last().map_or(0, |last| last.end)
    }

    pub(super) fn format(&self) -> SegmentFormat {
        if self.names.is_some() { SegmentFormat::Three } else { SegmentFormat::Two }
    }

    pub(super) fn section_count(&self) -> usize {
        self.sections.len()
    }

    pub(super) fn index_of(&self, name: &str) -> Option<usize> {
        self.names.iter().flatten().take(self.sections.len()).position(|own| own == name)
    }

    /// A section as an array of as many whole items as it holds.
    pub(super) fn section<T: Pod>(&self, index: usize) -> &[T] {
        let bytes = &self.bytes[self.sections[index].clone()];
        cast_slice(&bytes[..bytes.len() / size_of::<T>() * size_of::<T>()])
    }

    fn within(&self, index: usize, part: Range<usize>) -> Range<usize> {
        self.sections[index].start + part.start..self.sections[index].start + part.end
    }

    fn checksum_bytes(&self) -> usize {
        self.names.as_ref().map_or(0, |_| (self.len().div_ceil(BLOCK) - 1) * size_of::<u32>())
    }

    fn verify_blocks(&self, bytes: &[u8], part: Range<usize>) -> Result<()> {
        let (data, checksums) = bytes.split_at(self.len());
        let is_damaged = |&block: &usize| {
            let checksum =
                crc32fast::hash(&data[block * BLOCK..data.len().min((block + 1) * BLOCK)]);
            checksums.as_chunks::<4>().0[block - 1] != checksum.to_le_bytes()
        };
        let wrong = (part.start / BLOCK..part.end.div_ceil(BLOCK)).find(is_damaged);
        wrong.map_or(Ok(()), |block| Err(wrong_checksum(block)))
    }
}

fn wrong_checksum(block: usize) -> Error {
    let at = block * BLOCK;
    Error::damaged(format!("the segment is damaged: the block at byte {at} has a wrong checksum"))
}

fn read_lengths(body: &[u8]) -> Option<Vec<usize>> {
    let (count, rest) = body.split_first_chunk::<4>()?;
    let lengths = rest.as_chunks::<8>().0.get(..u32::from_le_bytes(*count) as usize)?;
    lengths.iter().map(|&length| usize::try_from(u64::from_le_bytes(length)).ok()).collect()
}

fn lay_out(is_named: bool, lengths: &[usize]) -> Option<Vec<Range<usize>>> {
    let mut end = if is_named { BLOCK } else { LENGTHS_AT + 8 * lengths.len() };
    let place = |&length: &usize| {
        let start = end.checked_next_multiple_of(ALIGNMENT)?;
        end = start.checked_add(length).filter(|&end| end <= isize::MAX as usize)?;
        Some(start..end)
    };
    lengths.iter().map(place).collect()
}
