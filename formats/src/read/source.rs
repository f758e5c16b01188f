//! What every vector format provides.

use dblsh_common::{Dtype, Payloads, PointId, Result, Vectors};

/// The most bytes in one batch, as read and as returned.
pub(super) const BATCH_BYTES: usize = 8 << 20;

/// A run of rows from a file. It is never empty.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Batch {
    /// The number of the first row within its file or folder, from 0.
    pub first_row: u64,
    /// An id for each row, if the file holds ids.
    pub ids: Option<Vec<PointId>>,
    /// The rows.
    pub vectors: Vectors,
    /// Their payloads, counted from this batch's first row, if the options ask for them.
    pub payloads: Payloads,
}

/// An open file of vectors. [`super::VectorReader`] documents the methods, and puts the path
/// before their errors.
pub(super) trait Source: Send {
    fn dim(&self) -> Option<usize>;

    fn dtype(&self) -> Dtype;

    fn rows(&self) -> Option<u64>;

    /// `max_rows` is at least 1. Not called again after an error.
    fn next_batch(&mut self, max_rows: usize) -> Result<Option<Batch>>;

    /// The line on which a row of the latest batch starts, if the file is text.
    fn line(&self, _row: u64) -> Option<u64> {
        None
    }
}

/// A source, and what opening it brought to light.
pub(super) struct Opened {
    pub(super) source: Box<dyn Source>,
    pub(super) has_ids: bool,
    pub(super) has_payloads: bool,
    /// The names of the columns that make up a vector, if the file has columns.
    pub(super) vector_columns: Vec<String>,
    pub(super) metric: Option<String>,
    pub(super) notes: Vec<String>,
}

impl Opened {
    /// A file that holds vectors and nothing else.
    pub(super) fn bare(source: impl Source + 'static) -> Self {
        Self {
            source: Box::new(source),
            has_ids: false,
            has_payloads: false,
            vector_columns: Vec::new(),
            metric: None,
            notes: Vec::new(),
        }
    }
}

/// How errors name a row.
pub(super) fn place(row: u64, line: Option<u64>) -> String {
    match line {
        Some(line) => format!("row {row} (line {line})"),
        None => format!("row {row}"),
    }
}
