//! Goes through one column of one group, of which only a slice is decoded at a time.

use arrow_array::{ArrayRef, new_empty_array};
use arrow_schema::DataType;
use dblsh_common::{Error, Result};

use super::cell::{Cell, Cells};

/// The size that a slice aims at.
const SLICE_BYTES: u64 = 256 << 10;

/// The most rows in a slice. Where rows differ in size their mean says little, but so many
/// payloads are still no more than a batch.
const MAX_EVEN_ROWS: u64 = 4_096;
const MAX_UNEVEN_ROWS: u64 = 128;

/// The rows of a column in order, as short arrays.
///
/// Strings are `BinaryView` or `LargeBinary`, lists are not of a fixed size, and a dictionary's keys
/// are `Int64`. Nothing says what the values mean; that is the column's [`Shape`](super::Shape).
pub(in crate::read) type Slices = Box<dyn Iterator<Item = Result<ArrayRef>> + Send>;

/// How many rows to decode at once, of a column whose `rows` take `bytes` in memory.
pub(in crate::read) fn slice_rows(bytes: u64, rows: u64, are_even: bool) -> usize {
    let most = if are_even { MAX_EVEN_ROWS } else { MAX_UNEVEN_ROWS };
    (SLICE_BYTES / (bytes / rows.max(1)).max(1)).clamp(1, most) as usize
}

pub(super) struct Cursor {
    slices: Slices,
    slice: ArrayRef,
    next: usize,
    /// The rows that the group claims beyond those passed.
    rows_left: u64,
}

impl Cursor {
    pub(super) fn new(slices: Slices, rows: u64) -> Self {
        Self { slices, slice: new_empty_array(&DataType::Null), next: 0, rows_left: rows }
    }

    /// The next row's cell; `None` for a null.
    pub(super) fn next(&mut self) -> Result<Option<Cell<'_>>> {
        let Cells { array, range } = self.next_run(1)?;
        Ok(Cell::of(array, range.start))
    }

    /// The cells of the next rows: at least one, and at most `max_rows`.
    pub(super) fn next_run(&mut self, max_rows: u64) -> Result<Cells<'_>> {
        while self.next == self.slice.len() {
            let cut_off = || Error::invalid("cut off; the footer claims more rows");
            self.slice = self.slices.next().ok_or_else(cut_off)??;
            self.next = 0;
        }
        let count =
            ((self.slice.len() - self.next) as u64).min(max_rows).min(self.rows_left.max(1));
        let range = self.next..self.next + count as usize;
        self.next = range.end;
        self.rows_left = self.rows_left.saturating_sub(count);
        if self.rows_left == 0
            && (self.next < self.slice.len() || self.slices.next().transpose()?.is_some())
        {
            return Err(Error::invalid("more rows follow than the footer claims"));
        }
        Ok(Cells { array: self.slice.as_ref(), range })
    }
}
