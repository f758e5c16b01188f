//! Measuring rows whose vectors are not all in memory.
//!
//! All queries' rows are taken in the order of the files. Those in memory are measured at once. An
//! extent that lacks many is read whole, and its candidates for later steps are measured too, while
//! it is at hand. The other rows are read one by one, and only when a step needs them.

use dblsh_common::Result;

use super::fetch::{Fetch, Wanted, fetch_all};
use super::tier::Tier;
use crate::kernels::{Candidates, PreparedQuery, prefetch};

/// Candidates that are looked for in memory, to tell whether the disk is needed: for a single query,
/// and at most. Looking for all would take longer than measuring them.
const PROBES: std::ops::RangeInclusive<usize> = 8..=128;
/// Rows that are asked of memory ahead of their use.
const ROWS_AHEAD: usize = 4;

/// Whether any of a sample of the candidates is not in memory.
pub(super) fn is_needed(tier: &Tier<'_>, candidates: &[Candidates]) -> bool {
    let (probes, mut pages) =
        ((candidates.len() / 16).clamp(*PROBES.start(), *PROBES.end()), Vec::new());
    (0..probes).any(|probe| {
        let rows = candidates[probe * candidates.len() / probes].rows();
        rows.get(probe * rows.len() / probes).is_some_and(|&row| {
            let (part, position) = tier.locate(row);
            !part.sealed.vectors_in_memory(position..position + 1, &mut pages)(position)
        })
    })
}

/// The squared distances that a chunk of queries has measured.
pub(super) struct Measured<'a> {
    tier: &'a Tier<'a>,
    queries: &'a [PreparedQuery],
    /// For each query, by rising row.
    squares: Vec<Vec<(u32, f64)>>,
}

impl<'a> Measured<'a> {
    pub(super) fn new(tier: &'a Tier<'a>, queries: &'a [PreparedQuery]) -> Self {
        Self { tier, queries, squares: vec![Vec::new(); queries.len()] }
    }

    fn find(&self, query: usize, row: u32) -> Option<f64> {
        let own = &self.squares[query];
        own.binary_search_by_key(&row, |it| it.0).ok().map(|at| own[at].1)
    }

    /// The distance of a row that was needed.
    pub(super) fn square(&self, query: usize, row: u32) -> f64 {
        self.find(query, row).unwrap_or(f64::INFINITY)
    }

    /// Measures each query's `needed` rows, and those for `later` that cost no read of their own.
    pub(super) fn measure<'r>(
        &mut self,
        needed: impl Iterator<Item = &'r [u32]>,
        later: &'r [Candidates],
    ) -> Result<()> {
        let needed = (0..).zip(needed).map(|(query, rows)| (query, rows, true));
        let later = (0..).zip(later).map(|(query, own)| (query, own.rows(), false));
        let mut wanted = Vec::new();
        for (query, rows, is_needed) in needed.chain(later) {
            let unknown = rows.iter().filter(|&&row| self.find(query as usize, row).is_none());
            wanted.extend(unknown.map(|&row| Wanted { row, query, is_needed }));
        }
        wanted.sort_unstable_by_key(|it| it.row);
        let (extents, scattered) = self.measure_those_in_memory(&wanted);
        let fetches = [Fetch::of_scattered(&scattered), extents].concat();
        fetch_all(self.tier, &fetches, |wanted| self.measure_now(wanted))?;
        self.squares.iter_mut().for_each(|own| own.sort_by_key(|it| it.0));
        Ok(())
    }

    /// Returns the others: the extents that are worth reading whole, and the needed rows outside those.
    fn measure_those_in_memory<'w>(
        &mut self,
        mut wanted: &'w [Wanted],
    ) -> (Vec<Fetch<'w>>, Vec<Wanted>) {
        let (mut extents, mut scattered) = (Vec::new(), Vec::new());
        let (mut present, mut absent, mut pages) = (Vec::new(), Vec::new(), Vec::new());
        // A single query may well stop before it needs most of its candidates.
        let is_batch = self.queries.len() > 1;
        while let Some(first) = wanted.first() {
            let (part, start) = self.tier.locate(first.row);
            let position = |it: &Wanted| (it.row - part.rows.start) as usize;
            let end = part.sealed.extent_end(start);
            let (own, later) = wanted.split_at(wanted.partition_point(|it| position(it) < end));
            let positions = start..position(&own[own.len() - 1]) + 1;
            let is_in_memory = part.sealed.vectors_in_memory(positions, &mut pages);
            present.clear();
            absent.clear();
            for it in own {
                if is_in_memory(position(it)) { present.push(*it) } else { absent.push(*it) }
            }
            if is_batch && Fetch::is_worth_an_extent(self.tier, &absent) {
                extents.push(Fetch::Extent(own));
            } else {
                self.measure_now(&present);
                scattered.extend(absent.iter().filter(|it| it.is_needed));
            }
            wanted = later;
        }
        (extents, scattered)
    }

    fn measure_now(&mut self, wanted: &[Wanted]) {
        let mut squares = Vec::new();
        for (index, &Wanted { row, query, .. }) in wanted.iter().enumerate() {
            if let Some((part, later)) =
                wanted.get(index + ROWS_AHEAD).map(|it| self.tier.locate(it.row))
            {
                prefetch(part.sealed.rows_at_random().row(later));
            }
            let ((part, position), query) = (self.tier.locate(row), query as usize);
            squares.clear();
            self.tier.kernel().measure(
                &part.sealed.rows_at_random(),
                &[position as u32],
                &self.queries[query],
                &mut squares,
            );
            self.squares[query].push((row, squares[0]));
        }
    }
}
