//! The last stage, for vectors that are not all in memory.
//!
//! All queries' candidates are taken in the order of the files. Those in memory are measured at once.
//! Then the extents that lack many are read, and each query's k best estimates. Of the other rows,
//! only those are read that could still be among the k nearest.

use dblsh_common::Result;

use super::bounds::Bounds;
use super::fetch::{Fetch, Wanted, fetch_all};
use super::tier::Tier;
use crate::kernels::{Candidates, PreparedQuery, prefetch};
use crate::search::nearest::Nearest;

/// Candidates that are looked for in memory, to tell whether the disk is needed: for a single query,
/// and at most. Looking for all would take longer than measuring them.
const PROBES: std::ops::RangeInclusive<usize> = 16..=128;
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

/// Measures each query's candidates, as far as they could matter. Returns how many that were.
pub(super) fn verify(
    bounds: &Bounds<'_>,
    queries: &[PreparedQuery],
    candidates: &[Candidates],
    nearest: &mut [Nearest],
) -> Result<u64> {
    let (tier, mut wanted, mut limits) = (bounds.tier, Vec::new(), Vec::new());
    for ((query, own), nearest) in (0..).zip(candidates).zip(&*nearest) {
        limits.push(tier.kernel().threshold(own.estimates(), nearest.k(), nearest.k()));
        let pairs = own.rows().iter().zip(own.estimates());
        wanted.extend(pairs.map(|(&row, &estimate)| Wanted { row, query, estimate }));
    }
    wanted.sort_unstable_by_key(|it| it.row);

    let mut verifier = Verifier { tier, queries, nearest, verified: 0 };
    let (extents, scattered) = verifier.measure_those_in_memory(&wanted);
    let (best, mut others): (Vec<Wanted>, Vec<Wanted>) =
        scattered.into_iter().partition(|it| it.estimate <= limits[it.query as usize]);
    verifier.fetch_and_measure(&[Fetch::of_scattered(&best), extents].concat())?;
    others.retain(|it| {
        !bounds.rule_out(it.query, it.row, it.estimate, verifier.nearest[it.query as usize].bound())
    });
    verifier.fetch_and_measure(&Fetch::of_scattered(&others))?;
    Ok(verifier.verified)
}

struct Verifier<'a> {
    tier: &'a Tier<'a>,
    queries: &'a [PreparedQuery],
    nearest: &'a mut [Nearest],
    verified: u64,
}

impl Verifier<'_> {
    /// Returns the others: the extents that are worth reading whole, and the rows outside those.
    fn measure_those_in_memory<'w>(
        &mut self,
        mut wanted: &'w [Wanted],
    ) -> (Vec<Fetch<'w>>, Vec<Wanted>) {
        let (mut extents, mut scattered) = (Vec::new(), Vec::new());
        let (mut present, mut pages) = (Vec::new(), Vec::new());
        // The error bound may spare a single query most of its reads.
        let is_batch = self.queries.len() > 1;
        while let Some(first) = wanted.first() {
            let (part, start) = self.tier.locate(first.row);
            let position = |it: &Wanted| (it.row - part.rows.start) as usize;
            let end = part.sealed.extent_end(start);
            let (own, later) = wanted.split_at(wanted.partition_point(|it| position(it) < end));
            let (positions, before) = (start..position(&own[own.len() - 1]) + 1, scattered.len());
            let is_in_memory = part.sealed.vectors_in_memory(positions, &mut pages);
            present.clear();
            for it in own {
                if is_in_memory(position(it)) { present.push(*it) } else { scattered.push(*it) }
            }
            if is_batch && Fetch::is_worth_an_extent(self.tier, &scattered[before..]) {
                scattered.truncate(before);
                extents.push(Fetch::Extent(own));
            } else {
                self.measure(&present);
            }
            wanted = later;
        }
        (extents, scattered)
    }

    fn fetch_and_measure(&mut self, fetches: &[Fetch<'_>]) -> Result<()> {
        fetch_all(self.tier, fetches, |wanted| self.measure(wanted))
    }

    fn measure(&mut self, wanted: &[Wanted]) {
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
            if squares[0] <= self.nearest[query].bound() {
                self.nearest[query].offer(squares[0], part.sealed.ids()[position]);
            }
        }
        self.verified += wanted.len() as u64;
    }
}
