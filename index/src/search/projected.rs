//! The windows of many queries in one projected space: which new rows each holds, in its order.

use crate::HashFamily;
use crate::bitmap::set_bits;
use crate::kernels::{Hit, Hits, PreparedQuery, prefetch};
use crate::segment::{Body, Segment};
use crate::tree::Window;

/// One query in one segment.
pub(super) struct Projected {
    /// G_i(q) for each tree, in the segment's frame.
    hashes: Vec<Vec<f32>>,
    /// A bit for each row that is deleted, or was in an earlier window; then a spare word.
    seen: Vec<u64>,
}

impl Projected {
    pub(super) fn new(family: &HashFamily, segment: &Segment, target: &PreparedQuery) -> Self {
        let mut placed = vec![0.0; target.values.len()];
        segment.frame().place_query(family.kernel(), &target.values, &mut placed);
        let hashes =
            (0..family.settings().trees).map(|tree| family.project(tree, &placed)).collect();
        let words = 0..=segment.ids().len().div_ceil(64);
        Self { hashes, seen: words.map(|word| segment.deleted.word(word)).collect() }
    }

    /// Lets a later window list a row again.
    fn forget(&mut self, position: u32) {
        self.seen[position as usize / 64] &= !(1 << (position % 64));
    }

    /// Marks a row as seen, and tells whether it was new.
    fn see(&mut self, position: u32) -> bool {
        let (word, bit) = (&mut self.seen[position as usize / 64], 1 << (position % 64));
        std::mem::replace(word, *word | bit) & bit == 0
    }

    /// [`Self::see`] for some of the 64 rows from `first`.
    fn see_block(&mut self, first: usize, rows: u64) -> u64 {
        let (words, rows) = (&mut self.seen[first / 64..][..2], u128::from(rows) << (first % 64));
        let seen = u128::from(words[1]) << 64 | u128::from(words[0]);
        words.copy_from_slice(&[(seen | rows) as u64, ((seen | rows) >> 64) as u64]);
        ((rows & !seen) >> (first % 64)) as u64
    }
}

/// A query's request for the rows of a window.
pub(super) struct Ask<'a> {
    /// For each segment.
    pub(super) projected: &'a mut [Projected],
    /// As a true distance.
    pub(super) half_width: f64,
    /// It ends after this many rows, so those beyond are neither listed nor kept for later.
    pub(super) most: usize,
}

/// Where a row is stored.
#[derive(Clone, Copy)]
pub(super) struct Row {
    pub(super) segment: u32,
    pub(super) position: u32,
}

/// A window's live rows that no earlier one listed, leaf by leaf and the nearest leaf first.
#[derive(Default)]
pub(super) struct Content {
    pub(super) rows: Vec<Row>,
    /// The rows whose coordinates were read.
    pub(super) scanned: u64,
}

/// One tree of each segment.
pub(super) struct Space<'a> {
    pub(super) family: &'a HashFamily,
    pub(super) segments: &'a [&'a Segment],
    pub(super) tree: usize,
}

