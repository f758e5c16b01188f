//! The nearest other rows of all rows of a shard, held in memory so that they can improve one another.
//!
//! Here a row's number is its position. Rows that lie together have close numbers.

mod links;
mod rounded;

use std::ops::Range;

use dblsh_common::{IdKind, Ids, Neighbour, PointId, Result, TextIds, Vectors};
use rayon::prelude::*;

use super::nearest::Nearest;
use super::{Answers, Plan, Work};
use crate::ShardIndex;
use crate::kernels::PreparedQuery;
use crate::segment::{RowId, Segment, collect_texts};
use links::{Gatherer, Links};
use rounded::Rounded;

/// The rows that a thread takes at a time.
const CHUNK: usize = 256;

#[derive(Clone, Copy)]
struct Edge {
    distance: f64,
    row: u32,
    /// Whether it has come since the last round of refining.
    is_new: bool,
}

/// For each row, the k nearest others found so far.
pub struct NeighbourGraph {
    /// One segment, whose labels are its positions.
    shard: ShardIndex,
    k: usize,
    /// Row after row, nearest first. Empty until the first search.
    edges: Vec<Edge>,
    /// Made by the first round of refining.
    rounded: Option<Rounded>,
}

impl NeighbourGraph {
    /// A graph without edges. Returns none unless the shard is one segment of more than `k` rows, all live.
    pub fn new(shard: &ShardIndex, k: usize) -> Option<Self> {
        let mut shard = shard.clone();
        let [segment] = &mut shard.segments[..] else { return None };
        segment.first_label = Some(0);
        let rows = segment.ids().len();
        let fits = (k + 1..links::MOST_ROWS).contains(&rows) && segment.live_rows() == rows;
        fits.then_some(Self { shard, k, edges: Vec::new(), rounded: None })
    }

    /// The memory that a row takes at most.
    pub fn row_bytes(k: usize, dim: usize) -> usize {
        dim + k * size_of::<Edge>() + links::ROW_BYTES
    }

    fn segment(&self) -> &Segment {
        &self.shard.segments[0]
    }

    /// Searches for some rows and keeps nothing. The neighbours' ids are row numbers.
    pub fn find(&self, rows: &[usize], plan: &Plan) -> Result<Answers> {
        let (settings, stored) = (self.shard.family.settings(), self.segment().rows());
        self.shard.guarded(|| {
            let mut bytes = Vec::with_capacity(rows.len() * settings.row_bytes());
            rows.iter().for_each(|&row| bytes.extend_from_slice(stored.row(row)));
            let queries = Vectors::new(settings.dtype, settings.dim, bytes)?;
            let mut answers = self.shard.answer(&queries, plan, &Nearest::new(self.k + 1))?;
            for (found, &row) in answers.neighbours.iter_mut().zip(rows) {
                found.retain(|it| it.id.0 != row as u64);
                found.truncate(self.k);
            }
            Ok(answers)
        })
    }

    /// Searches for a run of rows, and keeps what is nearer than they had. Each row's first search has to
    /// follow that of the row before it.
    pub fn search(&mut self, rows: Range<usize>, plan: &Plan) -> Result<Work> {
        let Answers { neighbours, work } = self.find(&Vec::from_iter(rows.clone()), plan)?;
        let edge =
            |it: &Neighbour| Edge { distance: it.distance, row: it.id.0 as u32, is_new: true };
        if self.edges.len() == rows.start * self.k {
            self.edges.reserve_exact(self.shard.len() * self.k - self.edges.len());
            neighbours.iter().for_each(|found| self.edges.extend(found.iter().map(edge)));
            return Ok(work);
        }
        for (own, found) in self.edges[rows.start * self.k..].chunks_mut(self.k).zip(neighbours) {
            for edge in found.iter().map(edge) {
                if own.iter().all(|it| it.row != edge.row) {
                    offer(own, edge);
                }
            }
        }
        Ok(work)
    }

