//! Gathers the lines of earlier results into a list of neighbours for each query.

use std::collections::{BTreeMap, HashMap};

use dblsh_common::{Error, IdKind, Ids, Result, TextIds};

use super::source::{Batch, Source, place};

/// Query numbers and ranks are read as `f32`s, which are exact below this.
const MAX_QUERIES: f32 = (1 << f32::MANTISSA_DIGITS) as f32;

/// How many queries without neighbours a result file may skip, beyond one for each query it has.
const MAX_SKIPPED_QUERIES: usize = 1 << 20;

/// The vectors of `neighbours` are the pairs of query and rank.
pub(super) fn by_row(mut neighbours: Box<dyn Source>, kind: IdKind) -> Result<Vec<Ids>> {
    let mut lists = BTreeMap::<usize, Ids>::new();
    while let Some(batch) = neighbours.next_batch(usize::MAX)? {
        let pairs = batch.vectors.to_f32();
        for (at, &[query, rank]) in pairs.as_chunks().0.iter().enumerate() {
            let added = if (0.0..MAX_QUERIES).contains(&query) && query.fract() == 0.0 {
                let list = lists.entry(query as usize).or_insert_with(|| none(kind));
                add(list, (&query, rank), &batch, at)
            } else {
                Err(format!("the query {query} is no whole number below {MAX_QUERIES}"))
            };
            added.map_err(|cause| locate(cause, &*neighbours, batch.first_row + at as u64))?;
        }
    }
    let queries = lists.last_key_value().map_or(0, |(last, _)| last + 1);
    if queries > 2 * lists.len() + MAX_SKIPPED_QUERIES {
        return Err(Error::invalid(format!(
            "it answers only {} of {queries} queries",
            lists.len()
        )));
    }
    Ok((0..queries).map(|query| lists.remove(&query).unwrap_or_else(|| none(kind))).collect())
}

/// The vectors of `neighbours` are the ranks. `queries` is the same file, with the column `query`
/// as its text ids.
pub(super) fn by_query(
    mut neighbours: Box<dyn Source>,
    mut queries: Box<dyn Source>,
    kind: IdKind,
) -> Result<HashMap<String, Ids>> {
    let mut lists = HashMap::<String, Ids>::new();
    let (mut names, mut used) = (TextIds::default(), 0);
    while let Some(batch) = neighbours.next_batch(usize::MAX)? {
        for (at, rank) in batch.vectors.to_f32().into_iter().enumerate() {
            while used == names.len() {
                let more = queries.next_batch(usize::MAX)?.and_then(|batch| batch.text_ids);
                (names, used) = (more.ok_or_else(|| Error::invalid("it has changed"))?, 0);
            }
            let query = names.get(used);
            used += 1;
            let list = lists.entry(query.to_owned()).or_insert_with(|| none(kind));
            add(list, (&query, rank), &batch, at)
                .map_err(|cause| locate(cause, &*neighbours, batch.first_row + at as u64))?;
        }
    }
    Ok(lists)
}

fn none(kind: IdKind) -> Ids {
    match kind {
        IdKind::Number => Ids::Numbers(Vec::new()),
        IdKind::Text => Ids::Texts(TextIds::default()),
    }
}

/// Adds the id of the batch's row `at` to its query's list.
fn add(
    list: &mut Ids,
    (query, rank): (&dyn ToString, f32),
    batch: &Batch,
    at: usize,
) -> Result<(), String> {
    if rank != list.len() as f32 {
        let query = query.to_string();
        let (query, due) = (query.escape_debug(), list.len());
        return Err(format!("query {query} has rank {rank} where {due} is due"));
    }
    match (list, &batch.ids, &batch.text_ids) {
        (Ids::Numbers(list), Some(ids), _) => list.push(ids[at]),
        (Ids::Texts(list), _, Some(ids)) => list.push(ids.get(at)),
        _ => return Err("the id is missing".to_owned()),
    }
    Ok(())
}

fn locate(cause: String, source: &dyn Source, row: u64) -> Error {
    Error::invalid(cause).context(place(row, source.line(row)))
}
