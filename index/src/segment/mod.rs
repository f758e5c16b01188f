//! Segments: the rows of a shard, a run at a time.

mod build;
mod columns;
mod encoder;
mod field_values;
mod field_weight;
mod format_2;
mod growing;
mod id_filter;
mod image;
mod matching;
mod new_rows;
mod row_ids;
mod sealed;
mod sections;
mod trees;
pub(crate) mod vector_table;

use std::sync::Arc;

use dblsh_common::{Filter, Metric, PointId, Result, Vectors};
use rayon::prelude::*;

pub(crate) use build::BuildOptions;
pub use field_values::FieldUse;
pub(crate) use field_values::FieldValues;
pub(crate) use field_weight::FieldWeight;
pub(crate) use growing::GrowingSegment;
pub(crate) use new_rows::NewRows;
pub(crate) use row_ids::{Order, RowId, RowIds, collect_texts};
pub use sealed::SealedSegment;

use crate::bitmap::{Bitmap, low_bits, set_bits};
use crate::frame::Frame;
use crate::kernels::Packed;
use crate::{SegmentFacts, SegmentKey};

/// How a sealed segment is stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum SegmentFormat {
    /// Format 2, or format 1, which is the same without payloads.
    Two = 2,
    /// Format 3, which has regions and a checksum for each block.
    Three = 3,
    /// A format of a cluster's files and commands. Its segments are those of format 3, and
    /// [`SealedSegment::format`] says so.
    Four = 4,
    /// The current format, which adds text ids and updates. Its segments are also those of format 3.
    #[default]
    Five = 5,
}

impl SegmentFormat {
    /// The latest format that a node reads which has reported `version`. An earlier one reports 0.
    pub fn read_by(version: u32) -> Self {
        match version {
            ..=2 => Self::Two,
            3 => Self::Three,
            4 => Self::Four,
            5.. => Self::Five,
        }
    }
}

/// A segment of either kind.
#[derive(Clone)]
pub(crate) enum Body {
    Growing(Arc<GrowingSegment>),
    Sealed(Arc<SealedSegment>),
}

/// A segment and its deleted rows. Clones share both until one is written to.
#[derive(Clone)]
pub(crate) struct Segment {
    pub(crate) key: SegmentKey,
    pub(crate) body: Body,
    pub(crate) deleted: Arc<Bitmap>,
    /// How many of the deleted rows live on in a region.
    pub(crate) moved: usize,
    /// During a search by place, the [label](Labels) of its first row.
    pub(crate) first_label: Option<u64>,
}

/// What a search calls a segment's rows by: their ids, or their places in the shard.
#[derive(Clone, Copy)]
pub(crate) enum Labels<'a> {
    Ids(&'a [u64]),
    From(u64),
}

impl Labels<'_> {
    #[inline]
    pub(crate) fn get(self, position: usize) -> u64 {
        match self {
            Self::Ids(ids) => ids[position],
            Self::From(first) => first + position as u64,
        }
    }
}

impl Segment {
    pub(crate) fn new(body: Body) -> Self {
        Self {
            key: SegmentKey::unique(),
            body,
            deleted: Arc::default(),
            moved: 0,
            first_label: None,
        }
    }

    pub(crate) fn size(&self) -> SegmentFacts {
        SegmentFacts {
            key: self.key,
            sealed: self.sealed().is_some(),
            rows: self.ids().len(),
            live: self.live_rows(),
            id_bytes: self.row_ids().text_bytes(),
            payload_bytes: self.payload_bytes(),
            field_bytes: match &self.body {
                Body::Growing(growing) => growing.field_bytes(),
                Body::Sealed(sealed) => sealed.columns().weight(),
            },
        }
    }

