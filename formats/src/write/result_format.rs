//! What results hold, and the bytes of each format.

use std::iter;
use std::path::Path;

use dblsh_common::{Error, IdKind, Neighbour, Payloads, Result, TextIds, Vectors};

use super::id_text::{IdRef, put_number};
use super::npy;
use crate::ending::Ending;
use crate::formula::harmless_cell;

/// What the columns of results hold. By default, that is row numbers as `query`, numbers as `id`,
/// and no payloads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ResultColumns {
    /// The kind of the neighbours' ids.
    pub ids: IdKind,
    /// The kind of the queries' own ids, if those stand in place of their row numbers.
    pub query_ids: Option<IdKind>,
    /// Whether there is a column `payload`.
    pub payloads: bool,
    /// Whether there is a column `vector`.
    pub vectors: bool,
    /// Whether the columns are `id,duplicate_of,distance`: a query, its one neighbour, and no rank.
    pub duplicates: bool,
}

/// The answer to one query.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Answer<'a> {
    /// The query's row number or id.
    pub query: IdRef<'a>,
    /// Its neighbours, nearest first.
    pub neighbours: &'a [Neighbour],
    /// Their ids, if those are text.
    pub text_ids: Option<&'a TextIds>,
    /// Their payloads.
    pub payloads: Option<&'a Payloads>,
    /// Their vectors.
    pub vectors: Option<&'a Vectors>,
}

impl<'a> Answer<'a> {
    /// An answer without text ids, payloads or vectors.
    pub fn new(query: IdRef<'a>, neighbours: &'a [Neighbour]) -> Self {
        Self { query, neighbours, text_ids: None, payloads: None, vectors: None }
    }

