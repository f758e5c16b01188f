//! Reads ground truth: the ids of each query's true neighbours.

use std::path::Path;

use dblsh_common::{Error, PointId, Result, RowError};

use super::element::Number;
use super::input::{self, Input, Opener};
use super::matrix::Matrix;
use super::{bin, npy, vecs};

type Truth = Vec<Vec<PointId>>;

const FORMATS: &[(&str, Opener<Truth>)] = &[
    (".ivecs", |input| id_lists(vecs::open(input, Number::I32)?, -1)),
    (".npy", |input| id_lists(npy::open(input)?, -1)),
    (".ibin", big_ann),
    (".bin", big_ann),
];

/// Reads one list of ids for each query, nearest first, without the padding of -1.
pub fn read_truth(path: &Path) -> Result<Vec<Vec<PointId>>> {
    input::open_by_ending(path, "ground truth", FORMATS)
}

/// These ids are unsigned, so -1 reads as the largest of them.
fn big_ann(input: Input) -> Result<Truth> {
    id_lists(bin::open_truth(input)?, u32::MAX.into())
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