    /// One round of NN-descent: each row measures those that are two edges away, in either direction.
    pub fn refine(&mut self) -> Result<Work> {
        let (links, k) = (Links::new(&self.edges, self.k), self.k);
        let (family, stored) = (&self.shard.family, self.shard.segments[0].rows());
        let (settings, rows) = (family.settings(), self.shard.len());
        if self.rounded.is_none() {
            self.rounded = self.shard.guarded(|| Rounded::new(settings, &stored))?;
        }
        let (kernel, rounded) = (family.kernel(), &self.rounded);
        let refine_chunk = |gatherer: &mut Gatherer, (chunk, edges): (usize, &mut [Edge])| {
            let (mut squares, mut kept, mut work) = (Vec::new(), Vec::new(), Work::default());
            for (row, own) in (chunk * CHUNK..).zip(edges.chunks_mut(k)) {
                own.iter_mut().for_each(|edge| edge.is_new = false);
                let mut candidates = gatherer.gather(&links, row, own);
                let bound = settings.metric.squared(own[k - 1].distance);
                work.scanned += candidates.len() as u64;
                if let Some(rounded) = rounded {
                    rounded.screen(kernel, (row, bound), candidates, (&mut squares, &mut kept));
                    candidates = &kept;
                }
                if candidates.is_empty() {
                    continue;
                }
                let mut values = vec![0.0; settings.dim];
                settings.dtype.decode(stored.row(row), &mut values);
                let query = PreparedQuery::new(settings.metric, values);
                squares.clear();
                kernel.measure(&stored, candidates, &query, &mut squares);
                for (&square, &row) in squares.iter().zip(candidates).filter(|it| *it.0 < bound) {
                    offer(
                        own,
                        Edge { distance: settings.metric.distance(square), row, is_new: true },
                    );
                }
                work.verified += candidates.len() as u64;
            }
            work
        };
        let chunks = self.edges.par_chunks_mut(CHUNK * k).enumerate();
        let add = |mut sum: Work, work: Work| {
            sum += work;
            sum
        };
        let each = chunks.map_init(|| Gatherer::new(rows), refine_chunk);
        self.shard.guarded(|| Ok(each.reduce(Work::default, add)))
    }

    /// A row's neighbours, with row numbers for ids.
    pub fn neighbours(&self, row: usize) -> Vec<Neighbour> {
        let neighbour = |it: &Edge| Neighbour { id: PointId(it.row.into()), distance: it.distance };
        self.edges[row * self.k..][..self.k].iter().map(neighbour).collect()
    }

    /// The neighbours of the rows with these ids, as a search reports them, and their ids if those are text.
    pub fn answers(&self, ids: &Ids) -> Result<(Vec<Vec<Neighbour>>, Vec<TextIds>)> {
        let (all, is_text) = (self.segment().row_ids(), ids.kind() == IdKind::Text);
        let answer = |(at, id): (usize, RowId<'_>)| {
            let row = self.segment().find(id).ok_or_else(|| ids.get(at).missing())?;
            let mut found = self.neighbours(row);
            found.sort_by(|left, right| {
                let by_id = || all.order(left.id.0 as usize).cmp(&all.order(right.id.0 as usize));
                left.distance.total_cmp(&right.distance).then_with(by_id)
            });
            let texts = found.iter().map(|it| all.text(it.id.0 as usize));
            let texts = is_text.then(|| collect_texts(texts)).transpose()?;
            found.iter_mut().for_each(|it| it.id = PointId(all.numbers[it.id.0 as usize]));
            Ok((found, texts))
        };
        self.shard.guarded(|| {
            let each = RowId::all(ids).into_par_iter().enumerate().with_min_len(CHUNK).map(answer);
            let (neighbours, texts): (_, Vec<_>) = each.collect::<Result<_>>()?;
            Ok((neighbours, texts.into_iter().flatten().collect()))
        })
    }
}

/// Puts an edge in its place in a sorted list, which loses its last.
fn offer(edges: &mut [Edge], edge: Edge) {
    let at = edges.partition_point(|it| it.distance <= edge.distance);
    if at < edges.len() {
        edges[at..].rotate_right(1);
        edges[at] = edge;
    }
}
