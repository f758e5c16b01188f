//! Sealed segments that are searched as one tree, with one window and one budget.
//!
//! A shard has one tier, or two while its segments of format 2 await rewriting. Their leaves fit
//! the rows less well, and would be crowded out of a common window.

use std::cmp::Reverse;
use std::ops::Range;

use dblsh_common::Metric;

use crate::directory::{Descent, Entry, LEAF_ROWS, Ranking};
use crate::frame::Frame;
use crate::kernels::Kernel;
use crate::rotation::Rotation;
use crate::segment::Segment;
use crate::{HashFamily, SealedSegment, SegmentFormat, ShardIndex};

/// One segment's part in a tier.
pub(super) struct Part<'a> {
    pub(super) segment: &'a Segment,
    pub(super) sealed: &'a SealedSegment,
    /// Its leaves' numbers in the tier.
    pub(super) leaves: Range<usize>,
    /// Its rows' numbers in the tier.
    pub(super) rows: Range<u32>,
    /// Which of the tier's frames it has.
    pub(super) frame: usize,
    /// Converts its frame's squared distances, or inner products, to those of the first frame.
    pub(super) unit: f32,
}

pub(super) struct Tier<'a> {
    pub(super) family: &'a HashFamily,
    pub(super) format: SegmentFormat,
    /// The largest first.
    pub(super) parts: Vec<Part<'a>>,
    pub(super) frames: Vec<&'a Frame>,
    pub(super) descent: Descent<'a>,
    /// The leaves that a reach is a share of.
    pub(super) nominal_leaves: f64,
    pub(super) live_rows: usize,
}

impl<'a> Tier<'a> {
    pub(super) fn all(shard: &'a ShardIndex) -> Vec<Self> {
        let formats = [SegmentFormat::Three, SegmentFormat::Two];
        formats
            .into_iter()
            .map(|format| Self::new(shard, format))
            .filter(|tier| tier.live_rows > 0)
            .collect()
    }

    fn new(shard: &'a ShardIndex, format: SegmentFormat) -> Self {
        let power = if shard.family.settings().metric == Metric::Dot { 1 } else { 2 };
        let (mut parts, mut frames, mut nominal_leaves) = (Vec::<Part<'a>>::new(), Vec::new(), 0.0);
        let mut sealed: Vec<_> =
            shard.segments.iter().filter_map(|it| Some((it, it.sealed()?))).collect();
        sealed.sort_by_key(|(segment, _)| Reverse(segment.live_rows()));
        for (segment, sealed) in sealed {
            let (leaves, rows) = (sealed.directory().leaves(), sealed.ids().len());
            // A window keeps its size while rows move into regions: there, they count where they
            // are now, and in format 2, where they were.
            let staying = (rows - segment.moved) as f64;
            nominal_leaves += match (format, sealed.format()) {
                (SegmentFormat::Two, SegmentFormat::Two) => leaves as f64,
                (SegmentFormat::Two, _) => 0.0,
                (_, SegmentFormat::Two) => staying / LEAF_ROWS as f64,
                _ => leaves as f64 * staying / rows.max(1) as f64,
            };
            if sealed.format() == format && segment.live_rows() > 0 {
                let (leaf, row) =
                    parts.last().map_or((0, 0), |last| (last.leaves.end, last.rows.end));
                let (leaves, rows) = (leaf..leaf + leaves, row..row + rows as u32);
                let frame = sealed.frame().index_among(&mut frames);
                parts.push(Part {
                    segment,
                    sealed,
                    leaves,
                    rows,
                    frame,
                    unit: sealed.frame().unit(frames[0], power),
                });
            }
        }
        let entry = |part: &Part<'a>| Entry {
            directory: part.sealed.directory(),
            frame: part.frame,
            unit: part.unit,
        };
        let descent = Descent::new(shard.family.kernel(), parts.iter().map(entry).collect());
        let live_rows = parts.iter().map(|part| part.segment.live_rows()).sum();
        Self { family: &shard.family, format, parts, frames, descent, nominal_leaves, live_rows }
    }

    pub(super) fn kernel(&self) -> Kernel {
        self.family.kernel()
    }

    pub(super) fn rotation(&self) -> &Rotation {
        self.family.rotation(self.format)
    }

    pub(super) fn ranking(&self) -> Ranking {
        Ranking::of(self.family.settings().metric)
    }

    /// What one query's coordinates and tables take.
    pub(super) fn prepared_bytes(&self) -> usize {
        self.frames.len() * 4 * (self.family.settings().dim + self.rotation().bits())
    }

    pub(super) fn leaves(&self) -> usize {
        self.parts.last().map_or(0, |part| part.leaves.end)
    }

    /// Its rows, whether live or not.
    pub(super) fn rows(&self) -> usize {
        self.parts.last().map_or(0, |part| part.rows.end as usize)
    }

    pub(super) fn part_of_leaf(&self, leaf: usize) -> &Part<'a> {
        &self.parts[self.parts.partition_point(|part| part.leaves.end <= leaf)]
    }

    pub(super) fn live_rows_in(&self, leaf: usize) -> usize {
        let part = self.part_of_leaf(leaf);
        let positions = part.positions(leaf);
        positions.len() - part.segment.deleted.count_within(positions)
    }

    pub(super) fn part_of_row(&self, row: u32) -> &Part<'a> {
        &self.parts[self.parts.partition_point(|part| part.rows.end <= row)]
    }

    /// A row's part, and its position there.
    pub(super) fn locate(&self, row: u32) -> (&Part<'a>, usize) {
        let part = self.part_of_row(row);
        (part, (row - part.rows.start) as usize)
    }
}

impl Part<'_> {
    /// The positions of the rows in one of its leaves.
    pub(super) fn positions(&self, leaf: usize) -> Range<usize> {
        let starts = &self.sealed.leaf_starts()[leaf - self.leaves.start..];
        starts[0] as usize..starts[1] as usize
    }

    /// The leaf that holds a position.
    pub(super) fn leaf_of(&self, position: usize) -> usize {
        self.leaves.start
            + self.sealed.leaf_starts().partition_point(|&start| start as usize <= position)
            - 1
    }
}
