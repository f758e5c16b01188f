//! Reading parts of an image whose file does not fit in memory.

use std::fs::File;
use std::ops::Range;

use dblsh_common::Result;
use memmap2::{Advice, Mmap, UncheckedAdvice};

use super::Image;
use super::mapping::Mapping;

/// The bytes that are read at once where many rows are wanted: a large page.
pub(super) const EXTENT: usize = 2 << 20;

/// A file's further mappings, on which the system reads only what is missed, and nothing around it.
pub(super) struct Mappings {
    /// A page at a time.
    pub(super) at_random: Mapping,
    /// An extent at a time.
    by_extent: Mapping,
}

impl Mappings {
    pub(super) fn new(at_random: Mapping, by_extent: Mapping) -> Self {
        // Only hints.
        let _ = [&at_random, &by_extent].map(|it| it.advise(Advice::Random));
        prefer_large_pages(&by_extent);
        Self { at_random, by_extent }
    }
}

/// Only a hint, and only on Linux.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
pub(super) fn prefer_large_pages(mapping: &Mmap) {
    #[cfg(target_os = "linux")]
    let _ = mapping.advise(Advice::HugePage);
}

/// Only a hint, and only on Linux.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
fn drop_from_cache(file: &File, part: Range<usize>) {
    let len = std::num::NonZeroU64::new(part.len() as u64);
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, part.start as u64, len, rustix::fs::Advice::DontNeed);
}

impl Image {
    /// Looks up some bytes of a section, and tells of any part of them whether it is all in memory.
    pub(in crate::segment) fn in_memory<'a>(
        &'a self,
        index: usize,
        part: Range<usize>,
        pages: &'a mut Vec<u8>,
    ) -> impl Fn(Range<usize>) -> bool + 'a {
        let (shift, whole) = (rustix::param::page_size().ilog2(), self.within(index, part));
        let first = whole.start >> shift;
        self.look_up_pages(first << shift..whole.end, pages);
        move |part| {
            let part = self.within(index, part);
            pages[(part.start >> shift) - first..=((part.end - 1) >> shift) - first]
                .iter()
                .all(|page| page & 1 == 1)
        }
    }

    /// The bytes of a section that are in the same extent as this one.
    pub(in crate::segment) fn extent(&self, index: usize, byte: usize) -> Range<usize> {
        let section = &self.sections[index];
        let start = (section.start + byte) / EXTENT * EXTENT;
        start.saturating_sub(section.start)..section.end.min(start + EXTENT) - section.start
    }

    /// Reads the extent of this byte of a section, and verifies it.
    pub(in crate::segment) fn read_extent(&self, index: usize, byte: usize) -> Result<()> {
        let (Some(file), extent) = (&self.file, self.extent(index, byte)) else { return Ok(()) };
        // Where the system has large pages for files, this reads the extent as one. That takes a
        // tenth of the time on the CPU. Elsewhere, the hint reads it.
        std::hint::black_box(file.by_extent[self.sections[index].start + byte]);
        self.read_ahead(index, extent.clone());
        self.verify_part(index, extent)
    }

    /// Has the system start to read some bytes of a section, and does not wait for them.
    pub(in crate::segment) fn read_ahead(&self, index: usize, part: Range<usize>) {
        let part = self.within(index, part);
        // Only a hint.
        let _ = self
            .file
            .as_ref()
            .map(|it| it.at_random.advise_range(Advice::WillNeed, part.start, part.len()));
    }

    /// A section of which only a few places will be read. If the file does not fit in memory,
    /// reading ahead around each would push out all that is worth keeping.
    pub(in crate::segment) fn section_at_random(&self, index: usize) -> &[u8] {
        &self.at_random()[self.sections[index].clone()]
    }

    pub(super) fn at_random(&self) -> &[u8] {
        self.file.as_ref().map_or(&self.bytes, |it| &it.at_random)
    }

    pub(super) fn mappings(&self) -> impl Iterator<Item = &Mapping> {
        self.file.iter().flat_map(|it| [&it.at_random, &it.by_extent]).chain([&self.bytes])
    }

    /// Gives a byte for each page of some bytes, which start on one. It is odd if that is in memory.
    pub(super) fn look_up_pages(&self, part: Range<usize>, pages: &mut Vec<u8>) {
        pages.clear();
        pages.resize(part.len().div_ceil(rustix::param::page_size()), 1);
        if let Some(file) = &self.file {
            let bytes = &file.at_random[part];
            // SAFETY: the bytes are mapped, and the call writes one byte for each of their pages. If
            // it fails, they pass for being in memory.
            unsafe {
                libc::mincore(
                    bytes.as_ptr().cast_mut().cast(),
                    bytes.len(),
                    pages.as_mut_ptr().cast(),
                )
            };
        }
    }

    /// Has `read` get an extent of the image's file from the disk, and leaves the same pages of it in
    /// memory as were there.
    pub(super) fn past_the_cache<T>(
        &self,
        file: &File,
        extent: Range<usize>,
        read: impl FnOnce() -> T,
    ) -> T {
        let (mut pages, mut start) = (Vec::new(), extent.start);
        self.look_up_pages(extent.clone(), &mut pages);
        // The system keeps a page for as long as it is entered in any mapping.
        for mapping in self.mappings() {
            // SAFETY: the mapping is of a file and only read, so it shows the same bytes afterwards.
            let _ = unsafe {
                mapping.unchecked_advise_range(UncheckedAdvice::DontNeed, start, extent.len())
            };
        }
        drop_from_cache(file, extent.clone());
        let outcome = read();
        for run in pages.chunk_by(|left, right| left & 1 == right & 1) {
            let end = extent.end.min(start + run.len() * rustix::param::page_size());
            if run[0] & 1 == 0 {
                drop_from_cache(file, start..end);
            } else {
                // Only a hint. Pages that are mapped again are the last to be pushed out.
                #[cfg(target_os = "linux")]
                let _ = self.bytes.advise_range(Advice::PopulateRead, start, end - start);
            }
            start = end;
        }
        outcome
    }
}
