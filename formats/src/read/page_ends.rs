//! Reads the results of a search for where each query's page has ended.

use std::collections::HashMap;
use std::path::Path;

use dblsh_common::{Cursor, Error, Id, IdKind, Result};
use serde_json::Value;

use super::options::{IdChoice, ReadOptions};
use super::vectors::VectorReader;

/// The last neighbour for each value in the column `query`. The neighbours' ids are of the given kind.
pub fn read_page_ends(path: &Path, ids: IdKind) -> Result<HashMap<String, Cursor>> {
    // Results are read as a table whose "vectors" are the ranks. Distances and queries need all their digits.
    let open = |id_column: &str, ids: IdChoice, payload_columns: Vec<String>| {
        let (id_column, vector_column) = (Some(id_column.to_owned()), Some("rank".to_owned()));
        let options =
            ReadOptions { id_column, vector_column, ids, payload_columns, ..Default::default() };
        VectorReader::open_with(path, &options).map_err(|error| {
            Error::new(
                error.code(),
                format!("{error}; it is read as results with query, rank, id and distance"),
            )
        })
    };
    let mut neighbours = open("id", ids.into(), vec!["distance".to_owned()])?;
    let mut queries = open("query", IdChoice::Text, Vec::new())?;
    let (mut ends, mut names) = (HashMap::<String, (f32, Cursor)>::new(), Vec::new().into_iter());
    while let Some(batch) = neighbours.next_batch(usize::MAX)? {
        for ((at, rank), row) in
            batch.vectors.to_f32().into_iter().enumerate().zip(batch.row_numbers())
        {
            let refuse = |cause: &str| Error::invalid(cause).context(neighbours.locate(row));
            while names.len() == 0 {
                let more = queries.next_batch(usize::MAX)?.and_then(|batch| batch.text_ids);
                let more = more.ok_or_else(|| refuse("the query is missing"))?;
                names = Vec::from_iter(more.iter().map(str::to_owned)).into_iter();
            }
            let id = match (&batch.text_ids, &batch.ids) {
                (Some(ids), _) => Id::Text(ids.get(at).to_owned()),
                (_, Some(ids)) => Id::Number(ids[at]),
                _ => return Err(refuse("the id is missing")),
            };
            let distance = distance(batch.payloads.get(at))
                .ok_or_else(|| refuse("the distance is no number"))?;
            let last = (rank, Cursor { id, distance });
            let end = ends.entry(names.next().unwrap_or_default()).or_insert_with(|| last.clone());
            if rank > end.0 {
                *end = last;
            }
        }
    }
    Ok(ends.into_iter().map(|(query, (_, cursor))| (query, cursor)).collect())
}

/// A text table gives it as a string.
fn distance(payload: Option<&str>) -> Option<f64> {
    let distance = match &serde_json::from_str::<Value>(payload?).ok()?["distance"] {
        Value::String(text) => text.trim().parse().ok(),
        other => other.as_f64(),
    };
    distance.filter(|it: &f64| it.is_finite())
}
