//! The third stage: estimating distances from the codes of the chosen leaves.

use super::choose::{Choice, Chosen};
use super::prepare::Prepared;
use super::tier::{Part, Tier};
use crate::bitmap::low_bits;
use crate::kernels::{BLOCK_ROWS, Candidates, CodeBlocks, Visit, prefetch};
use crate::search::Work;

/// Each query's rows with the best estimates, as many as its budget.
pub(super) fn scan(
    tier: &Tier<'_>,
    prepared: &Prepared,
    chosen: &Chosen,
    work: &mut Work,
) -> Vec<Candidates> {
    let mut found: Vec<Candidates> =
        chosen.budgets.iter().map(|&budget| Candidates::new(budget, f32::INFINITY)).collect();
    let mut scanner = Scanner::new(tier, prepared);
    work.scanned += scanner.scan_all(&chosen.rounds[0], &mut found);
    found
        .iter_mut()
        .zip(&chosen.budgets)
        .for_each(|(found, budget)| tier.kernel().trim(found, budget / 8));
    work.scanned += scanner.scan_all(&chosen.rounds[1], &mut found);
    found.iter_mut().for_each(|found| tier.kernel().trim(found, 0));
    found
}

pub(super) struct Scanner<'a> {
    tier: &'a Tier<'a>,
    prepared: &'a Prepared,
    /// Whether rows that are deleted or filtered out are scanned too.
    pub(super) with_hidden: bool,
    live: Vec<u64>,
    visits: Vec<Visit>,
}

impl<'a> Scanner<'a> {
    pub(super) fn new(tier: &'a Tier<'a>, prepared: &'a Prepared) -> Self {
        Self { tier, prepared, with_hidden: false, live: Vec::new(), visits: Vec::new() }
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
        let hidden =
            |first| if self.with_hidden { 0 } else { part.segment.deleted.bits_from(first) };
        let live = |first: usize| !hidden(first) & low_bits(positions.end - first);
        self.live.clear();
        self.live.extend(positions.clone().step_by(BLOCK_ROWS).map(live));
        let visit = |&Choice { query, score, .. }: &Choice| Visit { query, distance: score };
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
