//! Bringing vectors from disk into memory, many reads at a time, and checking their checksums.

use std::ops::Range;
use std::sync::mpsc::sync_channel;

use dblsh_common::{Error, Result};

use super::tier::Tier;
use crate::SealedSegment;

/// Reading an extent takes about as long as this many reads of a row.
const READS_IN_AN_EXTENT: usize = 24;
/// Scattered rows that are asked for together, before the first is waited for.
const READS_AT_A_TIME: usize = 128;
/// The threads that wait for the disk during a batch.
const READERS: usize = 4;

/// A row that a query has to measure. Lists of these are sorted by row.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    pub(super) row: u32,
    pub(super) query: u32,
    /// Whether the present step needs it, or only a later one may.
    pub(super) is_needed: bool,
}

/// What one thread reads at a time.
#[derive(Clone, Copy)]
pub(super) enum Fetch<'a> {
    /// The whole extent in which these rows lie.
    Extent(&'a [Wanted]),
    /// Only these rows.
    Scattered(&'a [Wanted]),
}

impl<'a> Fetch<'a> {
    pub(super) fn of_scattered(wanted: &'a [Wanted]) -> Vec<Self> {
        wanted.chunks(READS_AT_A_TIME).map(Self::Scattered).collect()
    }

    /// Whether reading only these rows of an extent would take as long as reading all of it. Each
    /// further page of a read costs about half as much as its first.
    pub(super) fn is_worth_an_extent(tier: &Tier<'_>, wanted: &[Wanted]) -> bool {
        let row_bytes = tier.family.settings().row_bytes();
        let costs =
            reads(tier, wanted).map(|(_, positions)| 1 + (positions.len() - 1) * row_bytes / 8192);
        costs.sum::<usize>() >= READS_IN_AN_EXTENT
    }

    fn run(self, tier: &Tier<'_>) -> Result<&'a [Wanted]> {
        match self {
            Self::Extent(wanted) => {
                let (part, position) = tier.locate(wanted[0].row);
                part.sealed.read_extent(position).map(|()| wanted)
            }
            Self::Scattered(wanted) => {
                reads(tier, wanted).for_each(|(segment, positions)| segment.read_ahead(positions));
                reads(tier, wanted)
                    .try_for_each(|(segment, positions)| segment.verify_vectors(positions))?;
                Ok(wanted)
            }
        }
    }
}

/// Hands each fetch's rows to `take` once they are in memory, while later ones are read.
pub(super) fn fetch_all(
    tier: &Tier<'_>,
    fetches: &[Fetch<'_>],
    mut take: impl FnMut(&[Wanted]),
) -> Result<()> {
    if fetches.len() < READERS {
        return fetches.iter().try_for_each(|fetch| fetch.run(tier).map(&mut take));
    }
    let (done, arrivals) = sync_channel(READERS);
    std::thread::scope(|scope| {
        for first in 0..READERS {
            let (done, mut own) = (done.clone(), fetches[first..].iter().step_by(READERS));
            // This ends early if the receiver has met an error, and has gone.
            let read = move || own.try_for_each(|fetch| done.send(fetch.run(tier)).ok());
            let started = std::thread::Builder::new().spawn_scoped(scope, read);
            started.map_err(|cause| Error::internal(format!("cannot start threads: {cause}")))?;
        }
        drop(done);
        arrivals.into_iter().try_for_each(|wanted| wanted.map(&mut take))
    })
}

/// Joins rows that lie within a page of each other into one read.
fn reads<'a>(
    tier: &'a Tier<'_>,
    wanted: &'a [Wanted],
) -> impl Iterator<Item = (&'a SealedSegment, Range<usize>)> {
    let gap = (4096 / tier.family.settings().row_bytes() + 1) as u32;
    let joins = move |before: &Wanted, next: &Wanted| {
        next.row - before.row <= gap && next.row < tier.part_of_row(before.row).rows.end
    };
    wanted.chunk_by(joins).map(move |run| {
        let (part, start) = tier.locate(run[0].row);
        (part.sealed, start..start + (run[run.len() - 1].row - run[0].row) as usize + 1)
    })
}
