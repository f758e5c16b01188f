//! A sealed segment's bytes: the same in memory and on disk, so that a file is used by mapping it.
//!
//! After the record header come the number of sections (u32) and each one's length (u64). Then
//! come the sections, each at a multiple of 64 bytes.
#![allow(unsafe_code)]

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use bytemuck::Pod;
use dblsh_common::record::{self, Format, HEADER_BYTES};
use dblsh_common::{Error, Result};
use memmap2::{Mmap, MmapMut};

/// Version 2 may have sections for payloads, after all those of version 1.
const FORMAT: Format = Format { name: "segment", magic: *b"DLSG", version: 2 };
const ALIGNMENT: usize = 64;
const LENGTHS_AT: usize = HEADER_BYTES + size_of::<u32>();

pub(super) struct Image {
    bytes: Mmap,
    /// A file's second mapping, on which the system reads no further than the page that is missed.
    at_random: Option<Mmap>,
    sections: Vec<Range<usize>>,
}

impl Image {
    /// Allocates zeroed sections of the given lengths, and has `fill` write them.
    pub(super) fn assemble(lengths: &[usize], fill: impl FnOnce(&mut [&mut [u8]])) -> Result<Self> {
        let out_of_memory = |cause| Error::internal(format!("cannot allocate a segment: {cause}"));
        let sections =
            lay_out(lengths).ok_or_else(|| Error::internal("the segment is too large"))?;
        let mut bytes =
            MmapMut::map_anon(sections.last().map_or(0, |last| last.end)).map_err(out_of_memory)?;
        // Verifying reads rows at random, so large pages save it many misses. They are optional.
        #[cfg(target_os = "linux")]
        let _ = bytes.advise(memmap2::Advice::HugePage);

        bytes[HEADER_BYTES..LENGTHS_AT].copy_from_slice(&(lengths.len() as u32).to_le_bytes());
        for (slot, &length) in bytes[LENGTHS_AT..].chunks_exact_mut(8).zip(lengths) {
            slot.copy_from_slice(&(length as u64).to_le_bytes());
        }
        let (mut rest, mut at, mut pieces) = (&mut bytes[..], 0, Vec::new());
        for section in &sections {
            let (piece, later) = rest[section.start - at..].split_at_mut(section.len());
            pieces.push(piece);
            (rest, at) = (later, section.end);
        }
        fill(&mut pieces);
        Ok(Self {
            bytes: bytes.make_read_only().map_err(out_of_memory)?,
            at_random: None,
            sections,
        })
    }

    /// Maps a file, after reading it through once for its checksum.
    pub(super) fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| Error::io(path, cause))?;
        // SAFETY: a segment file is complete before it gets its name, and is never written again.
        let map = || unsafe { Mmap::map(&file) }.map_err(|cause| Error::io(path, cause));
        let (bytes, at_random) = (map()?, map()?);
        // Only a hint.
        #[cfg(unix)]
        let _ = at_random.advise(memmap2::Advice::Random);
        let body = FORMAT.body(&bytes).map_err(|error| error.context(path.display()))?;
        let sections = read_lengths(body)
            .and_then(|lengths| lay_out(&lengths))
            .filter(|sections| sections.last().is_some_and(|last| last.end == bytes.len()))
            .ok_or_else(|| {
                Error::damaged("the segment's sections do not fill it").context(path.display())
            })?;
        Ok(Self { bytes, at_random: Some(at_random), sections })
    }

    pub(super) fn save(&self, path: &Path) -> Result<()> {
        let body = &self.bytes[HEADER_BYTES..];
        record::write_parts(path, &[&FORMAT.header(crc32fast::hash(body)), body])
    }

    /// Reads a file through again, and fails if it is no longer what was written.
    pub(super) fn verify(&self) -> Result<()> {
        self.at_random.as_ref().map_or(Ok(()), |_| FORMAT.body(&self.bytes).map(drop))
    }

    pub(super) fn len(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn section_count(&self) -> usize {
        self.sections.len()
    }

    /// A section of which only a few places will be read. If the file does not fit in memory,
    /// reading ahead around each would push out all that is worth keeping.
    pub(super) fn section_at_random(&self, index: usize) -> &[u8] {
        &self.at_random.as_ref().unwrap_or(&self.bytes)[self.sections[index].clone()]
    }

    /// A section as an array of as many whole items as it holds.
    pub(super) fn section<T: Pod>(&self, index: usize) -> &[T] {
        let bytes = &self.bytes[self.sections[index].clone()];
        bytemuck::cast_slice(&bytes[..bytes.len() / size_of::<T>() * size_of::<T>()])
    }
}

fn read_lengths(body: &[u8]) -> Option<Vec<usize>> {
    let (count, rest) = body.split_first_chunk::<4>()?;
    let lengths = rest.as_chunks::<8>().0.get(..u32::from_le_bytes(*count) as usize)?;
    lengths.iter().map(|&length| usize::try_from(u64::from_le_bytes(length)).ok()).collect()
}

fn lay_out(lengths: &[usize]) -> Option<Vec<Range<usize>>> {
    let mut end = LENGTHS_AT + 8 * lengths.len();
    let place = |&length: &usize| {
        let start = end.checked_next_multiple_of(ALIGNMENT)?;
        end = start.checked_add(length)?;
        Some(start..end)
    };
    lengths.iter().map(place).collect()
}
