//! The leaves of all sealed segments as one list: ranking them for queries, and scanning them.

use std::ops::Range;

use dblsh_common::Metric;

use crate::bitmap::low_bits;
use crate::frame::Frame;
use crate::kernels::{BLOCK_ROWS, Kernel, LeafSketches, Pool, Table, Target, Visit};
use crate::segment::Segment;
use crate::{HashFamily, SealedSegment, ShardIndex};

/// Queries ranked against the leaves' centres at a time.
const RANK_CHUNK: usize = 48;

/// One sealed segment's part in a scan.
pub(super) struct Part<'a> {
    pub(super) segment: &'a Segment,
    pub(super) sealed: &'a SealedSegment,
    /// Its leaves' numbers in the whole list.
    pub(super) leaves: Range<usize>,
    /// The numbers by which pools know its rows.
    pub(super) rows: Range<u32>,
    /// Converts its frame's squared distances, or inner products, to those of the main frame.
    unit: f32,
    /// A table for each query.
    tables: Vec<Table>,
}

/// A scan for one chunk of queries.
pub(super) struct LeafScan<'a> {
    family: &'a HashFamily,
    /// That of the largest segment.
    main_frame: Option<&'a Frame>,
    pub(super) parts: Vec<Part<'a>>,
    live: Vec<u64>,
    /// Whether rows that are deleted or filtered out are scanned too.
    with_hidden: bool,
}

impl<'a> LeafScan<'a> {
    pub(super) fn new(shard: &'a ShardIndex) -> Self {
        let sealed = || {
            let live = shard.segments.iter().filter(|segment| segment.live_rows() > 0);
            live.filter_map(|segment| Some((segment, segment.sealed()?)))
        };
        let largest = sealed().max_by_key(|(segment, _)| segment.live_rows());
        let main_frame = largest.map(|(_, sealed)| sealed.frame());
        let scale = main_frame.map_or(1.0, Frame::scale);
        let power = if shard.family.settings().metric == Metric::Dot { 1 } else { 2 };
        let (mut leaves, mut rows) = (0..0, 0..0);
        let part = |(segment, sealed): (&'a Segment, &'a SealedSegment)| {
            leaves = leaves.end..leaves.end + sealed.leaf_starts().len() - 1;
            rows = rows.end..rows.end + sealed.ids().len() as u32;
            let unit = (scale / sealed.frame().scale()).powi(power).clamp(1e-30, 1e30);
            Part {
                segment,
                sealed,
                leaves: leaves.clone(),
                rows: rows.clone(),
                unit,
                tables: Vec::new(),
            }
        };
        let parts = sealed().map(part).collect();
        Self { family: &shard.family, main_frame, parts, live: Vec::new(), with_hidden: false }
    }

    pub(super) fn kernel(&self) -> Kernel {
        self.family.kernel()
    }

    pub(super) fn leaves(&self) -> usize {
        self.parts.last().map_or(0, |part| part.leaves.end)
    }

    pub(super) fn live_rows(&self) -> usize {
        self.parts.iter().map(|part| part.segment.live_rows()).sum()
    }

    /// Each leaf's rows, and how many of them are live.
    pub(super) fn leaf_rows(&self) -> impl Iterator<Item = (usize, usize)> {
        self.parts.iter().flat_map(|part| {
            part.sealed.leaf_starts().windows(2).map(|bounds| {
                let rows = bounds[0] as usize..bounds[1] as usize;
                (rows.len(), rows.len() - part.segment.deleted.count_within(rows))
            })
        })
    }

