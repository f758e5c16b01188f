//! Reading parts of an image whose file does not fit in memory.

use std::ops::Range;

use dblsh_common::Result;
use memmap2::{Advice, Mmap};

use super::Image;

/// The bytes that are read at once where many rows are wanted: a large page.
const EXTENT: usize = 2 << 20;

/// A file's further mappings, on which the system reads only what is missed, and nothing around it.
pub(super) struct Mappings {
    /// A page at a time.
    pub(super) at_random: Mmap,
    /// An extent at a time.
    by_extent: Mmap,
}

impl Mappings {
    pub(super) fn new(at_random: Mmap, by_extent: Mmap) -> Self {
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
        pages.clear();
        pages.resize(((whole.end - 1) >> shift) - first + 1, 1);
        if let Some(file) = &self.file {
            let bytes = &file.at_random[first << shift..whole.end];
            // SAFETY: the bytes are mapped and start on a page, and the call writes one byte for each
            // of their pages. If it fails, they pass for being in memory.
            unsafe {
                libc::mincore(
                    bytes.as_ptr().cast_mut().cast(),
                    bytes.len(),
                    pages.as_mut_ptr().cast(),
                )
            };
        }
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
        &self.file.as_ref().map_or(&self.bytes, |it| &it.at_random)[self.sections[index].clone()]
    }
}
