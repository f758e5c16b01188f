//! A graph's edges in both directions, and the rows that two of them lead to.

use rayon::prelude::*;

use super::Edge;
use crate::kernels::prefetch;

/// A row's links at most, of which up to half are its own edges. A round's work grows with the square.
const LINKS: usize = 32;
/// Marks a link that no round has followed yet. The other bits are the row that it leads to.
const NEW: u32 = 1 << 31;
pub(super) const MOST_ROWS: usize = NEW as usize;
pub(super) const ROW_BYTES: usize = size_of::<[u32; LINKS]>() + 1;

pub(super) struct Links {
    links: Vec<[u32; LINKS]>,
    counts: Vec<u8>,
}

impl Links {
    pub(super) fn new(edges: &[Edge], k: usize) -> Self {
        let own = k.min(LINKS / 2);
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
        Self { links, counts }
    }

    fn of(&self, row: usize) -> &[u32] {
        &self.links[row][..self.counts[row].into()]
    }
}

/// One thread's memory for listing a row's candidates.
pub(super) struct Gatherer {
    /// A bit for each row. All are clear between two calls.
    seen: Vec<u64>,
    rows: Vec<u32>,
}

impl Gatherer {
    pub(super) fn new(rows: usize) -> Self {
        Self { seen: vec![0; rows.div_ceil(64)], rows: Vec::new() }
    }

    /// The rows that one or two links lead to, if any of those is new. Each comes once, and none is `row`
    /// or among its `own` neighbours.
    pub(super) fn gather(&mut self, links: &Links, row: usize, own: &[Edge]) -> &[u32] {
        self.rows.resize(own.len() + 2 + LINKS * (LINKS + 1), 0);
        let (seen, rows, mut len) = (&mut self.seen[..], &mut self.rows[..], 0);
        let mut add = |link: u32| {
            let (row, is_new) = (link & !NEW, u64::from(link >> 31));
            let word = &mut seen[row as usize / 64];
            rows[len] = row;
            len += (is_new & !(*word >> (row % 64))) as usize;
            *word |= is_new << (row % 64);
        };
        own.iter().map(|edge| edge.row).chain([row as u32]).for_each(|known| add(known | NEW));
        for &first in links.of(row) {
            prefetch(bytemuck::cast_slice(&links.links[(first & !NEW) as usize]));
        }
        for &first in links.of(row) {
            add(first);
            links.of((first & !NEW) as usize).iter().for_each(|second| add(second | first & NEW));
        }
        rows[..len].iter().for_each(|&row| seen[row as usize / 64] = 0);
        &rows[own.len() + 1..len]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn candidates_are_two_links_away_in_either_direction_and_need_a_new_one() {
        // A chain: each row's one edge leads to the next, and the last leads back.
        let chain = |new: &[u32]| {
            let edge = |from| Edge { distance: 1.0, row: from + 1, is_new: new.contains(&from) };
            Vec::from_iter((0..6).map(edge).chain([Edge { row: 5, ..edge(6) }]))
        };
        let mut gatherer = Gatherer::new(7);
        let mut of_row_3 = |edges: Vec<Edge>| {
            let mut rows = gatherer.gather(&Links::new(&edges, 1), 3, &edges[3..4]).to_vec();
            rows.sort_unstable();
            rows
        };
        assert_eq!(of_row_3(chain(&[0, 1, 2, 3, 4, 5, 6])), [1, 2, 5]);
        assert_eq!(of_row_3(chain(&[1])), [1]);
        assert_eq!(of_row_3(chain(&[0, 5])), [0; 0]);
    }
}
