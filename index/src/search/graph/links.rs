//! A graph's edges in both directions.

use rayon::prelude::*;

use super::Edge;
use crate::kernels::prefetch;

/// A row's links at most, and how many of those may be its own edges.
pub(super) const LINKS: usize = 48;
const OWN: usize = 16;
/// Marks a link that no round has followed yet. The other bits are the row that it leads to.
const NEW: u32 = 1 << 31;
pub(super) const MOST_ROWS: usize = NEW as usize;
pub(super) const ROW_BYTES: usize = size_of::<[u32; LINKS]>() + 1;

pub(super) struct Links {
    links: Vec<[u32; LINKS]>,
    counts: Vec<u8>,
    /// How many of each row's links are its own edges.
    own: usize,
}

impl Links {
    pub(super) fn new(edges: &[Edge], k: usize) -> Self {
        let own = k.min(OWN);
        let forward = |edges: &[Edge]| {
            let link = |edge: &Edge| edge.row | if edge.is_new { NEW } else { 0 };
            std::array::from_fn(|at| edges[..own].get(at).map_or(0, link))
        };
        let mut links: Vec<[u32; LINKS]> = edges.par_chunks(k).map(forward).collect();
        let mut counts = vec![own as u8; links.len()];
        // Each thread adds the reverse links of its own share of the rows.
        let share = links.len().div_ceil(rayon::current_num_threads());
        let shares = links.par_chunks_mut(share).zip(counts.par_chunks_mut(share));
        shares.enumerate().for_each(|(number, (links, counts))| {
            for (from, edges) in (0..).zip(edges.chunks(k)) {
                for edge in &edges[..own] {
                    let to = (edge.row as usize).wrapping_sub(number * share);
                    if let Some(count) = counts.get_mut(to).filter(|it| usize::from(**it) < LINKS)
                        && !links[to][..own].iter().fold(false, |is, it| is | (it & !NEW == from))
                    {
                        links[to][usize::from(*count)] = from | if edge.is_new { NEW } else { 0 };
                        *count += 1;
                    }
                }
            }
        });
        Self { links, counts, own }
    }

    /// The rows that a row has a link with, its own edges first, and whether each link is new.
    pub(super) fn of(&self, row: usize) -> impl Iterator<Item = (u32, bool)> {
        self.links[row][..self.counts[row].into()].iter().map(|link| (link & !NEW, link & NEW != 0))
    }

    pub(super) fn prefetch(&self, row: u32) {
        prefetch(bytemuck::cast_slice(&self.links[row as usize][..OWN]));
    }

    /// The rows that a row's first edges lead to.
    pub(super) fn own(&self, row: u32) -> impl Iterator<Item = u32> {
        self.links[row as usize][..self.own].iter().map(|link| link & !NEW)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_has_its_own_edges_and_those_that_lead_to_it_once_each() {
        let edge = |(row, is_new)| Edge { distance: 1.0, row, is_new };
        let links = Links::new(&[(1, false), (0, true), (1, true), (2, false)].map(edge), 1);
        assert_eq!(Vec::from_iter(links.of(1)), [(0, true), (2, true)]);
        assert_eq!(Vec::from_iter(links.of(2)), [(1, true), (3, false)]);
        assert_eq!(Vec::from_iter(links.own(1)), [0]);
    }
}
