//! The windows of many queries in one projected space: which rows they hold, and at what distance.
//!
//! Each query gets its rows in its own order, but leaves and vectors are read in the order in which
//! they are stored, once for all queries.

use crate::HashFamily;
use crate::bitmap::{Bitmap, set_bits};
use crate::kernels::{Hit, Hits, Target};
use crate::segment::{Body, Segment};
use crate::tree::Window;

/// The size of the runs of vectors that are measured for all queries, and so have to stay cached.
const RUN_BYTES: usize = 1 << 20;

/// One query in one segment.
pub(super) struct Projected {
    /// G_i(q) for each tree, in the segment's frame.
    hashes: Vec<Vec<f32>>,
    pub(super) verified: Bitmap,
}

impl Projected {
    pub(super) fn new(family: &HashFamily, segment: &Segment, target: &Target) -> Self {
        let mut placed = vec![0.0; target.values.len()];
        segment.frame().place_query(family.kernel(), &target.values, &mut placed);
        let hashes =
            (0..family.settings().trees).map(|tree| family.project(tree, &placed)).collect();
        Self { hashes, verified: Bitmap::default() }
    }
}

/// A query's request for the rows of a window.
pub(super) struct Ask<'a> {
    pub(super) target: &'a Target,
    /// For each segment.
    pub(super) projected: &'a [Projected],
    /// As a true distance.
    pub(super) half_width: f64,
    /// It has no use for more rows than this.
    pub(super) most: usize,
}

/// A live row that a query has not verified yet.
#[derive(Clone, Copy)]
pub(super) struct Row {
    pub(super) segment: u32,
    pub(super) position: u32,
    /// Its leaf and its place there, while its codes leave open whether it is in the window.
    doubt: Option<(u32, u32)>,
    pub(super) squared: f64,
}

