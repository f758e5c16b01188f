//! The bytes of each result format.

use std::iter;
use std::path::Path;

use dblsh_common::{Error, Neighbour, Payloads, Result};

use super::npy;
use crate::ending::Ending;
use crate::formula::harmless_cell;

/// The id is a string, because JavaScript rounds numbers above 2^53.
const JSON_LINE: [&str; 5] =
    [r#"{"query":"#, r#","rank":"#, r#","id":""#, r#"","distance":"#, "}\n"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ResultFormat {
    Csv,
    Ivecs,
    Npy,
    JsonLines,
    /// Has no bytes here: [`super::parquet::ResultTable`] writes it.
    Parquet,
}

impl ResultFormat {
    pub(super) fn of(path: &Path) -> Result<Self> {
        let formats = [
            (".csv", Self::Csv),
            (".ivecs", Self::Ivecs),
            (".npy", Self::Npy),
            (".parquet", Self::Parquet),
            (".jsonl", Self::JsonLines),
        ];
        Ending::of_output(path).choose("results", &formats)
    }

    /// Whether only a row's place tells which query it answers.
    pub(super) fn is_positional(self) -> bool {
        matches!(self, Self::Ivecs | Self::Npy)
    }

    /// What precedes the answers to `queries` queries. Its length does not depend on their number.
    pub(super) fn header(self, queries: u64, k: usize, has_payloads: bool) -> Vec<u8> {
        match self {
            Self::Csv if has_payloads => b"query,rank,id,distance,payload\n".to_vec(),
            Self::Csv => b"query,rank,id,distance\n".to_vec(),
            Self::Ivecs | Self::JsonLines | Self::Parquet => Vec::new(),
            Self::Npy => npy::header("<i8", queries, k),
        }
    }

    /// Appends one answer of at most `k` neighbours, with `payloads` if the file has that column.
    pub(super) fn append(
        self,
        query: u64,
        neighbours: &[Neighbour],
        payloads: Option<&Payloads>,
        k: usize,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        let ids = neighbours.iter().map(|neighbour| i128::from(neighbour.id.0));
        let padded = ids.chain(iter::repeat(-1)).take(k);
        match self {
            Self::Csv => {
                let cell = |payload: Option<&str>| {
                    format!(",{}", payload.map(harmless_cell).unwrap_or_default())
                };
                let last = |rank| payloads.map(|payloads| cell(payloads.get(rank)));
                append_lines(["", ",", ",", ",", "\n"], query, neighbours, last, bytes);
            }
            Self::JsonLines => {
                if let Some(far) = neighbours.iter().find(|far| !far.distance.is_finite()) {
                    return Err(Error::invalid(format!(
                        "JSON cannot hold the distance {}",
                        far.distance
                    )));
                }
                let field =
                    |payload: Option<&str>| format!(",\"payload\":{}", payload.unwrap_or("null"));
                let last = |rank| payloads.map(|payloads| field(payloads.get(rank)));
                append_lines(JSON_LINE, query, neighbours, last, bytes);
            }
            Self::Parquet => {}
            Self::Ivecs => {
                bytes.extend((k as i32).to_le_bytes());
                for id in padded {
                    let id = i32::try_from(id).map_err(|_| too_large(id, "int32"))?;
                    bytes.extend(id.to_le_bytes());
                }
            }
            Self::Npy => {
                for id in padded {
                    let id = i64::try_from(id).map_err(|_| too_large(id, "int64"))?;
                    bytes.extend(id.to_le_bytes());
                }
            }
        }
        Ok(())
    }
}

/// `frame` is the text before each of the four fields, and at the end. `last` may give a rank
/// a fifth field.
fn append_lines(
    frame: [&str; 5],
    query: u64,
    neighbours: &[Neighbour],
    last: impl Fn(usize) -> Option<String>,
    bytes: &mut Vec<u8>,
) {
    let (mut integer, mut float) = (itoa::Buffer::new(), ryu::Buffer::new());
    for (rank, neighbour) in (0u64..).zip(neighbours) {
        for (before, field) in frame.iter().zip([query, rank, neighbour.id.0]) {
            bytes.extend_from_slice(before.as_bytes());
            bytes.extend_from_slice(integer.format(field).as_bytes());
        }
        bytes.extend_from_slice(frame[3].as_bytes());
        bytes.extend_from_slice(float.format(neighbour.distance).as_bytes());
        bytes.extend_from_slice(last(rank as usize).unwrap_or_default().as_bytes());
        bytes.extend_from_slice(frame[4].as_bytes());
    }
}

fn too_large(id: i128, integer: &str) -> Error {
    let wider = if i64::try_from(id).is_ok() { ".npy or .csv" } else { ".csv" };
    Error::invalid(format!("the id {id} does not fit this format's {integer}; use {wider}"))
}