    /// Makes the queries' tables, and reports each query's squared distance from every leaf's centre.
    /// Under dot, that is -2 times the product that the leaf's best row can be expected to have.
    pub(super) fn rank(&mut self, targets: &[Target], mut report: impl FnMut(usize, &[f32])) {
        let (kernel, dim, leaves) = (self.kernel(), self.family.settings().dim, self.leaves());
        let (mut placed, mut products) = (Vec::new(), Vec::new());
        let mut rotated = vec![0.0; self.family.rotated_len()];
        let mut distances = vec![0.0; RANK_CHUNK.min(targets.len()) * leaves];
        for (chunk, targets) in targets.chunks(RANK_CHUNK).enumerate() {
            for part in &mut self.parts {
                placed.clear();
                let mut squares = [0.0; RANK_CHUNK];
                for (target, square) in targets.iter().zip(&mut squares) {
                    let frame = part.sealed.frame();
                    *square = match self.main_frame.filter(|_| target.dot.is_some()) {
                        Some(main) => frame.direct_query(main, &target.values, &mut rotated),
                        None => frame.place_query(kernel, &target.values, &mut rotated) * part.unit,
                    };
                    placed.extend_from_slice(&rotated[..dim]);
                    self.family.rotate(&mut rotated);
                    part.tables.push(kernel.tabulate(&rotated[..part.sealed.sketch_bits()]));
                }
                let (panel, centre_squares) = part.sealed.centres();
                products.resize(targets.len() * panel.width(), 0.0);
                kernel.multiply(&placed, &panel, &mut products);
                let rows =
                    products.chunks_exact(panel.width()).zip(distances.chunks_exact_mut(leaves));
                for ((products, distances), square) in rows.zip(squares) {
                    let distances = &mut distances[part.leaves.clone()];
                    distances.fill(square);
                    kernel.accumulate(distances, centre_squares, part.unit);
                    kernel.accumulate(distances, products, -2.0 * part.unit);
                }
            }
            for index in 0..targets.len() {
                report(chunk * RANK_CHUNK + index, &distances[index * leaves..][..leaves]);
            }
        }
    }

    /// Scans one leaf of one part for its visitors, and returns how many sketches that read.
    pub(super) fn scan(
        &mut self,
        part: usize,
        leaf: usize,
        visits: &[Visit],
        pools: &mut [Pool],
    ) -> u64 {
        let part = &self.parts[part];
        let (leaf, starts) = (leaf - part.leaves.start, part.sealed.leaf_starts());
        let (start, end) = (starts[leaf] as usize, starts[leaf + 1] as usize);
        let hidden =
            |first| if self.with_hidden { 0 } else { part.segment.deleted.bits_from(first) };
        let live = |first: usize| !hidden(first) & low_bits(end - first);
        self.live.clear();
        self.live.extend((start..end).step_by(BLOCK_ROWS).map(live));
        let sketches = LeafSketches {
            blocks: part.sealed.blocks(leaf),
            bits: part.sealed.sketch_bits(),
            live: &self.live,
            first: part.rows.start + start as u32,
            unit: part.unit,
        };
        self.family.kernel().scan(&sketches, visits, &part.tables, pools);
        ((end - start) * visits.len()) as u64
    }

    /// [`Self::scan_all`] as if no row were deleted or filtered out.
    pub(super) fn scan_with_hidden(&mut self, wanted: &[(u32, Visit)], pools: &mut [Pool]) -> u64 {
        self.with_hidden = true;
        let scanned = self.scan_all(wanted, pools);
        self.with_hidden = false;
        scanned
    }

    /// Whether a row of a pool is neither deleted nor filtered out.
    pub(super) fn is_live(&self, row: u32) -> bool {
        let part = &self.parts[self.parts.partition_point(|part| part.rows.end <= row)];
        !part.segment.deleted.contains((row - part.rows.start) as usize)
    }

    /// Scans the wanted leaves one by one, each for all its visitors, so that a leaf is fetched
    /// from memory once.
    pub(super) fn scan_all(&mut self, wanted: &[(u32, Visit)], pools: &mut [Pool]) -> u64 {
        let mut ends = vec![0u32; self.leaves() + 1];
        for &(leaf, _) in wanted {
            ends[leaf as usize + 1] += 1;
        }
        for leaf in 1..ends.len() {
            ends[leaf] += ends[leaf - 1];
        }
        let mut visits = vec![Visit::default(); wanted.len()];
        for &(leaf, visit) in wanted {
            visits[ends[leaf as usize] as usize] = visit;
            ends[leaf as usize] += 1;
        }
        let (mut start, mut scanned) = (0, 0);
        for part in 0..self.parts.len() {
            for leaf in self.parts[part].leaves.clone() {
                let end = ends[leaf] as usize;
                if end > start {
                    scanned += self.scan(part, leaf, &visits[start..end], pools);
                }
                start = end;
            }
        }
        scanned
    }
}
