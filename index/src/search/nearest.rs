//! The k nearest rows that one query has verified so far.
//!
//! A "squared" distance is whatever the kernels measure: under dot, the negative inner product.

use std::collections::BinaryHeap;

use dblsh_common::{Metric, Neighbour, PointId};

#[derive(Clone)]
pub(super) struct Nearest {
    k: usize,
    /// The [`rank`] of a squared distance, and an id.
    heap: BinaryHeap<(u64, u64)>,
}

impl Nearest {
    pub(super) fn new(k: usize) -> Self {
        Self { k, heap: BinaryHeap::new() }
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
    pub(super) fn offer_if_new(&mut self, squared: f64, id: u64) {
        if self.heap.iter().all(|entry| entry.1 != id) {
            self.offer(squared, id);
        }
    }

    pub(super) fn offer(&mut self, squared: f64, id: u64) {
        let entry = (rank(squared), id);
        if self.heap.len() < self.k {
            self.heap.push(entry);
        } else if let Some(mut farthest) = self.heap.peek_mut()
            && entry < *farthest
        {
            *farthest = entry;
        }
    }

    /// Offers many rows, reading the ids of only those that could be kept.
    pub(super) fn offer_all(&mut self, squares: &[f64], positions: &[u32], ids: &[u64]) {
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
        entries.iter_mut().for_each(|entry| entry.1 = ids[entry.1 as usize]);
        if self.heap.is_empty() && kept <= self.k {
            self.heap.extend(entries);
        } else if kept > 8 + self.k / 4 {
            // Making the heap anew is then cheaper than sifting each row into it.
            entries.extend(std::mem::take(&mut self.heap));
            if entries.len() > self.k {
                entries.select_nth_unstable(self.k);
                entries.truncate(self.k);
            }
            self.heap = entries.into();
        } else {
            entries.into_iter().for_each(|(squared, id)| self.offer(from_rank(squared), id));
        }
    }

    pub(super) fn finish(self, metric: Metric) -> Vec<Neighbour> {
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
