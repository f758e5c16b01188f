//! The nearest other rows of all rows of a shard, held in memory so that they can improve one another.
//!
//! Here a row's number is its position. Rows that lie together have close numbers.

mod join;
mod links;

use std::ops::Range;

use dblsh_common::{IdKind, Ids, Neighbour, PointId, Result, TextIds};
use rayon::prelude::*;

use super::nearest::Nearest;
use super::{Answers, Plan, Work};
use crate::ShardIndex;
use crate::kernels::PreparedQuery;
use crate::segment::{RowId, Segment, collect_texts};
use join::{Join, Proposal};
use links::Links;

/// The rows that a thread takes at a time.
const CHUNK: usize = 256;
/// The rows around which a round joins before it takes in what that has found.
const STEP: usize = 1 << 16;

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
}

impl NeighbourGraph {
    /// A graph without edges. Returns none unless the shard is one segment of more than `k` rows, all live.
    pub fn new(shard: &ShardIndex, k: usize) -> Option<Self> {
        let mut shard = shard.clone();
        let [segment] = &mut shard.segments[..] else { return None };
        segment.first_label = Some(0);
        let rows = segment.ids().len();
        let fits = (k + 1..links::MOST_ROWS).contains(&rows) && segment.live_rows() == rows;
        fits.then_some(Self { shard, k, edges: Vec::new() })
    }

    /// The memory that a row takes at most.
    pub fn row_bytes(k: usize) -> usize {
        size_of::<f64>() + k * size_of::<Edge>() + links::ROW_BYTES
    }

    fn segment(&self) -> &Segment {
        &self.shard.segments[0]
    }

    /// Searches for some rows and keeps nothing. The neighbours' ids are row numbers.
    pub fn find(&self, rows: &[usize], plan: &Plan) -> Result<Answers> {
        self.shard.guarded(|| {
            let queries = self
                .shard
                .gather_vectors(&Vec::from_iter(rows.iter().map(|&row| (0, row))))?
                .vectors;
            let mut answers = self.shard.answer(&queries, plan, &Nearest::new(self.k + 1))?;
            answers.neighbours.par_iter_mut().zip(rows).with_min_len(CHUNK).for_each(
                |(found, &row)| {
                    found.retain(|it| it.id.0 != row as u64);
                    found.truncate(self.k);
                },
            );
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

    /// One round of NN-descent: rows that are two edges apart, in either direction, measure each other.
    pub fn refine(&mut self) -> Result<Work> {
        let (shard, edges, k) = (&self.shard, &mut self.edges, self.k);
        let links = &Links::new(edges, k);
        let (kernel, scale) = (shard.family.kernel(), shard.segments[0].frame().scale());
        let (stored, metric, rows) =
            (shard.segments[0].rows(), shard.family.settings().metric, shard.len());
        let bound = |own: &[Edge]| metric.squared(own[k - 1].distance);
        let begin = |own: &mut [Edge]| {
            own.iter_mut().for_each(|edge| edge.is_new = false);
            bound(own)
        };
        let (mut bounds, mut work): (Vec<f64>, _) =
            (edges.par_chunks_mut(k).map(begin).collect(), Work::default());
        // The join only estimates, so a row measures what is proposed to it.
        let take_in = |own: &mut [Edge], proposals: &[Proposal]| {
            let others = proposals.iter().map(|it| it.1);
            let others =
                Vec::from_iter(others.filter(|&other| own.iter().all(|it| it.row != other)));
            let (mut values, mut squares) = (vec![0.0; stored.dim], Vec::new());
            stored.dtype.decode(stored.row(proposals[0].0 as usize), &mut values);
            kernel.measure(&stored, &others, &PreparedQuery::new(metric, values), &mut squares);
            for (row, square) in others.into_iter().zip(squares) {
                offer(own, Edge { distance: metric.distance(square), row, is_new: true });
            }
            bound(own)
        };
        shard.guarded(|| {
            for step in (0..rows).step_by(STEP).map(|first| first..rows.min(first + STEP)) {
                let join = Join { kernel, metric, stored, scale, links, bounds: &bounds };
                let around = |first: usize| join.around(first..step.end.min(first + CHUNK));
                let (found, counts): (Vec<_>, Vec<u64>) =
                    step.clone().into_par_iter().step_by(CHUNK).map(around).unzip();
                let mut proposals: Vec<Proposal> = found.concat();
                proposals.par_sort_unstable_by_key(|it| u64::from(it.0) << 32 | u64::from(it.1));
                proposals.dedup();
                work += Work { verified: proposals.len() as u64, scanned: counts.iter().sum() };
                let chunks = edges.par_chunks_mut(CHUNK * k).zip(bounds.par_chunks_mut(CHUNK));
                chunks.enumerate().for_each(|(chunk, (edges, bounds))| {
                    let from = |chunk: usize| {
                        proposals.partition_point(|it| (it.0 as usize) < chunk * CHUNK)
                    };
                    for own in proposals[from(chunk)..from(chunk + 1)]
                        .chunk_by(|left, right| left.0 == right.0)
                    {
                        let at = own[0].0 as usize % CHUNK;
                        bounds[at] = take_in(&mut edges[at * k..][..k], own);
                    }
                });
            }
            Ok(work)
        })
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