impl Space<'_> {
    pub(super) fn contents(&self, asks: &mut [Ask<'_>]) -> Vec<Content> {
        let mut hits: Vec<Vec<Hits>> = Vec::new();
        for (index, segment) in self.segments.iter().enumerate() {
            let windows: Vec<Window<'_>> = asks.iter().map(|ask| self.window(ask, index)).collect();
            hits.push(segment.sealed().map_or_else(Vec::new, |sealed| {
                sealed.tree(self.tree).0.hits(self.family.kernel(), &windows)
            }));
        }
        let mut scratch =
            Scratch { placed: vec![0.0; self.family.settings().dim], ..Scratch::default() };
        let list = |(query, ask): (usize, &mut Ask<'_>)| {
            self.list(ask, hits.iter().map(|hits| hits.get(query)), &mut scratch)
        };
        asks.iter_mut().enumerate().map(list).collect()
    }

    /// A window's rows, given its hits in each segment.
    fn list<'a>(
        &self,
        ask: &mut Ask<'_>,
        hits: impl Iterator<Item = Option<&'a Hits>>,
        scratch: &mut Scratch,
    ) -> Content {
        let (mut content, mut blocks) = (Content::default(), Vec::new());
        for ((index, segment), hits) in self.segments.iter().enumerate().zip(hits) {
            // A growing segment is one leaf, and the nearest.
            if let Body::Growing(growing) = &segment.body {
                let rows = growing.rows_in(self.family, self.tree, &self.window(ask, index));
                content.scanned += rows.len() as u64;
                let new = rows.into_iter().filter(|&position| ask.projected[index].see(position));
                let new = new.map(|position| Row { segment: index as u32, position });
                content.rows.extend(new.take(ask.most - content.rows.len()));
            }
            let Some(hits) = hits else { continue };
            content.scanned += hits.scanned;
            // Distances are not negative, and so order as their bits do.
            let unit = f64::from(segment.frame().scale()).powi(-2);
            let order = |hit: &Hit| (f64::from(hit.distance) * unit).to_bits();
            blocks.extend(hits.blocks.iter().map(|hit| (order(hit), index, hit)));
        }
        blocks.sort_by_key(|block| block.0);
        for (_, index, hit) in blocks {
            if content.rows.len() == ask.most {
                break;
            }
            self.list_block(ask, index, hit, scratch, &mut content.rows);
        }
        content
    }

    fn list_block(
        &self,
        ask: &mut Ask<'_>,
        index: usize,
        hit: &Hit,
        scratch: &mut Scratch,
        rows: &mut Vec<Row>,
    ) {
        let Some(sealed) = self.segments[index].sealed() else { return };
        let (packed, positions) = sealed.tree(self.tree);
        let first = (packed.starts[hit.leaf as usize] + hit.first) as usize;
        let position = |bit: usize| *positions.get(first + bit).unwrap_or(&((first + bit) as u32));
        let projected = &mut ask.projected[index];
        let mut new = if positions.is_empty() {
            projected.see_block(first, hit.inside)
        } else {
            // A branch for each row would often be mispredicted.
            let see = |bit: usize| u64::from(projected.see(position(bit))) << bit;
            set_bits(hit.inside).map(see).sum()
        };
        for bit in set_bits(new & hit.on_edge) {
            let window = self.window(ask, index);
            prefetch(sealed.rows().row(position(bit) as usize));
            let row = hit.first as usize + bit;
            packed.doubtful_axes(hit.leaf as usize, row, &window, &mut scratch.axes);
            if !self.holds(index, position(bit), &window, scratch) {
                ask.projected[index].forget(position(bit));
                new &= !(1 << bit);
            }
        }
        for bit in set_bits(new).take(ask.most - rows.len()) {
            rows.push(Row { segment: index as u32, position: position(bit) });
        }
    }

    /// Projects a row again, on the axes where its byte is too coarse to tell.
    fn holds(
        &self,
        index: usize,
        position: u32,
        window: &Window<'_>,
        scratch: &mut Scratch,
    ) -> bool {
        let (segment, Scratch { axes, placed, hashes }) = (self.segments[index], scratch);
        hashes.clear();
        if !axes.is_empty() {
            let how = segment.frame().map();
            self.family.kernel().place(&segment.rows(), position as usize, &how, placed);
            self.family.project_on(self.tree, axes, placed, hashes);
        }
        axes.iter().zip(hashes).all(|(&axis, hash)| window.spans(axis as usize, *hash))
    }

    fn window<'a>(&self, ask: &'a Ask<'_>, segment: usize) -> Window<'a> {
        let scale = f64::from(self.segments[segment].frame().scale());
        let half_width = (ask.half_width * scale) as f32;
        Window { centre: &ask.projected[segment].hashes[self.tree], half_width }
    }
}

/// Room for a closer look at one row.
#[derive(Default)]
struct Scratch {
    axes: Vec<u32>,
    placed: Vec<f32>,
    hashes: Vec<f32>,
}
