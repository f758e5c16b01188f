//! The last stage, for vectors that are not in memory.
//!
//! The k candidates with the best estimates are read first. Of the others, only those are read
//! that could still be among the k nearest.
//!
//! All queries' rows are read in the order of the files, and asked for well ahead of their use, so
//! that the disk has many reads at a time and no row is read twice. What was read is checked against
//! its checksums.

use std::ops::Range;

use dblsh_common::Result;

use super::bounds::Bounds;
use super::tier::{Part, Tier};
use crate::kernels::{Candidates, PreparedQuery};
use crate::search::nearest::Nearest;

/// Candidates that are looked for in memory, to tell whether the disk is needed. Asking ahead for
/// rows that are in memory would take longer than measuring them.
const PROBES: usize = 16;
/// Reads that are under way while earlier ones are measured.
const READS_AHEAD: usize = 128;
/// The most bytes in one read.
const LONGEST_READ: usize = 256 << 10;

/// Whether any of a sample of the candidates is not in memory.
pub(super) fn is_needed(tier: &Tier<'_>, candidates: &[Candidates]) -> bool {
    (0..PROBES).any(|probe| {
        let rows = candidates[probe * candidates.len() / PROBES].rows();
        rows.get(probe * rows.len() / PROBES).is_some_and(|&row| {
            let part = tier.part_of_row(row);
            part.sealed.is_on_disk_only((row - part.rows.start) as usize)
        })
    })
}

/// A run of rows, and the pairs of a row and a query that it is read for.
struct Read<'a> {
    part: &'a Part<'a>,
    positions: Range<usize>,
    wanted: &'a [(u32, u32)],
}

/// Measures each query's candidates, as far as they could matter. Returns how many that were.
pub(super) fn verify(
    bounds: &Bounds<'_>,
    queries: &[PreparedQuery],
    candidates: &[Candidates],
    nearest: &mut [Nearest],
) -> Result<u64> {
    let (tier, mut best, mut others) = (bounds.tier, Vec::new(), Vec::new());
    for ((query, own), nearest) in (0..).zip(candidates).zip(&*nearest) {
        let limit = tier.kernel().threshold(own.estimates(), nearest.k(), nearest.k());
        for (&row, &estimate) in own.rows().iter().zip(own.estimates()) {
            if estimate <= limit {
                best.push((row, query))
            } else {
                others.push((row, query, estimate))
            }
        }
    }
    let verified = measure(tier, best, queries, nearest)?;
    others.retain(|&(row, query, estimate)| {
        !bounds.rule_out(query, row, estimate, nearest[query as usize].bound())
    });
    Ok(verified
        + measure(
            tier,
            others.into_iter().map(|(row, query, _)| (row, query)).collect(),
            queries,
            nearest,
        )?)
}

/// Measures each row for its query, and returns their number.
fn measure(
    tier: &Tier<'_>,
    mut wanted: Vec<(u32, u32)>,
    queries: &[PreparedQuery],
    nearest: &mut [Nearest],
) -> Result<u64> {
    wanted.sort_unstable();
    let (reads, mut squares) = (plan_reads(tier, &wanted), Vec::new());
    let mut ahead = reads.iter().map(|read| read.part.sealed.read_ahead(read.positions.clone()));
    ahead.by_ref().take(READS_AHEAD).for_each(drop);
    for Read { part, positions, wanted } in &reads {
        ahead.next();
        part.sealed.verify_vectors(positions.clone())?;
        for &(row, query) in *wanted {
            let (position, nearest) = (row - part.rows.start, &mut nearest[query as usize]);
            squares.clear();
            tier.kernel().measure(
                &part.sealed.rows_at_random(),
                &[position],
                &queries[query as usize],
                &mut squares,
            );
            if squares[0] <= nearest.bound() {
                nearest.offer(squares[0], part.sealed.ids()[position as usize]);
            }
        }
    }
    Ok(wanted.len() as u64)
}

/// Joins rows that lie close together into one read.
fn plan_reads<'a>(tier: &'a Tier<'a>, mut wanted: &'a [(u32, u32)]) -> Vec<Read<'a>> {
    let row_bytes = tier.family.settings().row_bytes();
    let (gap, longest) = ((4096 / row_bytes + 1) as u32, (LONGEST_READ / row_bytes) as u32);
    let mut reads = Vec::new();
    while let Some(&(first, _)) = wanted.first() {
        let part = tier.part_of_row(first);
        let joins = |pair: &&[(u32, u32)]| {
            let (before, row) = (pair[0].0, pair[1].0);
            row - before <= gap && row - first <= longest && row < part.rows.end
        };
        let (own, later) = wanted.split_at(1 + wanted.windows(2).take_while(joins).count());
        let position = |row: u32| (row - part.rows.start) as usize;
        reads.push(Read {
            part,
            positions: position(first)..position(own[own.len() - 1].0) + 1,
            wanted: own,
        });
        wanted = later;
    }
    reads
}
