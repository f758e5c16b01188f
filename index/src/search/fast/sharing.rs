//! How many queries of a chunk go through the leaves together.
//!
//! The more they are, the fewer times a leaf is fetched. But once each fetch serves many, a longer run
//! only pushes the queries' own tables and lists out of the cache. Queries that lie together get there soon.

/// The shortest run, and the shortest chunk that is worth trying one on.
const SHORTEST: (usize, usize) = (128, 2048);
/// The queries that one fetch of a leaf should serve.
const VISITS_PER_FETCH: u64 = 16;

/// What a run of queries had in common.
#[derive(Clone, Copy, Default)]
pub(super) struct Sharing {
    /// The leaves that were scanned, counted for each query and for all together.
    pub(super) visits: u64,
    pub(super) fetches: u64,
    /// Reads from disk cost so much that no run is too long for them.
    pub(super) needed_disk: bool,
}

impl Sharing {
    /// The length of a chunk's first run.
    pub(super) fn first_run(chunk: usize) -> usize {
        if chunk < SHORTEST.1 { chunk } else { SHORTEST.0 }
    }

    /// The length of the run after one of `last` queries, of which so many are `left`.
    pub(super) fn next_run(self, last: usize, left: usize) -> usize {
        if self.needed_disk || self.visits < 2 * self.fetches {
            return left;
        }
        let wanted = last as u64 * VISITS_PER_FETCH * self.fetches / self.visits.max(1);
        (wanted as usize).max(SHORTEST.0).min(left)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_stay_short_only_while_queries_share_leaves_that_are_in_memory() {
        let next = |visits, needed_disk| {
            Sharing { visits, fetches: 1_000, needed_disk }.next_run(128, 6_000)
        };
        assert_eq!([40_000, 4_000, 1_200].map(|visits| next(visits, false)), [128, 512, 6_000]);
        assert_eq!(next(40_000, true), 6_000);
        assert_eq!(Sharing::default().next_run(128, 5), 5);
    }
}
