//! Reads ground truth: the ids of each query's true neighbours.

use std::collections::HashMap;
use std::path::Path;

use dblsh_common::{Error, IdKind, Ids, PointId, Result, RowError, TextIds};

use super::arrays::{self, Arrays};
use super::dispatch::{self, Opener};
use super::element::Number;
use super::hdf5::Hdf5;
use super::input::{Input, is_standard_input};
use super::matrix::{Matrix, OneAxis};
use super::npz::Npz;
use super::options::{IdChoice, ReadOptions};
use super::source::{Opened, Source};
use super::{bin, json, npy, parquet, text, truth_results, vecs};
use crate::ending::Ending;

/// What a file of ground truth holds, before its rows are read.
enum Table {
    /// A row of ids for each query, and the value that pads it.
    Array(Matrix, i128),
    /// A row for each neighbour.
    Results(Box<dyn Source>),
}

const FORMATS: &[(&str, Opener<Table>)] = &[
    (".ivecs", |input, _| array(vecs::open(input, Number::I32)?, -1)),
    (".npy", |input, _| array(npy::open(input)?, -1)),
    (".ibin", |input, _| big_ann(input)),
    (".bin", |input, _| big_ann(input)),
    (".hdf5", |input, _| neighbors(&Hdf5::open(input)?)),
    (".h5", |input, _| neighbors(&Hdf5::open(input)?)),
    (".npz", |input, _| neighbors(&Npz::open(input)?)),
    (".csv", |input, options| results(text::open(input, options))),
    (".parquet", |input, options| results(parquet::open(input, options))),
    (".jsonl", |input, options| results(json::open(input, options))),
];

/// The true neighbours of some queries, nearest first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GroundTruth {
    /// A list for each row of the file of queries.
    ByRow(Vec<Ids>),
    /// A list for each value in the column `query` of earlier results, which may be ids or row
    /// numbers.
    ByQuery(HashMap<String, Ids>),
}

impl GroundTruth {
    /// Reads neighbours whose ids are of the given kind; as text, a number becomes its digits.
    /// Only results give [`Self::ByQuery`], and only with `query_ids`.
    pub fn read(path: &Path, ids: IdKind, query_ids: bool) -> Result<Self> {
        let columns = if query_ids && !is_standard_input(path) { "rank" } else { "query,rank" };
        match open(path, ("id", ids.into()), columns)? {
            Table::Array(matrix, padding) => id_lists(matrix, padding, ids).map(Self::ByRow),
            Table::Results(neighbours) if columns == "rank" => {
                let Table::Results(queries) = open(path, ("query", IdChoice::Text), columns)?
                else {
                    return Err(Error::invalid("it has changed").context(path.display()));
                };
                truth_results::by_query(neighbours, queries, ids).map(Self::ByQuery)
            }
            Table::Results(neighbours) => truth_results::by_row(neighbours, ids).map(Self::ByRow),
        }
        .map_err(|error| error.context(dispatch::name_of(path)))
    }
}

/// Reads one list of ids for each query, nearest first, without the padding of -1.
pub fn read_truth(path: &Path) -> Result<Vec<Vec<PointId>>> {
    let GroundTruth::ByRow(lists) = GroundTruth::read(path, IdKind::Number, false)? else {
        unreachable!("queries go by row");
    };
    let numbers = |ids| match ids {
        Ids::Numbers(ids) => ids,
        Ids::Texts(_) => unreachable!("ids are read as numbers"),
    };
    Ok(lists.into_iter().map(numbers).collect())
}

/// Whether a file starts as the results of a search do.
pub fn holds_results(path: &Path) -> bool {
    Ending::of_output(path).is(".trec") || open(path, ("id", IdChoice::Text), "rank").is_ok()
}

/// Results are read as a table whose "vectors" are the columns of numbers that are wanted.
fn open(path: &Path, (id_column, ids): (&str, IdChoice), numbers: &str) -> Result<Table> {
    let options = ReadOptions {
        id_column: Some(id_column.to_owned()),
        ids,
        vector_column: Some(numbers.to_owned()),
        ..ReadOptions::default()
    };
    dispatch::open(path, &options, "ground truth", FORMATS)
}

/// These ids are unsigned, so -1 reads as the largest of them.
fn big_ann(input: Input) -> Result<Table> {
    array(bin::open_truth(input)?, u32::MAX.into())
}

fn neighbors(arrays: &dyn Arrays) -> Result<Table> {
    array(arrays::named(arrays, "neighbors", OneAxis::Row)?, -1)
}

fn results(opened: Result<Opened>) -> Result<Table> {
    let opened = opened.map_err(|error| error.context("as results with query, rank and id"))?;
    Ok(Table::Results(opened.source))
}

fn array(matrix: Matrix, padding: i128) -> Result<Table> {
    if matrix.element().number.is_float() {
        return Err(Error::invalid("it holds floats, but ground truth is a table of integer ids"));
    }
    Ok(Table::Array(matrix, padding))
}

fn id_lists(mut matrix: Matrix, padding: i128, kind: IdKind) -> Result<Vec<Ids>> {
    let (element, mut lists) = (matrix.element(), Vec::new());
    while let Some(block) = matrix.next_block(usize::MAX)? {
        for (row, bytes) in (block.first_row..).zip(block.rows()) {
            let ids = element.integers(bytes).enumerate().filter(|&(_, id)| id != padding);
            let ids = ids.map(|(column, id)| {
                u64::try_from(id).map(PointId).map_err(|_| RowError {
                    row,
                    cause: format!("the id {id} in column {column} is negative; only -1 pads"),
                })
            });
            let ids: Vec<PointId> = ids.collect::<Result<_, _>>()?;
            lists.push(match kind {
                IdKind::Number => ids.into(),
                IdKind::Text => as_digits(ids.iter().map(|id| id.0)).into(),
            });
        }
    }
    Ok(lists)
}

/// Numbers as the text ids that stand for them.
pub fn as_digits(numbers: impl IntoIterator<Item = u64>) -> TextIds {
    let (mut ids, mut digits) = (TextIds::default(), itoa::Buffer::new());
    numbers.into_iter().for_each(|number| ids.push(digits.format(number)));
    ids
}
