//! The last stage: measuring the candidates on their stored vectors.

use super::tier::Tier;
use crate::kernels::{Candidates, PreparedQuery};
use crate::search::nearest::Nearest;

/// Measures all of each query's candidates, and returns how many there were. For vectors in memory,
/// that takes less time than working out which of them could be left out.
pub(super) fn verify(
    tier: &Tier<'_>,
    queries: &[PreparedQuery],
    candidates: &[Candidates],
    nearest: &mut [Nearest],
) -> u64 {
    let (mut rows, mut squares) = (Vec::new(), Vec::new());
    for ((query, own), nearest) in queries.iter().zip(candidates).zip(nearest) {
        rows.clear();
        rows.extend_from_slice(own.rows());
        if tier.parts.len() > 1 {
            rows.sort();
        }
        let mut rest = &mut rows[..];
        while let Some(&first) = rest.first() {
            let part = tier.part_of_row(first);
            let (positions, later) =
                rest.split_at_mut(rest.partition_point(|&row| row < part.rows.end));
            positions.iter_mut().for_each(|row| *row -= part.rows.start);
            squares.clear();
            tier.kernel().measure(&part.sealed.rows_at_random(), positions, query, &mut squares);
            nearest.offer_all(&squares, positions, part.sealed.ids());
            rest = later;
        }
    }
    candidates.iter().map(|own| own.rows().len() as u64).sum()
}
