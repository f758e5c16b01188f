//! What the sections of a sealed segment hold. Rows lie leaf after leaf.

use dblsh_common::IndexSettings;
use dblsh_common::record::Format;
use serde::{Deserialize, Serialize};

pub(super) const HEADER_FORMAT: Format =
    Format { name: "segment header", magic: *b"DLSH", version: 1 };
pub(super) const DIRECTORY_FORMAT: Format =
    Format { name: "segment directory", magic: *b"DLSD", version: 1 };

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub(super) settings: IndexSettings,
    pub(super) family_checksum: u32,
    pub(super) code_bits: usize,
    pub(super) frame_centre: Vec<f32>,
    pub(super) frame_scale: f32,
}

macro_rules! sections {
    ($($(#[$doc:meta])* $section:ident = $name:literal,)+) => {
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub(super) enum Section {
            $($(#[$doc])* $section,)+
        }

        impl Section {
            /// Each with its name, in the order in which they are written.
            pub(super) const ALL: &[(Self, &str)] = &[$((Self::$section, $name),)+];
        }
    };
}

sections! {
    /// The rows, in their own type. They come first, and so start on a page.
    Vectors = "vectors",
    /// The payloads, one after the other.
    PayloadText = "payloads.text",
    /// Where each row's payload ends (u64), up to the last row that has one.
    PayloadEnds = "payloads.ends",
    /// This and the next six are the arrays of [`super::columns::Columns`].
    FieldNames = "fields.names",
    FieldNameEnds = "fields.name-ends",
    FieldEnds = "fields.ends",
    Keys = "fields.keys",
    KeyEnds = "fields.key-ends",
    KeyRowEnds = "fields.row-ends",
    KeyRows = "fields.rows",
    /// A [`Header`] record.
    Header = "header",
    /// One byte, if the segment is a region of its shard.
    Region = "region",
    /// A [`crate::directory::Directory`] record.
    Directory = "directory",
    /// The positions (u32), sorted by id.
    ById = "ids.order",
    /// The words of an [`super::id_filter`] (u64).
    IdFilter = "ids.filter",
    /// Each row's id or, if that is text, its hash (u64).
    Ids = "ids.number",
    /// The ids, one after the other, if they are text.
    IdText = "ids.text",
    /// Where each of those ends (u64).
    IdTextEnds = "ids.text-ends",
    /// The words of a [`super::vector_table`] (u32), unless the metric is dot.
    VectorTable = "vectors.table",
    /// Each row's weight (f32), under cosine.
    Weights = "weights",
    /// The first position of each leaf, and then the number of rows (u32).
    LeafStarts = "leaves.starts",
    /// Each leaf's first block, and then the number of blocks (u32).
    FirstBlocks = "leaves.blocks",
    /// The blocks of codes.
    Codes = "codes",
}

impl Section {
    /// Those that a segment has only if a row has a payload.
    pub(super) const OF_PAYLOADS: [Self; 9] = [
        Self::PayloadText,
        Self::PayloadEnds,
        Self::FieldNames,
        Self::FieldNameEnds,
        Self::FieldEnds,
        Self::Keys,
        Self::KeyEnds,
        Self::KeyRowEnds,
        Self::KeyRows,
    ];
}
