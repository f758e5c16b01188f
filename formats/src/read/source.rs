//! What every vector format provides.

use std::ops::Range;

use dblsh_common::{Dtype, Error, Payloads, PointId, Result, RowError, TextIds, Vectors};

use super::ids::TextId;

/// The most bytes in one batch, as read and as returned.
pub(super) const BATCH_BYTES: usize = 8 << 20;

/// A run of rows from a file. It has no vectors only if all of its rows were skipped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Batch {
    /// The number of the first row, kept or skipped, within its file or folder, from 0.
    pub first_row: u64,
    /// An id for each vector, if the file holds ids and they are read as numbers.
    pub ids: Option<Vec<PointId>>,
    /// An id for each vector, if the file holds ids and they are read as text.
    pub text_ids: Option<TextIds>,
    /// The rows that were kept.
    pub vectors: Vectors,
    /// Their payloads, counted as the vectors are, if the options ask for them.
    pub payloads: Payloads,
    /// The rows that [`skip_bad_rows`](super::ReadOptions::skip_bad_rows) left out, and a
    /// text table's rows of totals, in order. They are counted as `first_row` is.
    pub skipped: Vec<RowError>,
}

impl Batch {
    /// Rows with nothing but their vectors.
    pub(super) fn bare(first_row: u64, vectors: Vectors) -> Self {
        let (payloads, skipped) = Default::default();
        Self { first_row, ids: None, text_ids: None, vectors, payloads, skipped }
    }

    /// The number of each vector's row, counted as `first_row` is. Skipped rows leave gaps.
    pub fn row_numbers(&self) -> impl Iterator<Item = u64> + '_ {
        let mut skipped = self.skipped.iter().map(|skip| skip.row).peekable();
        (self.first_row..self.end_row()).filter(move |row| skipped.next_if_eq(row).is_none())
    }

    /// The number of the row that follows this batch.
    pub fn end_row(&self) -> u64 {
        self.first_row + (self.vectors.len() + self.skipped.len()) as u64
    }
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

    /// The nearest row that can be reached without reading those before it, if there are such rows.
    /// The end counts as one.
    fn cut_near(&self, _row: u64) -> Option<u64> {
        None
    }

    /// Before the first batch, moves to the first of `rows`, which lie between two cuts. The caller
    /// stops at their end.
    fn narrow(&mut self, _rows: Range<u64>) -> Result<()> {
        Err(Error::internal("this format cannot be cut"))
    }

    /// Before the first batch, looks for an id that is clearly text. A fault ends the search, and
    /// is left for reading to report.
    fn find_text_id(&mut self, _reach: Reach) -> Option<TextId> {
        None
    }

    /// Before the first batch, changes from [`IdChoice::Auto`](super::IdChoice::Auto) to text.
    fn use_text_ids(&mut self) {}

    /// Whether [`Self::find_text_id`] has used up rows, so that the file has to be opened again.
    fn is_spent(&self) -> bool {
        false
    }
}

/// How far a search among the ids may go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// The file can be opened again.
    AllRows,
    /// It cannot, so whatever is read has to be kept.
    FirstRows,
    /// The other rows are for other slices to read.
    FirstRow,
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
