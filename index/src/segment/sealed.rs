//! An immutable segment, read in place from its image.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use dblsh_common::record::Format;
use dblsh_common::{Error, Filter, IndexSettings, Payloads, PointId, Result, Vectors};
use serde::{Deserialize, Serialize};

use super::columns::{self, Columns};
use super::image::Image;
use crate::HashFamily;
use crate::frame::Frame;
use crate::kernels::{Packed, Panel, block_bytes};
use crate::tree::PackedTree;

/// The sections of an image. Rows lie in the order of the first tree's leaves.
pub(super) mod section {
    /// A [`super::Header`] record.
    pub(in crate::segment) const HEADER: usize = 0;
    /// Each row's id (u64).
    pub(in crate::segment) const IDS: usize = 1;
    /// The positions (u32), sorted by id.
    pub(in crate::segment) const BY_ID: usize = 2;
    /// The rows, in their own type.
    pub(in crate::segment) const VECTORS: usize = 3;
    /// Each row's weight (f32); empty for l2.
    pub(in crate::segment) const WEIGHTS: usize = 4;
    /// The centres of the first tree's leaves, as a panel (f32).
    pub(in crate::segment) const CENTRES: usize = 5;
    /// Their squared lengths (f32); under dot, -2 times each leaf's promise.
    pub(in crate::segment) const CENTRE_SQUARES: usize = 6;
    /// Each of those leaves' first block, and then the number of blocks (u32).
    pub(in crate::segment) const FIRST_BLOCKS: usize = 7;
    /// The blocks of sketches.
    pub(in crate::segment) const BLOCKS: usize = 8;
    /// From here, for each tree: leaf starts, boxes, codes, and the position of each slot (u32;
    /// empty for the first tree, whose slots are the positions).
    pub(in crate::segment) const TREES: usize = 9;
    pub(in crate::segment) const PER_TREE: usize = 4;
    /// After the trees, if any row has a payload: their text, where each row's ends (u64, up to the
    /// last row that has one), and the arrays of their columns.
    pub(in crate::segment) const FOR_PAYLOADS: usize = 2 + super::columns::ARRAYS;
}

/// Filters whose matches a segment keeps, since an application tends to repeat a few.
const REMEMBERED_FILTERS: usize = 4;

pub(super) const HEADER_FORMAT: Format =
    Format { name: "segment header", magic: *b"DLSH", version: 1 };

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub(super) settings: IndexSettings,
    pub(super) family_checksum: u32,
    pub(super) sketch_bits: usize,
    pub(super) frame_centre: Vec<f32>,
    pub(super) frame_scale: f32,
}

/// Rows that no longer change, with L packed R-trees and a sign sketch of each row.
pub struct SealedSegment {
    image: Image,
    path: Option<PathBuf>,
    settings: IndexSettings,
    sketch_bits: usize,
    frame: Frame,
    /// The latest first.
    recent_matches: Mutex<VecDeque<(Filter, Arc<[u64]>)>>,
}

impl SealedSegment {
    /// Indexes rows, whose ids must differ, in memory.
    pub fn build(family: &HashFamily, ids: &[PointId], vectors: &Vectors) -> Result<Self> {
        Self::build_with_payloads(family, ids, vectors, &Payloads::default())
    }

    /// [`Self::build`] for rows that have payloads.
    pub fn build_with_payloads(
        family: &HashFamily,
        ids: &[PointId],
        vectors: &Vectors,
        payloads: &Payloads,
    ) -> Result<Self> {
        family.settings().check_rows(ids, vectors)?;
        payloads.check_rows(ids.len())?;
        Self::from_image(family, super::build::build(family, ids, vectors, payloads)?)
    }

    /// Maps a file that [`Self::save`] wrote with the same family. A damaged file is refused.
    pub fn open(family: &HashFamily, path: &Path) -> Result<Self> {
        let segment = Self::from_image(family, Image::open(path)?);
        Ok(Self {
            path: Some(path.to_owned()),
            ..segment.map_err(|error| error.context(path.display()))?
        })
    }

    /// The file that the segment was opened from.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// Writes the segment to a file, durably, and whole or not at all.
    pub fn save(&self, path: &Path) -> Result<()> {
        self.image.save(path)
    }

    /// Reads the segment's file through again, and fails if it has been damaged since it was opened.
    pub fn verify(&self) -> Result<()> {
        let verify =
            |path: &Path| self.image.verify().map_err(|error| error.context(path.display()));
        self.path().map_or(Ok(()), verify)
    }

    /// The segment's size, less that of the vectors and payloads themselves.
    pub fn index_bytes(&self) -> usize {
        self.image.len() - self.rows().bytes.len() - self.payload_text().len()
    }

