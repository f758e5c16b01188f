//! Measuring candidates on their stored vectors, a step at a time.

use dblsh_common::Result;

use super::disk::{self, Measured};
use super::plan::Rules;
use super::shortlist::Shortlist;
use super::tier::{Part, Tier};
use crate::kernels::{Candidates, PreparedQuery};
use crate::search::nearest::Nearest;

/// A chunk of queries, and what each has found.
pub(super) struct Verifier<'a> {
    pub(super) tier: &'a Tier<'a>,
    pub(super) rules: &'a Rules,
    pub(super) queries: &'a [PreparedQuery],
    pub(super) lists: Vec<Shortlist>,
    pub(super) candidates: Vec<Candidates>,
    pub(super) nearest: &'a mut [Nearest],
    pub(super) needed_disk: bool,
}

impl Verifier<'_> {
    /// Takes up to so many steps for each query, and returns the rows that they verified. Those do
    /// not depend on which vectors are in memory.
    pub(super) fn verify(&mut self, steps: usize) -> Result<u64> {
        if disk::is_needed(self.tier, &self.candidates) {
            self.needed_disk = true;
            return self.verify_from_disk(steps);
        }
        let (tier, mut verified, mut positions) = (self.tier, 0, Vec::new());
        let (mut rows, mut squares) = (Vec::new(), Vec::new());
        let states = self.lists.iter_mut().zip(&mut self.candidates).zip(&mut *self.nearest);
        for (query, ((list, candidates), nearest)) in self.queries.iter().zip(states) {
            // Nobody needs to know the rows of the last steps, so all queries share their memory.
            let mut swap = |list: &mut Shortlist| {
                if steps > 1 {
                    std::mem::swap(&mut list.rows, &mut rows);
                    std::mem::swap(&mut list.squares, &mut squares);
                }
            };
            swap(list);
            for _ in 0..steps {
                list.next_step(tier, self.rules, (candidates, nearest));
                if list.rows.is_empty() {
                    break;
                }
                by_part(tier, &list.rows, &mut positions, |part, positions| {
                    let (rows, before) = (part.sealed.rows_at_random(), list.squares.len());
                    tier.kernel().measure(&rows, positions, query, &mut list.squares);
                    nearest.offer_all(&list.squares[before..], positions, part.segment.labels());
                });
                verified += list.rows.len() as u64;
            }
            swap(list);
        }
        Ok(verified)
    }

    /// All queries take each step together, and so share their reads.
    fn verify_from_disk(&mut self, steps: usize) -> Result<u64> {
        let (tier, mut verified, mut positions) = (self.tier, 0, Vec::new());
        let mut measured = Measured::new(tier, self.queries);
        for step in 0..steps {
            let states = self.lists.iter_mut().zip(&mut self.candidates).zip(&*self.nearest);
            states.for_each(|((list, own), nearest)| {
                list.next_step(tier, self.rules, (own, nearest))
            });
            if self.lists.iter().all(|list| list.rows.is_empty()) {
                break;
            }
            let later = if step == 0 && steps > 1 { &self.candidates[..] } else { &[] };
            measured.measure(self.lists.iter().map(|list| &list.rows[..]), later)?;
            for (query, (list, nearest)) in
                self.lists.iter_mut().zip(&mut *self.nearest).enumerate()
            {
                list.squares.extend(list.rows.iter().map(|&row| measured.square(query, row)));
                let mut rest = &list.squares[..];
                by_part(tier, &list.rows, &mut positions, |part, positions| {
                    let (own, later) = rest.split_at(positions.len());
                    nearest.offer_all(own, positions, part.segment.labels());
                    rest = later;
                });
                verified += list.rows.len() as u64;
            }
        }
        Ok(verified)
    }
}

/// Hands over the positions of some rows, part after part.
fn by_part(
    tier: &Tier<'_>,
    mut rows: &[u32],
    positions: &mut Vec<u32>,
    mut take: impl FnMut(&Part<'_>, &[u32]),
) {
    while let Some(&first) = rows.first() {
        let part = tier.part_of_row(first);
        let (own, later) = rows.split_at(rows.partition_point(|&row| row < part.rows.end));
        positions.clear();
        positions.extend(own.iter().map(|row| row - part.rows.start));
        take(part, positions);
        rows = later;
    }
}
