//! Merging the shards' answers.

use std::collections::HashMap;

use dblsh_common::{
    Error, ErrorCode, Filter, IdKind, IndexSettings, Neighbour, Payloads, Result, SearchOptions,
    TextIds, Vectors, limits,
};
use dblsh_index::{Answers, Hits};

use crate::Matches;

/// A neighbour, and where a shard's reply has the rest of it.
#[derive(Clone, Copy)]
struct Entry<'a> {
    neighbour: Neighbour,
    /// Empty unless the shard has sent text ids.
    text_id: &'a str,
    shard: &'a Hits,
    /// Its place among all of the shard's neighbours.
    row: usize,
}

impl<'a> Entry<'a> {
    fn group(&self) -> &'a str {
        if self.shard.groups.is_empty() { "" } else { self.shard.groups.get(self.row) }
    }

    fn payload(&self) -> Option<&'a str> {
        let by_id = || self.shard.payloads_by_id.get(&self.neighbour.id).map(String::as_str);
        self.shard.payloads_in_order.get(self.row).or_else(by_id)
    }

    fn vector(&self) -> &'a [u8] {
        self.shard.vectors.as_ref().map_or(&[], |vectors| vectors.row(self.row))
    }
}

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

/// [`merge`], with all that the shards have sent about the neighbours. Under `group_by`, it keeps the k
/// nearest groups.
pub(crate) fn merge_with_details(
    queries: usize,
    (settings, options): (&IndexSettings, &SearchOptions),
    shards: &[Hits],
) -> Result<Matches> {
    let (mut merged, are_text) = (Matches::default(), settings.ids == IdKind::Text);
    shards.iter().for_each(|shard| merged.answers.work += shard.answers.work);
    let (mut starts, mut best, mut payload_bytes) = (vec![0; shards.len()], Vec::new(), 0);
    for query in 0..queries {
        best.clear();
        for (shard, start) in shards.iter().zip(&mut starts) {
            let found = &shard.answers.neighbours[query];
            let entry = |(&neighbour, row)| {
                let text_id = shard.text_ids.as_ref().map_or("", |ids| ids.get(row));
                Entry { neighbour, text_id, shard, row }
            };
            best.extend(found.iter().zip(*start..).map(entry));
            *start += found.len();
        }
        if shards.len() > 1 || options.group_by.is_some() {
            // Each shard's part is mostly sorted, which this sort makes use of.
            best.sort_by(|left, right| {
                let rest = |it: &Entry<'_>| {
                    (it.text_id, it.neighbour.id, it.group()).cmp(&(
                        right.text_id,
                        right.neighbour.id,
                        right.group(),
                    ))
                };
                left.neighbour
                    .distance
                    .total_cmp(&right.neighbour.distance)
                    .then_with(|| rest(left))
            });
        }
        if options.group_by.is_some() {
            best = by_group(&best, options.k, options.group_size);
            merged.groups.push(best.iter().map(Entry::group).collect());
        }
        best.truncate(options.rows_per_query());
        merged.answers.neighbours.push(best.iter().map(|it| it.neighbour).collect());
        if are_text {
            let mut ids =
                TextIds::with_capacity(best.len(), best.iter().map(|it| it.text_id.len()).sum());
            best.iter().for_each(|it| ids.push(it.text_id));
            merged.text_ids.push(ids);
        }
        if options.with_vector {
            let bytes = Vec::from_iter(best.iter().map(Entry::vector)).concat();
            merged.vectors.push(Vectors::new(settings.dtype, settings.dim, bytes)?);
        }
        if options.with_payload {
            // One payload may be in every answer, so they are counted before they are copied.
            payload_bytes += best.iter().filter_map(Entry::payload).map(str::len).sum::<usize>();
            if payload_bytes > limits::MAX_ANSWER_BYTES {
                return Err(Error::new(ErrorCode::TooLarge, "the payloads found are too large"));
            }
            let whole: Payloads = best.iter().map(Entry::payload).collect();
            let fields = &options.payload_fields;
            merged.payloads.push(if fields.is_empty() { whole } else { whole.only(fields) });
        }
    }
    Ok(merged)
}

/// The first `size` entries of each of the first `k` groups, group after group.
fn by_group<'a>(sorted: &[Entry<'a>], k: usize, size: usize) -> Vec<Entry<'a>> {
    let (mut groups, mut ranks) = (Vec::<Vec<Entry<'a>>>::new(), HashMap::new());
    for entry in sorted {
        let rank = *ranks.entry(entry.group()).or_insert(groups.len());
        if rank == groups.len() && rank < k {
            groups.push(Vec::new());
        }
        groups
            .get_mut(rank)
            .filter(|group| group.len() < size)
            .into_iter()
            .for_each(|it| it.push(*entry));
    }
    groups.concat()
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

/// [`warnings`] for a request whose `setting` names one `field` beside those of its filters.
pub(crate) fn warnings_beside(
    absent_fields: &[String],
    setting: &str,
    field: Option<&str>,
) -> Vec<String> {
    let warning = |absent: &String| match field == Some(absent) {
        true => format!("the setting {setting} names the field {absent:?}, which no row has"),
        false => Filter::warning_of_absent(absent),
    };
    let mut sentences = Vec::from_iter(absent_fields.iter().map(warning));
    sentences.sort_unstable();
    sentences.dedup();
    sentences
}