    fn from_image(family: &HashFamily, image: Image) -> Result<Self> {
        let header: Header = HEADER_FORMAT.decode(image.section(section::HEADER))?;
        let sections = section::TREES + section::PER_TREE * header.settings.trees;
        if (&header.settings, header.family_checksum) != (family.settings(), family.checksum())
            || ![sections, sections + section::FOR_PAYLOADS].contains(&image.section_count())
        {
            return Err(Error::damaged("the segment belongs to a collection with other settings"));
        }
        let frame = Frame::new(header.frame_centre, header.frame_scale);
        Ok(Self {
            image,
            path: None,
            settings: header.settings,
            sketch_bits: header.sketch_bits,
            frame,
            recent_matches: Mutex::default(),
        })
    }

    pub(crate) fn ids(&self) -> &[u64] {
        self.image.section(section::IDS)
    }

    pub(crate) fn rows(&self) -> Packed<'_> {
        Packed {
            dtype: self.settings.dtype,
            dim: self.settings.dim,
            bytes: self.image.section(section::VECTORS),
            weights: self.image.section(section::WEIGHTS),
        }
    }

    /// [`Self::rows`], for reading a few of them.
    pub(crate) fn rows_at_random(&self) -> Packed<'_> {
        Packed { bytes: self.image.section_at_random(section::VECTORS), ..self.rows() }
    }

    pub(crate) fn frame(&self) -> &Frame {
        &self.frame
    }

    /// The positions, sorted by id.
    pub(crate) fn by_id(&self) -> &[u32] {
        self.image.section(section::BY_ID)
    }

    pub(crate) fn payload(&self, position: usize) -> Option<&str> {
        let ends: &[u64] = self.image.section(self.payload_section(1)?);
        let span = (position < ends.len()).then(|| columns::span(ends, position..position + 1))?;
        str::from_utf8(&self.payload_text()[span]).ok().filter(|payload| !payload.is_empty())
    }

    pub(crate) fn payload_text(&self) -> &[u8] {
        self.payload_section(0).map_or(&[], |text| self.image.section_at_random(text))
    }

    /// A bit for each row, set if it matches.
    pub(crate) fn matches(&self, filter: &Filter) -> Arc<[u64]> {
        let recent = || self.recent_matches.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, matches)) = recent().iter().find(|recent| recent.0 == *filter) {
            return matches.clone();
        }
        let array =
            |index| self.payload_section(2 + index).map_or(&[][..], |it| self.image.section(it));
        let matches: Arc<[u64]> = Columns(std::array::from_fn(array))
            .evaluate(filter.condition(), self.ids().len())
            .into();
        let mut recent = recent();
        recent.truncate(REMEMBERED_FILTERS - 1);
        recent.push_front((filter.clone(), matches.clone()));
        matches
    }

    fn payload_section(&self, index: usize) -> Option<usize> {
        Some(section::TREES + section::PER_TREE * self.settings.trees + index)
            .filter(|&section| section < self.image.section_count())
    }

    pub(crate) fn id_bounds(&self) -> (PointId, PointId) {
        let id_at = |position: &u32| self.ids()[*position as usize];
        (
            PointId(self.by_id().first().map_or(u64::MAX, id_at)),
            PointId(self.by_id().last().map_or(0, id_at)),
        )
    }

    pub(crate) fn find(&self, id: PointId) -> Option<usize> {
        let (ids, by_id) = (self.ids(), self.by_id());
        let id_at = |position: &u32| ids[*position as usize];
        by_id.binary_search_by_key(&id.0, id_at).ok().map(|index| by_id[index] as usize)
    }

    /// A tree, and the position of each of its slots unless they are the same.
    pub(crate) fn tree(&self, tree: usize) -> (PackedTree<'_>, &[u32]) {
        let first = section::TREES + section::PER_TREE * tree;
        let packed = PackedTree {
            width: self.settings.projections,
            starts: self.image.section(first),
            boxes: self.image.section(first + 1),
            codes: self.image.section(first + 2),
        };
        (packed, self.image.section(first + 3))
    }

    /// The first position of each leaf of the first tree, and then the number of rows.
    pub(crate) fn leaf_starts(&self) -> &[u32] {
        self.image.section(section::TREES)
    }

    /// Those leaves' centres, and the centres' squared lengths.
    pub(crate) fn centres(&self) -> (Panel<'_>, &[f32]) {
        let panel = Panel { dim: self.settings.dim, values: self.image.section(section::CENTRES) };
        (panel, self.image.section(section::CENTRE_SQUARES))
    }

    pub(crate) fn sketch_bits(&self) -> usize {
        self.sketch_bits
    }

    /// The blocks of one of those leaves.
    pub(crate) fn blocks(&self, leaf: usize) -> &[u8] {
        let first_blocks = self.image.section::<u32>(section::FIRST_BLOCKS);
        let at = |leaf: usize| first_blocks[leaf] as usize * block_bytes(self.sketch_bits);
        &self.image.section(section::BLOCKS)[at(leaf)..at(leaf + 1)]
    }
}
