//! What every vector format provides.

use dblsh_common::{Dtype, PointId, Result, Vectors};

/// The most bytes in one batch, as read and as returned.
pub(super) const BATCH_BYTES: usize = 8 << 20;

/// A run of rows from a file. It is never empty.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Batch {
    /// The number of the first row within its file, from 0.
    pub first_row: u64,
    /// An id for each row, if the file holds ids.
    pub ids: Option<Vec<PointId>>,
    /// The rows.
    pub vectors: Vectors,
}

/// An open file of vectors. [`super::VectorReader`] documents the methods, and puts the path
/// before their errors.
pub(super) trait Source: Send {
    fn dim(&self) -> Option<usize>;

    fn dtype(&self) -> Dtype;

    fn rows(&self) -> Option<u64>;

    /// `max_rows` is at least 1. Not called again after an error.
    fn next_batch(&mut self, max_rows: usize) -> Result<Option<Batch>>;
}
