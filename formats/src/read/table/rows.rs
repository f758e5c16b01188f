//! What a format with columns provides: one row at a time.

use dblsh_common::{Error, Result};

use crate::read::ids::IdCell;
use crate::read::payload::Draft;

/// What is read of one row.
#[derive(Default)]
pub(in crate::read) struct Row {
    /// Set if the selection has an id column.
    pub(in crate::read) id: IdCell,
    /// The vector, packed little-endian.
    pub(in crate::read) values: Vec<u8>,
    pub(in crate::read) payload: Draft,
    /// The line on which it starts, in text.
    pub(in crate::read) line: Option<u64>,
    pub(super) bad_vector: Option<Error>,
    /// Whether it is skipped for `bad_vector` even without `--skip-bad-rows`.
    pub(super) is_no_point: bool,
}

impl Row {
    /// Says that the vector, or a value in it, is null, missing or not finite. That becomes the
    /// row's error, or under `--skip-bad-rows` the reason why it is skipped.
    ///
    /// The format still returns `Ok(true)`, and has to be ready for the next row. Whatever else it
    /// puts into this row is ignored, and the first cause counts.
    pub(in crate::read) fn reject_vector(&mut self, cause: Error) {
        self.bad_vector.get_or_insert(cause);
    }

    /// Says that the row is no point, such as one of totals. It is skipped and reported.
    pub(in crate::read) fn leave_out(&mut self, cause: Error) {
        self.reject_vector(cause);
        self.is_no_point = true;
    }

    pub(super) fn clear(&mut self) {
        self.id.clear();
        self.values.clear();
        self.payload.clear();
        (self.line, self.bad_vector, self.is_no_point) = (None, None, false);
    }
}

/// The rows of a file, in order.
pub(in crate::read) trait Rows: Send {
    /// Fills the empty `row`, or returns false at the end. An error is about this row.
    fn next(&mut self, row: &mut Row) -> Result<bool>;

    /// As [`Self::next`], but only `row.id` is needed, and may stay unset for a null.
    ///
    /// This serves the pass that finds out whether all ids are numbers, so it should leave vectors
    /// and payloads unread. It may follow calls of `next`, but `next` never follows it.
    fn next_id(&mut self, row: &mut Row) -> Result<bool> {
        self.next(row)
    }

    /// The nearest row that can be reached without reading those before it, if there are such rows.
    fn cut_near(&self, _row: u64) -> Option<u64> {
        None
    }

    /// Passes over as many rows as lead to such a row.
    fn skip(&mut self, _rows: u64) -> Result<()> {
        Err(Error::internal("this format cannot be cut"))
    }
}
