//! Reads ground truth: the ids of each query's true neighbours.

use std::collections::BTreeMap;
use std::path::Path;

use dblsh_common::{Error, PointId, Result, RowError};

use super::arrays::{self, Arrays};
use super::dispatch::{self, Opener};
use super::element::Number;
use super::hdf5::Hdf5;
use super::input::Input;
use super::matrix::{Matrix, OneAxis};
use super::npz::Npz;
use super::options::ReadOptions;
use super::source::{Opened, place};
use super::{bin, json, npy, parquet, text, vecs};

type Truth = Vec<Vec<PointId>>;

const FORMATS: &[(&str, Opener<Truth>)] = &[
    (".ivecs", |input, _| id_lists(vecs::open(input, Number::I32)?, -1)),
    (".npy", |input, _| id_lists(npy::open(input)?, -1)),
    (".ibin", |input, _| big_ann(input)),
    (".bin", |input, _| big_ann(input)),
    (".hdf5", |input, _| neighbors(&Hdf5::open(input)?)),
    (".h5", |input, _| neighbors(&Hdf5::open(input)?)),
    (".npz", |input, _| neighbors(&Npz::open(input)?)),
    (".csv", |input, _| results(text::open, input)),
    (".parquet", |input, _| results(parquet::open, input)),
    (".jsonl", |input, _| results(json::open, input)),
];

/// Query numbers and ranks are read as `f32`s, which are exact below this.
const MAX_QUERIES: f32 = (1 << f32::MANTISSA_DIGITS) as f32;

/// How many queries without neighbours a result file may skip, beyond one for each query it has.
const MAX_SKIPPED_QUERIES: usize = 1 << 20;

/// Reads one list of ids for each query, nearest first, without the padding of -1.
pub fn read_truth(path: &Path) -> Result<Vec<Vec<PointId>>> {
    dispatch::open(path, &ReadOptions::default(), "ground truth", FORMATS)
}

/// These ids are unsigned, so -1 reads as the largest of them.
fn big_ann(input: Input) -> Result<Truth> {
    id_lists(bin::open_truth(input)?, u32::MAX.into())
}

fn neighbors(arrays: &dyn Arrays) -> Result<Truth> {
    id_lists(arrays::named(arrays, "neighbors", OneAxis::Row)?, -1)
}

/// Reads a result file, as a table whose vectors are the pairs of query and rank.
fn results(open: Opener<Opened>, input: Input) -> Result<Truth> {
    let options = ReadOptions {
        id_column: Some("id".to_owned()),
        vector_column: Some("query,rank".to_owned()),
        ..ReadOptions::default()
    };
    let opened = open(input, &options);
    let mut source =
        opened.map_err(|error| error.context("as results with query, rank and id"))?.source;
    let mut lists = BTreeMap::<usize, Vec<PointId>>::new();
    while let Some(batch) = source.next_batch(usize::MAX)? {
        let pairs = batch.vectors.to_f32();
        let neighbours = pairs.as_chunks().0.iter().zip(batch.ids.unwrap_or_default());
        for (row, (&[query, rank], id)) in (batch.first_row..).zip(neighbours) {
            let refuse = |cause| Err(Error::invalid(cause).context(place(row, source.line(row))));
            if !(0.0..MAX_QUERIES).contains(&query) || query.fract() != 0.0 {
                return refuse(format!("the query {query} is no whole number below {MAX_QUERIES}"));
            }
            let list = lists.entry(query as usize).or_default();
            if rank != list.len() as f32 {
                return refuse(format!(
                    "query {query} has rank {rank} where {} is due",
                    list.len()
                ));
            }
            list.push(id);
        }
    }
    let queries = lists.last_key_value().map_or(0, |(last, _)| last + 1);
    if queries > 2 * lists.len() + MAX_SKIPPED_QUERIES {
        return Err(Error::invalid(format!(
            "it answers only {} of {queries} queries",
            lists.len()
        )));
    }
    Ok((0..queries).map(|query| lists.remove(&query).unwrap_or_default()).collect())
}

fn id_lists(mut matrix: Matrix, padding: i128) -> Result<Truth> {
    let element = matrix.element();
    if element.number.is_float() {
        return Err(Error::invalid("it holds floats, but ground truth is a table of integer ids"));
    }
    let mut lists = Vec::new();
    while let Some(block) = matrix.next_block(usize::MAX)? {
        for (row, bytes) in (block.first_row..).zip(block.rows()) {
            let ids = element.integers(bytes).enumerate().filter(|&(_, id)| id != padding);
            let ids = ids.map(|(column, id)| {
                u64::try_from(id).map(PointId).map_err(|_| RowError {
                    row,
                    cause: format!("the id {id} in column {column} is negative; only -1 pads"),
                })
            });
            lists.push(ids.collect::<Result<_, _>>()?);
        }
    }
    Ok(lists)
}