    /// A neighbour's id. Panics if there is no such rank.
    #[inline]
    pub fn id(&self, rank: usize) -> IdRef<'a> {
        match self.text_ids {
            Some(ids) => IdRef::Text(ids.get(rank)),
            None => IdRef::Number(self.neighbours[rank].id.0),
        }
    }

    pub(super) fn payload(&self, rank: usize) -> Option<&'a str> {
        self.payloads?.get(rank)
    }

    /// A neighbour's vector, which is empty if the answer has none.
    pub(super) fn vector(&self, rank: usize) -> Vec<f32> {
        self.vectors.map(|vectors| vectors.slice(rank..rank + 1).to_f32()).unwrap_or_default()
    }

    /// Refuses ids of another kind than the file has, and a lack of vectors that it needs.
    pub(super) fn check(&self, columns: ResultColumns) -> Result<()> {
        let query_ids = columns.query_ids.unwrap_or_default();
        if matches!(self.query, IdRef::Text(_)) != (query_ids == IdKind::Text) {
            return Err(Error::invalid(format!("the file was started for {query_ids} query ids")));
        }
        let texts = (columns.ids == IdKind::Text).then_some(self.neighbours.len());
        if !self.neighbours.is_empty() && self.text_ids.map(TextIds::len) != texts {
            return Err(Error::invalid(format!("each neighbour needs a {} id", columns.ids)));
        }
        if columns.vectors && self.vectors.map_or(0, Vectors::len) != self.neighbours.len() {
            return Err(Error::invalid("each neighbour needs a vector"));
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ResultFormat {
    Csv,
    Ivecs,
    Npy,
    JsonLines,
    Trec,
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
            (".trec", Self::Trec),
        ];
        Ending::of_output(path).choose("results", &formats)
    }

    /// Whether only a row's place tells which query it answers.
    pub(super) fn is_positional(self) -> bool {
        matches!(self, Self::Ivecs | Self::Npy)
    }

    /// Refuses columns that the format has no room for.
    pub(super) fn admit(self, columns: ResultColumns) -> Result<Self> {
        let cause = if columns.duplicates && (self.is_positional() || self == Self::Trec) {
            "this format cannot hold duplicates; use .csv, .jsonl or .parquet"
        } else if columns.payloads && (self.is_positional() || self == Self::Trec) {
            "this format holds only ids; for --with-payload, use .csv, .jsonl or .parquet"
        } else if columns.vectors && (self.is_positional() || self == Self::Trec) {
            "this format holds only ids; for --with-vector, use .csv, .jsonl or .parquet"
        } else if self.is_positional() && columns.ids == IdKind::Text {
            "this format holds only numbers, but the ids are text; use .csv, .jsonl, .parquet or \
             .trec, or number the rows with --row-ids when they are read"
        } else if self.is_positional() && columns.query_ids.is_some() {
            "this format has no column for --query-ids; use .csv, .jsonl, .parquet or .trec"
        } else {
            return Ok(self);
        };
        Err(Error::invalid(cause))
    }

    /// What precedes the answers to `queries` queries. Its length does not depend on their number.
    pub(super) fn header(self, queries: u64, k: usize, columns: ResultColumns) -> Vec<u8> {
        match self {
            Self::Csv if columns.duplicates => b"id,duplicate_of,distance\n".to_vec(),
            Self::Csv => {
                let vector = if columns.vectors { ",vector" } else { "" };
                let payload = if columns.payloads { ",payload" } else { "" };
                format!("query,rank,id,distance{vector}{payload}\n").into_bytes()
            }
            Self::Ivecs | Self::JsonLines | Self::Trec | Self::Parquet => Vec::new(),
            Self::Npy => npy::header("<i8", queries, k),
        }
    }

    /// Appends one answer of at most `k` neighbours.
    pub(super) fn append(
        self,
        answer: &Answer<'_>,
        columns: ResultColumns,
        k: usize,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        let ids = answer.neighbours.iter().map(|neighbour| i128::from(neighbour.id.0));
        let padded = ids.chain(iter::repeat(-1)).take(k);
        match self {
            Self::Csv => append_csv(answer, columns, bytes),
            Self::JsonLines => append_json_lines(answer, columns, bytes)?,
            Self::Trec => append_trec(answer, bytes)?,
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

fn append_csv(answer: &Answer<'_>, columns: ResultColumns, bytes: &mut Vec<u8>) {
    for (rank, neighbour) in answer.neighbours.iter().enumerate() {
        answer.query.put_csv(bytes);
        bytes.push(b',');
        if !columns.duplicates {
            put_number(rank as u64, bytes);
            bytes.push(b',');
        }
        answer.id(rank).put_csv(bytes);
        bytes.push(b',');
        put_float(neighbour.distance, bytes);
        if columns.vectors {
            bytes.extend(b",\"");
            put_vector(&answer.vector(rank), bytes);
            bytes.push(b'"');
        }
        if columns.payloads {
            bytes.push(b',');
            bytes.extend(answer.payload(rank).map(harmless_cell).unwrap_or_default().as_bytes());
        }
        bytes.push(b'\n');
    }
}

fn append_json_lines(
    answer: &Answer<'_>,
    columns: ResultColumns,
    bytes: &mut Vec<u8>,
) -> Result<()> {
    for (rank, &Neighbour { distance, .. }) in answer.neighbours.iter().enumerate() {
        if !distance.is_finite() {
            return Err(Error::invalid(format!("JSON cannot hold the distance {distance}")));
        }
        bytes.extend(if columns.duplicates { &br#"{"id":"#[..] } else { br#"{"query":"# });
        match answer.query {
            IdRef::Number(row) if columns.query_ids.is_none() => put_number(row, bytes),
            id => id.put_json(bytes),
        }
        if columns.duplicates {
            bytes.extend(br#","duplicate_of":"#);
        } else {
            bytes.extend(br#","rank":"#);
            put_number(rank as u64, bytes);
            bytes.extend(br#","id":"#);
        }
        answer.id(rank).put_json(bytes);
        bytes.extend(br#","distance":"#);
        put_float(distance, bytes);
        if columns.vectors {
            bytes.extend(br#","vector":"#);
            put_vector(&answer.vector(rank), bytes);
        }
        if columns.payloads {
            bytes.extend(br#","payload":"#);
            bytes.extend(answer.payload(rank).unwrap_or("null").as_bytes());
        }
        bytes.extend(b"}\n");
    }
    Ok(())
}

/// Ranks count from 1 here, and a higher score is better.
fn append_trec(answer: &Answer<'_>, bytes: &mut Vec<u8>) -> Result<()> {
    for (rank, neighbour) in answer.neighbours.iter().enumerate() {
        answer.query.put_trec(bytes)?;
        bytes.extend(b" Q0 ");
        answer.id(rank).put_trec(bytes)?;
        bytes.push(b' ');
        put_number(rank as u64 + 1, bytes);
        bytes.push(b' ');
        // Unlike a negation, this never gives -0.0.
        put_float(0.0 - neighbour.distance, bytes);
        bytes.extend(b" dblsh\n");
    }
    Ok(())
}

fn put_float(number: f64, bytes: &mut Vec<u8>) {
    bytes.extend(ryu::Buffer::new().format(number).as_bytes());
}

fn put_vector(values: &[f32], bytes: &mut Vec<u8>) {
    serde_json::to_writer(bytes, values).expect("memory takes any numbers");
}

fn too_large(id: i128, integer: &str) -> Error {
    let wider = if i64::try_from(id).is_ok() { ".npy or .csv" } else { ".csv" };
    Error::invalid(format!("the id {id} does not fit this format's {integer}; use {wider}"))
}
