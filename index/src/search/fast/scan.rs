//! Estimating distances from the codes of the chosen leaves.

use super::choose::Choice;
use super::prepare::Prepared;
use super::tier::{Part, Tier};
use crate::bitmap::low_bits;
use crate::directory::Ranking;
use crate::kernels::{BLOCK_ROWS, Candidates, CodeBlocks, Visit, prefetch};

pub(super) struct Scanner<'a> {
    tier: &'a Tier<'a>,
    prepared: &'a Prepared,
    /// How many of RaBitQ's standard errors are taken off each estimate.
    standard_errors: f32,
    error_variance: f32,
    live: Vec<u64>,
    visits: Vec<Visit>,
    /// The leaves scanned so far, counted for each query and for all together.
    pub(super) visited: u64,
    pub(super) fetched: u64,
}

impl<'a> Scanner<'a> {
    pub(super) fn new(tier: &'a Tier<'a>, prepared: &'a Prepared, standard_errors: f32) -> Self {
        let (error_variance, live, visits) = (tier.rotation().error_variance(), vec![], vec![]);
        Self {
            tier,
            prepared,
            standard_errors,
            error_variance,
            live,
            visits,
            visited: 0,
            fetched: 0,
        }
    }

    /// Scans the leaves one by one, each for all its queries, so that a leaf is fetched from memory
    /// once. Returns how many codes that read.
    pub(super) fn scan_all(&mut self, choices: &[Choice], found: &mut [Candidates]) -> u64 {
        let sorted = by_leaf(choices, self.tier.leaves());
        let (mut runs, mut scanned) =
            (sorted.chunk_by(|left, right| left.leaf == right.leaf).peekable(), 0);
        while let Some(run) = runs.next() {
            if let Some(leaf) = runs.peek().map(|next| next[0].leaf as usize) {
                let part = self.tier.part_of_leaf(leaf);
                prefetch(part.sealed.blocks(leaf - part.leaves.start));
            }
            scanned += self.scan(self.tier.part_of_leaf(run[0].leaf as usize), run, found);
            self.visited += run.len() as u64;
            self.fetched += 1;
        }
        scanned
    }

    /// Scans one leaf, which all the choices name.
    pub(super) fn scan(
        &mut self,
        part: &Part<'_>,
        choices: &[Choice],
        found: &mut [Candidates],
    ) -> u64 {
        let (leaf, tables) = (choices[0].leaf as usize, &self.prepared.tables[part.frame]);
        let positions = part.positions(leaf);
        let live =
            |first: usize| !part.segment.deleted.bits_from(first) & low_bits(positions.end - first);
        self.live.clear();
        self.live.extend(positions.clone().step_by(BLOCK_ROWS).map(live));
        if self.live.iter().all(|&bits| bits == 0) {
            return 0;
        }
        // A code errs in proportion to the query's offset from the centre, or to its direction.
        let (per_score, constant) = match self.tier.ranking() {
            Ranking::Product => (0.0, self.error_variance),
            _ => (self.error_variance / part.unit, 0.0),
        };
        let visit = |&Choice { query, score, .. }: &Choice| {
            let rounding = tables[query as usize].rounding_variance();
            let error = (per_score * score.max(0.0) + constant + rounding).min(f32::MAX).sqrt();
            Visit { query, distance: score, margin: self.standard_errors * error }
        };
        self.visits.clear();
        self.visits.extend(choices.iter().map(visit));
        let blocks = CodeBlocks {
            blocks: part.sealed.blocks(leaf - part.leaves.start),
            bits: part.sealed.code_bits(),
            live: &self.live,
            first: part.rows.start + positions.start as u32,
            unit: part.unit,
        };
        self.tier.kernel().scan(&blocks, &self.visits, tables, found);
        (positions.len() * choices.len()) as u64
    }
}

/// Sorts by leaf, and keeps the order of each leaf's queries. A few choices must not cost a pass
/// over all leaves.
fn by_leaf(choices: &[Choice], leaves: usize) -> Vec<Choice> {
    let mut sorted = choices.to_vec();
    if choices.len() < leaves / 16 {
        sorted.sort_by_key(|choice| choice.leaf);
        return sorted;
    }
    let mut starts = vec![0u32; leaves + 1];
    choices.iter().for_each(|choice| starts[choice.leaf as usize + 1] += 1);
    (1..starts.len()).for_each(|leaf| starts[leaf] += starts[leaf - 1]);
    for &choice in choices {
        let next = &mut starts[choice.leaf as usize];
        sorted[*next as usize] = choice;
        *next += 1;
    }
    sorted
}
