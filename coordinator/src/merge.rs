//! Merging the shards' answers.

use dblsh_common::Neighbour;
use dblsh_index::Answers;

/// For each of `queries` queries, the `k` first of all shards' neighbours by (distance, id).
pub(crate) fn merge(queries: usize, k: usize, shards: Vec<Answers>) -> Answers {
    let mut merged = Answers { neighbours: vec![Vec::new(); queries], ..Answers::default() };
    for shard in shards {
        merged.work += shard.work;
        for (best, found) in merged.neighbours.iter_mut().zip(shard.neighbours) {
            *best = if best.is_empty() { found } else { merge_two(k, best, &found) };
        }
    }
    merged
}

fn merge_two<'a>(
    k: usize,
    mut left: &'a [Neighbour],
    mut right: &'a [Neighbour],
) -> Vec<Neighbour> {
    let mut merged = Vec::with_capacity(k.min(left.len() + right.len()));
    while merged.len() < k {
        let side = match (left.first(), right.first()) {
            (None, None) => break,
            (Some(first), Some(second)) if second.order(first).is_lt() => &mut right,
            (Some(_), _) => &mut left,
            (None, Some(_)) => &mut right,
        };
        merged.extend(side.split_off_first());
    }
    merged
}
