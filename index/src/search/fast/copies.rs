//! Finding a query's own copy among the stored rows, in whichever leaf it lies.

use dblsh_common::{Metric, Vectors};

use crate::ShardIndex;
use crate::kernels::PreparedQuery;
use crate::search::nearest::Nearest;
use crate::segment::vector_table;

/// Offers each query a live row that has its very bytes, if there is one. Under `dot`, that is no
/// better a row than any other. The queries are the `vectors` from `first` on.
pub(super) fn offer(
    shard: &ShardIndex,
    (vectors, first): (&Vectors, usize),
    queries: &[PreparedQuery],
    nearest: &mut [Nearest],
) {
    let settings = shard.family.settings();
    if settings.metric == Metric::Dot {
        return;
    }
    let as_stored =
        |row: usize| vectors.slice(first + row..first + row + 1).convert(settings.dtype).ok();
    let hash = |row: usize| match vectors.dtype() == settings.dtype {
        true => Some(vector_table::hash(vectors.row(first + row))),
        false => as_stored(row).map(|stored| vector_table::hash(stored.row(0))),
    };
    let hashes: Vec<(usize, u32)> =
        (0..queries.len()).filter_map(|row| Some((row, hash(row)?))).collect();
    let (mut is_found, mut squares) = (vec![false; queries.len()], Vec::new());
    for segment in &shard.segments {
        let Some(sealed) = segment.sealed() else { continue };
        let rows = sealed.rows_at_random();
        for &(query, hash) in &hashes {
            let is_copy = |&position: &usize| {
                !segment.deleted.contains(position)
                    && as_stored(query).is_some_and(|stored| stored.row(0) == rows.row(position))
            };
            if !is_found[query]
                && let Some(position) = sealed.positions_of_hash(hash).find(is_copy)
            {
                is_found[query] = true;
                squares.clear();
                let kernel = shard.family.kernel();
                kernel.measure(&rows, &[position as u32], &queries[query], &mut squares);
                nearest[query].offer_if_new(squares[0], segment.labels().get(position));
            }
        }
    }
}
