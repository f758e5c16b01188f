//! Merging the shards' answers.

use std::ops::Range;

use dblsh_common::{Error, Filter, IndexSettings, Neighbour, Payloads, Result, TextIds, Vectors};
use dblsh_index::{Answers, Hits};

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

/// [`merge`] for ids that are text, which each shard has sent. Also returns each query's ids and, if
/// they are wanted, its payloads.
pub(crate) fn merge_by_text(
    (queries, k): (usize, usize),
    shards: &[Hits],
    payloads_are_wanted: bool,
) -> (Answers, Vec<TextIds>, Vec<Payloads>) {
    let (mut merged, mut text_ids, mut payloads) = (Answers::default(), Vec::new(), Vec::new());
    shards.iter().for_each(|shard| merged.work += shard.answers.work);
    // Where each shard has its answer to a query, among all of its neighbours.
    let mut spans: Vec<Range<usize>> = vec![0..0; shards.len()];
    let mut best: Vec<(Neighbour, &str, Option<&str>)> = Vec::new();
    for query in 0..queries {
        best.clear();
        for (shard, span) in shards.iter().zip(&mut spans) {
            let (found, Some(ids)) = (&shard.answers.neighbours[query], &shard.text_ids) else {
                continue;
            };
            *span = span.end..span.end + found.len();
            let entry = |(&it, row)| (it, ids.get(row), shard.payloads_in_order.get(row));
            best.extend(found.iter().zip(span.clone()).map(entry));
        }
        if shards.len() > 1 {
            // Each shard's part is sorted, which this sort makes use of.
            best.sort_by(|left, right| {
                left.0.distance.total_cmp(&right.0.distance).then_with(|| left.1.cmp(right.1))
            });
            best.truncate(k);
        }
        merged.neighbours.push(best.iter().map(|entry| entry.0).collect());
        let mut ids = TextIds::with_capacity(best.len(), best.iter().map(|it| it.1.len()).sum());
        best.iter().for_each(|entry| ids.push(entry.1));
        text_ids.push(ids);
        payloads.extend(payloads_are_wanted.then(|| best.iter().map(|entry| entry.2).collect()));
    }
    (merged, text_ids, payloads)
}

/// Puts together the vectors that each shard has read for its rows of a list of ids.
pub(crate) fn vectors_in_order(
    settings: &IndexSettings,
    parts: &[(&[usize], Vectors)],
) -> Result<Vectors> {
    let row_bytes = settings.row_bytes();
    let mut all = vec![0; parts.iter().map(|part| part.0.len()).sum::<usize>() * row_bytes];
    for (rows, vectors) in parts {
        if vectors.as_bytes().len() != rows.len() * row_bytes {
            return Err(Error::internal("a shard has sent other vectors than it was asked for"));
        }
        for (at, row) in rows.iter().enumerate() {
            all[row * row_bytes..][..row_bytes].copy_from_slice(vectors.row(at));
        }
    }
    Vectors::new(settings.dtype, settings.dim, all)
}

/// The fields that are absent from each of some shards, if there are any shards.
pub(crate) fn absent_from_all<'a>(mut shards: impl Iterator<Item = &'a [String]>) -> Vec<String> {
    let mut fields = shards.next().unwrap_or_default().to_vec();
    shards.for_each(|absent| fields.retain(|field| absent.contains(field)));
    fields
}

pub(crate) fn warnings(absent_fields: &[String]) -> Vec<String> {
    absent_fields.iter().map(|field| Filter::warning_of_absent(field)).collect()
}