    pub(crate) fn row_ids(&self) -> RowIds<'_> {
        match &self.body {
            Body::Growing(growing) => growing.row_ids(),
            Body::Sealed(sealed) => sealed.row_ids(),
        }
    }

    pub(crate) fn labels(&self) -> Labels<'_> {
        self.first_label.map_or_else(|| Labels::Ids(self.ids()), Labels::From)
    }

    /// The id of the row at each position, or its hash if it is text.
    pub(crate) fn ids(&self) -> &[u64] {
        match &self.body {
            Body::Growing(growing) => growing.ids(),
            Body::Sealed(sealed) => sealed.ids(),
        }
    }

    pub(crate) fn rows(&self) -> Packed<'_> {
        match &self.body {
            Body::Growing(growing) => growing.rows(),
            Body::Sealed(sealed) => sealed.rows(),
        }
    }

    pub(crate) fn frame(&self) -> &Frame {
        match &self.body {
            Body::Growing(growing) => growing.frame(),
            Body::Sealed(sealed) => sealed.frame(),
        }
    }

    pub(crate) fn sealed(&self) -> Option<&SealedSegment> {
        match &self.body {
            Body::Growing(_) => None,
            Body::Sealed(sealed) => Some(sealed),
        }
    }

    pub(crate) fn live_rows(&self) -> usize {
        self.ids().len() - self.deleted.count()
    }

    pub(crate) fn live_positions(&self) -> impl Iterator<Item = usize> {
        (0..self.ids().len().div_ceil(64)).flat_map(|word| self.live_in_word(word))
    }

    /// The live ones of the 64 positions that a word of a bitmap stands for.
    pub(crate) fn live_in_word(&self, word: usize) -> impl Iterator<Item = usize> + use<> {
        let live = !self.deleted.word(word) & low_bits(self.ids().len() - word * 64);
        set_bits(live).map(move |bit| word * 64 + bit)
    }

    pub(crate) fn payload(&self, position: usize) -> Option<&str> {
        match &self.body {
            Body::Growing(growing) => growing.payloads().get(position),
            Body::Sealed(sealed) => sealed.payload(position),
        }
    }

    /// The length of a row's payload, for which the payload itself is not read.
    pub(crate) fn payload_len(&self, position: usize) -> Option<usize> {
        match &self.body {
            Body::Growing(growing) => growing.payloads().get(position).map(str::len),
            Body::Sealed(sealed) => sealed.payload_span(position).map(|span| span.len()),
        }
    }

    /// The length of all payloads, those of deleted rows included.
    pub(crate) fn payload_bytes(&self) -> usize {
        match &self.body {
            Body::Growing(growing) => growing.payloads().bytes(),
            Body::Sealed(sealed) => sealed.payload_text().len(),
        }
    }

    /// The segment as if the rows that do not match had been deleted.
    pub(crate) fn filtered(&self, filter: &Filter) -> Result<Self> {
        let matches = match &self.body {
            Body::Growing(growing) => growing.matches(filter)?.into(),
            Body::Sealed(sealed) => sealed.matches(filter)?,
        };
        Ok(self.hiding(matches.iter().map(|bits| !bits)))
    }

    /// Whether the payload of a live row has this field.
    pub(crate) fn has_field(&self, field: &str) -> bool {
        let is_live = |position: usize| !self.deleted.contains(position);
        match &self.body {
            Body::Growing(growing) => growing.has_field(field, is_live),
            Body::Sealed(sealed) => sealed.columns().has_field(field, is_live),
        }
    }

    /// The segment as if the rows whose bits are set had been deleted too.
    pub(crate) fn hiding(&self, words: impl Iterator<Item = u64>) -> Self {
        let hidden = words.enumerate().map(|(word, bits)| bits | self.deleted.word(word));
        Self { deleted: Arc::new(Bitmap::from_words(hidden, self.ids().len())), ..self.clone() }
    }

    /// The positions of the `limit` live rows with the smallest ids from `from` on, in that order.
    pub(crate) fn page(&self, from: RowId<'_>, limit: usize) -> Vec<usize> {
        let ids = self.row_ids();
        let is_earlier = |position: usize| ids.order(position) < from.order();
        let Some(sealed) = self.sealed() else {
            let mut rows = Vec::from_iter(self.live_positions().filter(|&it| !is_earlier(it)));
            rows.sort_unstable_by_key(|&position| ids.order(position));
            rows.truncate(limit);
            return rows;
        };
        let by_id = sealed.by_id();
        let later = &by_id[by_id.partition_point(|&position| is_earlier(position as usize))..];
        let positions = later.iter().map(|&position| position as usize);
        positions.filter(|&position| !self.deleted.contains(position)).take(limit).collect()
    }

    /// The positions of the live rows whose ids are from `from` up to but not including `until`.
    pub(crate) fn between(&self, from: RowId<'_>, until: Option<RowId<'_>>) -> Vec<usize> {
        let ids = self.row_ids();
        let is_early = |position: usize| ids.order(position) < from.order();
        let is_late = |position: usize| until.is_some_and(|it| ids.order(position) >= it.order());
        let Some(by_id) = self.sealed().map(SealedSegment::by_id) else {
            return self.live_positions().filter(|&it| !is_early(it) && !is_late(it)).collect();
        };
        let by_id = &by_id[..by_id.partition_point(|&it| !is_late(it as usize))];
        let within = &by_id[by_id.partition_point(|&it| is_early(it as usize))..];
        within.iter().map(|&it| it as usize).filter(|&it| !self.deleted.contains(it)).collect()
    }

    /// Bounds on [`Self::ids`], those of deleted rows included.
    pub(crate) fn id_bounds(&self) -> (PointId, PointId) {
        match &self.body {
            Body::Growing(growing) => growing.id_bounds(),
            Body::Sealed(sealed) => sealed.id_bounds(),
        }
    }

    /// Where the live row with this id is.
    pub(crate) fn find(&self, id: RowId<'_>) -> Option<usize> {
        let position = match &self.body {
            Body::Growing(growing) => growing.find(id),
            Body::Sealed(sealed) => sealed.find(id),
        };
        position.filter(|&position| !self.deleted.contains(position))
    }
}

/// Each row's weight, or nothing for a metric that has none.
pub(crate) fn weights(metric: Metric, vectors: &Vectors) -> Vec<f32> {
    if metric != Metric::Cosine {
        return Vec::new();
    }
    let weigh = |values: &mut Vec<f32>, row: &[u8]| {
        vectors.dtype().decode(row, values);
        metric.weight(values)
    };
    let rows = vectors.as_bytes().par_chunks(vectors.row_bytes()).with_min_len(16_384);
    rows.map_init(|| vec![0.0; vectors.dim()], weigh).collect()
}
