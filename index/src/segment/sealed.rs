//! An immutable segment, read in place from its image.

use std::path::{Path, PathBuf};

use dblsh_common::record::Format;
use dblsh_common::{Error, IndexSettings, PointId, Result, Vectors};
use serde::{Deserialize, Serialize};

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
    /// Their squared lengths (f32).
    pub(in crate::segment) const CENTRE_SQUARES: usize = 6;
    /// Each of those leaves' first block, and then the number of blocks (u32).
    pub(in crate::segment) const FIRST_BLOCKS: usize = 7;
    /// The blocks of sketches.
    pub(in crate::segment) const BLOCKS: usize = 8;
    /// From here, for each tree: leaf starts, boxes, codes, and the position of each slot (u32;
    /// empty for the first tree, whose slots are the positions).
    pub(in crate::segment) const TREES: usize = 9;
    pub(in crate::segment) const PER_TREE: usize = 4;
}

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
}

impl SealedSegment {
    /// Indexes rows, whose ids must differ, in memory.
    pub fn build(family: &HashFamily, ids: &[PointId], vectors: &Vectors) -> Result<Self> {
        family.settings().check_rows(ids, vectors)?;
        Self::from_image(family, super::build::build(family, ids, vectors)?)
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

    /// The segment's size, less that of the vectors themselves.
    pub fn index_bytes(&self) -> usize {
        self.image.len() - self.rows().bytes.len()
    }

    fn from_image(family: &HashFamily, image: Image) -> Result<Self> {
        let header: Header = HEADER_FORMAT.decode(image.section(section::HEADER))?;
        let sections = section::TREES + section::PER_TREE * header.settings.trees;
        if (&header.settings, header.family_checksum) != (family.settings(), family.checksum())
            || image.section_count() != sections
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

    pub(crate) fn find(&self, id: PointId) -> Option<usize> {
        let (ids, by_id) = (self.ids(), self.by_id());
        let id_at = |position: &u32| ids[*position as usize];
        // Imports mostly bring rising ids, which this answers without a search.
        if id.0 < id_at(by_id.first()?) || id.0 > id_at(by_id.last()?) {
            return None;
        }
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
