//! The k nearest rows that one query has verified so far.
//!
//! A "squared" distance is whatever the kernels measure: under dot, the negative inner product.

use std::collections::BinaryHeap;
use std::sync::Arc;

use dblsh_common::{Metric, Neighbour, PointId};

use super::places::ByPlace;
use crate::segment::Labels;

#[derive(Clone)]
pub(super) struct Nearest {
    k: usize,
    /// The [`rank`] of a squared distance, and a row's [label](Labels).
    heap: BinaryHeap<(u64, u64)>,
    /// Set where labels do not sort as the ids do.
    ties: Option<Ties>,
}

/// Rows that lost to the k-th by their label alone. Their ids may yet put them before it.
#[derive(Clone)]
struct Ties {
    shard: Arc<ByPlace>,
    rows: Vec<(u64, u64)>,
}

impl Nearest {
    pub(super) fn new(k: usize) -> Self {
        Self { k, heap: BinaryHeap::new(), ties: None }
    }

    /// For a search of `shard`, whose labels are places.
    pub(super) fn among(k: usize, shard: &Arc<ByPlace>) -> Self {
        Self { ties: Some(Ties { shard: shard.clone(), rows: Vec::new() }), ..Self::new(k) }
    }

    /// Forgets all rows.
    pub(super) fn clear(&mut self) {
        self.heap.clear();
        self.ties.iter_mut().for_each(|ties| ties.rows.clear());
    }

    pub(super) fn k(&self) -> usize {
        self.k
    }

    pub(super) fn len(&self) -> usize {
        self.heap.len()
    }

    /// The squared distance beyond which a row is of no use.
    pub(super) fn bound(&self) -> f64 {
        match self.heap.peek() {
            Some(&(squared, _)) if self.heap.len() == self.k => from_rank(squared),
            _ => f64::INFINITY,
        }
    }

    /// The squared distance of the row at this rank, counted from 1.
    pub(super) fn bound_at(&self, place: usize) -> f64 {
        if place == self.k || place > self.heap.len() {
            return self.bound();
        }
        let mut all: Vec<u64> = self.heap.iter().map(|entry| entry.0).collect();
        from_rank(*all.select_nth_unstable(place - 1).1)
    }

    /// [`Self::offer`], for a row that may have been offered before.
    pub(super) fn offer_if_new(&mut self, squared: f64, label: u64) {
        if self.heap.iter().all(|entry| entry.1 != label) {
            self.offer(squared, label);
        }
    }

    pub(super) fn offer(&mut self, squared: f64, label: u64) {
        let mut entry = (rank(squared), label);
        if self.heap.len() < self.k {
            return self.heap.push(entry);
        }
        if let Some(mut farthest) = self.heap.peek_mut()
            && entry < *farthest
        {
            std::mem::swap(&mut *farthest, &mut entry);
        }
        self.pass_over(entry);
    }

    #[inline]
    fn pass_over(&mut self, entry: (u64, u64)) {
        if let Some(Ties { shard, rows }) = &mut self.ties
            && self.heap.peek().is_some_and(|farthest| farthest.0 == entry.0)
        {
            rows.push(entry);
            if rows.len() > 2 * self.k + 32 {
                shard.keep_first(rows, self.k);
            }
        }
    }

    /// Offers many rows, reading the ids of only those that could be kept.
    pub(super) fn offer_all(&mut self, squares: &[f64], positions: &[u32], labels: Labels<'_>) {
        let mut bound = self.bound();
        if squares.len() > self.k && squares.iter().filter(|&&it| it <= bound).count() > self.k {
            let mut bits: Vec<u64> = squares.iter().map(|&squared| rank(squared)).collect();
            bound = bound.min(from_rank(*bits.select_nth_unstable(self.k - 1).1));
        }
        let mut entries = vec![(0, 0); squares.len()];
        let mut kept = 0;
        for (&squared, &position) in squares.iter().zip(positions) {
            entries[kept] = (rank(squared), u64::from(position));
            kept += usize::from(squared <= bound);
        }
        entries.truncate(kept);
        entries.iter_mut().for_each(|entry| entry.1 = labels.get(entry.1 as usize));
        if self.heap.is_empty() && kept <= self.k {
            self.heap.extend(entries);
        } else if kept > 8 + self.k / 4 {
            // Making the heap anew is then cheaper than sifting each row into it.
            entries.extend(std::mem::take(&mut self.heap));
            let mut others = Vec::new();
            if entries.len() > self.k {
                entries.select_nth_unstable(self.k);
                others.extend(entries.drain(self.k..).filter(|_| self.ties.is_some()));
            }
            self.heap = entries.into();
            others.into_iter().for_each(|entry| self.pass_over(entry));
        } else {
            entries.into_iter().for_each(|(squared, label)| self.offer(from_rank(squared), label));
        }
    }

    /// The neighbours in their order, with labels for ids.
    pub(super) fn finish(self, metric: Metric) -> Vec<Neighbour> {
        if let Some(Ties { shard, mut rows }) = self.ties {
            rows.extend(self.heap);
            rows.iter_mut().for_each(|row| row.0 = rank(metric.distance(from_rank(row.0))));
            shard.keep_first(&mut rows, self.k);
            let neighbour =
                |(distance, label)| Neighbour { id: PointId(label), distance: from_rank(distance) };
            return rows.into_iter().map(neighbour).collect();
        }
        let neighbour = |(squared, id): (u64, u64)| Neighbour {
            id: PointId(id),
            distance: metric.distance(from_rank(squared)),
        };
        let mut neighbours: Vec<Neighbour> = self.heap.into_iter().map(neighbour).collect();
        neighbours.sort_unstable_by_key(|neighbour| {
            u128::from(rank(neighbour.distance)) << 64 | u128::from(neighbour.id.0)
        });
        neighbours
    }
}

/// A whole number that orders as the float does.
fn rank(value: f64) -> u64 {
    let bits = value.to_bits();
    bits ^ ((bits as i64 >> 63) as u64 | 1 << 63)
}

fn from_rank(rank: u64) -> f64 {
    f64::from_bits(rank ^ ((!rank as i64 >> 63) as u64 | 1 << 63))
}