/// A window's rows, leaf by leaf and the nearest leaf first.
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
    pub(super) fn contents(&self, asks: &[Ask<'_>]) -> Vec<Content> {
        let mut hits: Vec<Vec<Hits>> = Vec::new();
        for (index, segment) in self.segments.iter().enumerate() {
            let windows: Vec<Window<'_>> = asks.iter().map(|ask| self.window(ask, index)).collect();
            hits.push(segment.sealed().map_or_else(Vec::new, |sealed| {
                sealed.tree(self.tree).0.hits(self.family.kernel(), &windows)
            }));
        }
        let list = |(query, ask): (usize, &Ask<'_>)| {
            self.list(ask, hits.iter().map(|hits| hits.get(query)))
        };
        let mut contents: Vec<Content> = asks.iter().enumerate().map(list).collect();
        self.measure(asks, &mut contents);
        for (content, ask) in contents.iter_mut().zip(asks) {
            content.rows.retain(|row| row.doubt.is_none());
            content.rows.truncate(ask.most);
        }
        contents
    }

    /// The rows that may be in a window, given its hits in each segment.
    fn list<'a>(&self, ask: &Ask<'_>, hits: impl Iterator<Item = Option<&'a Hits>>) -> Content {
        let (mut content, mut sure, mut blocks) = (Content::default(), 0, Vec::new());
        let mut add = |index: usize, position: u32, doubt: Option<(u32, u32)>| {
            if !(ask.projected[index].verified.contains(position as usize)
                | self.segments[index].deleted.contains(position as usize))
            {
                content.rows.push(Row { segment: index as u32, position, doubt, squared: 0.0 });
                sure += usize::from(doubt.is_none());
            }
            sure < ask.most
        };
        let (mut wants_more, mut scanned) = (true, 0);
        for ((index, segment), hits) in self.segments.iter().enumerate().zip(hits) {
            // A growing segment is one leaf, and the nearest.
            if let Body::Growing(growing) = &segment.body {
                let rows = growing.rows_in(self.family, self.tree, &self.window(ask, index));
                scanned += rows.len() as u64;
                wants_more = wants_more && rows.into_iter().all(|row| add(index, row, None));
            }
            let Some(hits) = hits else { continue };
            scanned += hits.scanned;
            // Distances are not negative, and so order as their bits do.
            let unit = f64::from(segment.frame().scale()).powi(-2);
            let order = |hit: &Hit| (f64::from(hit.distance) * unit).to_bits();
            blocks.extend(hits.blocks.iter().map(|hit| (order(hit), index, hit)));
        }
        blocks.sort_by_key(|block| block.0);
        for (_, index, hit) in blocks {
            let Some(sealed) = self.segments[index].sealed().filter(|_| wants_more) else { break };
            let (packed, positions) = sealed.tree(self.tree);
            wants_more = set_bits(hit.inside).all(|bit| {
                let row = hit.first + bit as u32;
                let slot = packed.starts[hit.leaf as usize] + row;
                let doubt = (hit.on_edge >> bit & 1 == 1).then_some((hit.leaf, row));
                add(index, positions.get(slot as usize).copied().unwrap_or(slot), doubt)
            });
        }
        Content { scanned, ..content }
    }

    /// Measures all rows, and clears the doubt of those that prove to be in their windows.
    fn measure(&self, asks: &[Ask<'_>], contents: &mut [Content]) {
        let shift = (RUN_BYTES / self.family.settings().row_bytes()).max(1).ilog2();
        let mut first_runs = vec![0];
        for (index, segment) in self.segments.iter().enumerate() {
            first_runs.push(first_runs[index] + (segment.ids().len() >> shift) + 1);
        }
        // For each run: queries, and the positions that they want there.
        let mut runs: Vec<Vec<(u32, u32)>> = vec![Vec::new(); first_runs[self.segments.len()]];
        let run_of =
            |row: &Row| first_runs[row.segment as usize] + (row.position >> shift) as usize;
        let mut doubts = vec![Vec::new(); runs.len()];
        for (content, query) in contents.iter().zip(0..) {
            for (index, row) in content.rows.iter().enumerate() {
                runs[run_of(row)].push((query, row.position));
                if row.doubt.is_some() {
                    doubts[run_of(row)].push((query as usize, index));
                }
            }
        }
        let (mut positions, mut squares) =
            (Vec::new(), Vec::with_capacity(runs.iter().map(Vec::len).sum()));
        let (mut placed, mut starts) = (vec![0.0; self.family.settings().dim], Vec::new());
        for (segment, own) in self.segments.iter().zip(first_runs.windows(2)) {
            let vectors = segment.rows();
            for run in own[0]..own[1] {
                starts.push(squares.len());
                for wanted in runs[run].chunk_by(|left, right| left.0 == right.0) {
                    positions.clear();
                    positions.extend(wanted.iter().map(|wanted| wanted.1));
                    let target = asks[wanted[0].0 as usize].target;
                    self.family.kernel().measure(&vectors, &positions, target, &mut squares);
                }
                for &(query, index) in &doubts[run] {
                    let row = &mut contents[query].rows[index];
                    row.doubt = row
                        .doubt
                        .filter(|&doubt| !self.holds(&asks[query], row, doubt, &mut placed));
                }
            }
        }
        for row in contents.iter_mut().flat_map(|content| &mut content.rows) {
            let next = &mut starts[run_of(row)];
            (row.squared, *next) = (squares[*next], *next + 1);
        }
    }

    /// Projects a doubtful row again, on the axes where its byte is too coarse.
    fn holds(&self, ask: &Ask<'_>, row: &Row, doubt: (u32, u32), placed: &mut [f32]) -> bool {
        let (segment, window) =
            (self.segments[row.segment as usize], self.window(ask, row.segment as usize));
        let axes = segment.sealed().map_or_else(Vec::new, |sealed| {
            sealed.tree(self.tree).0.doubtful_axes(doubt.0 as usize, doubt.1 as usize, &window)
        });
        if axes.is_empty() {
            return true;
        }
        let (how, mut hashes) = (segment.frame().placement(), Vec::new());
        self.family.kernel().place(&segment.rows(), row.position as usize, &how, placed);
        self.family.project_on(self.tree, &axes, placed, &mut hashes);
        axes.iter().zip(hashes).all(|(&axis, hash)| window.spans(axis as usize, hash))
    }

    fn window<'a>(&self, ask: &Ask<'a>, segment: usize) -> Window<'a> {
        let half_width =
            (ask.half_width * f64::from(self.segments[segment].frame().scale())) as f32;
        Window { centre: &ask.projected[segment].hashes[self.tree], half_width }
    }
}
