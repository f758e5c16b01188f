//! The last stage, for vectors that are not all in memory.
//!
//! All queries' candidates are taken in the order of the files. Those in memory are measured at once,
//! and so are those of an extent that lacks enough of them to be worth reading whole.
//!
//! The rest are read one by one, and asked for well ahead of their use, so that the disk has many
//! reads at a time. Each query's k best estimates go first. Of the others, only those are read that
//! could still be among the k nearest. Whatever is read is checked against its checksums.

use std::ops::Range;
use std::sync::mpsc::sync_channel;

use dblsh_common::{Error, Result};

use super::bounds::Bounds;
use super::tier::{Part, Tier};
use crate::kernels::{Candidates, PreparedQuery, prefetch};
use crate::search::nearest::Nearest;

/// Candidates that are looked for in memory, to tell whether the disk is needed: for a single query,
/// and at most. Looking for all would take longer than measuring them.
const PROBES: std::ops::RangeInclusive<usize> = 16..=128;
/// Reading an extent takes a disk about as long as this many reads of a row.
const READS_IN_AN_EXTENT: usize = 24;
/// Extents are read by so many threads at a time, since the call that reads one waits for it.
const READERS: usize = 4;
/// Reads that are under way while earlier ones are measured.
const READS_AHEAD: usize = 128;
/// Rows that are asked of memory ahead of their use.
const ROWS_AHEAD: usize = 4;

/// A row that a query has to measure.
#[derive(Clone, Copy)]
struct Wanted {
    row: u32,
    query: u32,
    estimate: f32,
}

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
    let (best, mut others): (Vec<Wanted>, Vec<Wanted>) = verifier
        .measure_by_extent(&wanted)?
        .into_iter()
        .partition(|it| it.estimate <= limits[it.query as usize]);
    verifier.read_and_measure(&best)?;
    others.retain(|it| {
        !bounds.rule_out(it.query, it.row, it.estimate, verifier.nearest[it.query as usize].bound())
    });
    verifier.read_and_measure(&others)?;
    Ok(verifier.verified)
}

struct Verifier<'a> {
    tier: &'a Tier<'a>,
    queries: &'a [PreparedQuery],
    nearest: &'a mut [Nearest],
    verified: u64,
}

impl<'a> Verifier<'a> {
    /// Measures all that need no read of their own, and returns the others.
    fn measure_by_extent(&mut self, mut wanted: &[Wanted]) -> Result<Vec<Wanted>> {
        let (mut left, mut dense) = (Vec::new(), Vec::new());
        let (mut present, mut pages) = (Vec::new(), Vec::new());
        while let Some(first) = wanted.first() {
            let (part, start) = self.tier.locate(first.row);
            let position = |it: &Wanted| (it.row - part.rows.start) as usize;
            let end = part.sealed.extent_end(start);
            let (own, later) = wanted.split_at(wanted.partition_point(|it| position(it) < end));
            let (positions, before) = (start..position(&own[own.len() - 1]) + 1, left.len());
            let is_in_memory = part.sealed.vectors_in_memory(positions, &mut pages);
            present.clear();
            for it in own {
                if is_in_memory(position(it)) { present.push(*it) } else { left.push(*it) }
            }
            if self.cost(&left[before..]) >= READS_IN_AN_EXTENT {
                left.truncate(before);
                dense.push(own);
            } else {
                self.measure(part, &present);
            }
            wanted = later;
        }
        // The most wanted go last, and so stay in memory for the next batch of a job.
        dense.sort_by_key(|own| own.len());
        self.read_and_measure_extents(&dense)?;
        Ok(left)
    }

    /// Reads the extent of each list of rows, and measures those rows while later ones are read.
    fn read_and_measure_extents(&mut self, extents: &[&[Wanted]]) -> Result<()> {
        let (tier, (done, arrivals)) = (self.tier, sync_channel(READERS));
        std::thread::scope(|scope| {
            for first in 0..READERS.min(extents.len()) {
                let done = done.clone();
                let read = move || {
                    // This ends early if the receiver has met an error, and has gone.
                    extents[first..].iter().step_by(READERS).try_for_each(|&own| {
                        let (part, position) = tier.locate(own[0].row);
                        done.send(part.sealed.read_extent(position).map(|()| (part, own))).ok()
                    })
                };
                let started = std::thread::Builder::new().spawn_scoped(scope, read);
                started
                    .map_err(|cause| Error::internal(format!("cannot start threads: {cause}")))?;
            }
            drop(done);
            arrivals
                .into_iter()
                .try_for_each(|read| read.map(|(part, own)| self.measure(part, own)))
        })
    }

    fn read_and_measure(&mut self, wanted: &[Wanted]) -> Result<()> {
        let ask = |(part, positions, _): Read<'_, '_>| part.sealed.read_ahead(positions);
        let mut ahead = self.reads(wanted).map(ask);
        ahead.by_ref().take(READS_AHEAD).for_each(drop);
        for (part, positions, own) in self.reads(wanted) {
            ahead.next();
            part.sealed.verify_vectors(positions)?;
            self.measure(part, own);
        }
        Ok(())
    }

    /// What reading these rows by themselves takes, in reads of one row. Each further page of a read
    /// costs about half as much as its first.
    fn cost(&self, wanted: &[Wanted]) -> usize {
        let row_bytes = self.tier.family.settings().row_bytes();
        self.reads(wanted)
            .map(|(_, positions, _)| 1 + (positions.len() - 1) * row_bytes / 8192)
            .sum()
    }

    /// Joins rows that lie within a page of each other into one read.
    fn reads<'w>(&self, wanted: &'w [Wanted]) -> impl Iterator<Item = Read<'a, 'w>> + use<'a, 'w> {
        let tier = self.tier;
        let gap = (4096 / tier.family.settings().row_bytes() + 1) as u32;
        let joins = move |before: &Wanted, next: &Wanted| {
            next.row - before.row <= gap && next.row < tier.part_of_row(before.row).rows.end
        };
        wanted.chunk_by(joins).map(move |own| {
            let (part, start) = tier.locate(own[0].row);
            (part, start..start + (own[own.len() - 1].row - own[0].row) as usize + 1, own)
        })
    }

    fn measure(&mut self, part: &Part<'_>, wanted: &[Wanted]) {
        let (rows, mut squares) = (part.sealed.rows_at_random(), Vec::new());
        for (index, &Wanted { row, query, .. }) in wanted.iter().enumerate() {
            if let Some(later) = wanted.get(index + ROWS_AHEAD) {
                prefetch(rows.row((later.row - part.rows.start) as usize));
            }
            let (position, nearest) = (row - part.rows.start, &mut self.nearest[query as usize]);
            squares.clear();
            self.tier.kernel().measure(
                &rows,
                &[position],
                &self.queries[query as usize],
                &mut squares,
            );
            if squares[0] <= nearest.bound() {
                nearest.offer(squares[0], part.sealed.ids()[position as usize]);
            }
        }
        self.verified += wanted.len() as u64;
    }
}

/// A run of a segment's rows, and what it is read for.
type Read<'a, 'w> = (&'a Part<'a>, Range<usize>, &'w [Wanted]);
