//! Rows that follow a header one after another, with nothing between them.

use std::ops::Range;

use dblsh_common::Result;

use super::{Layout, Matrix, Shape};
use crate::read::input::Input;

pub(in crate::read) struct RowMajor {
    input: Input,
    shape: Shape,
    optional_tail: u128,
}

impl RowMajor {
    /// Reads the rest of `input`, which must hold exactly `shape`.
    pub(in crate::read) fn open(input: Input, shape: Shape) -> Result<Matrix> {
        Self::open_with_tail(input, shape, 0)
    }

    /// Like [`Self::open`], but exactly `optional_tail` more bytes may follow, and are skipped.
    pub(in crate::read) fn open_with_tail(
        input: Input,
        shape: Shape,
        optional_tail: u128,
    ) -> Result<Matrix> {
        let layout = Self { input, shape, optional_tail };
        if let Some(held) = layout.input.remaining() {
            let extra = u128::from(held).checked_sub(shape.bytes());
            let extra = extra.ok_or_else(|| shape.cut_off(held / shape.row_bytes() as u64))?;
            layout.check_tail(extra as u64)?;
        }
        Ok(Matrix::with_shape(shape, layout))
    }

    fn check_tail(&self, extra: u64) -> Result<()> {
        if u128::from(extra) == self.optional_tail { Ok(()) } else { self.shape.check_end(extra) }
    }
}

impl Layout for RowMajor {
    fn read_rows(&mut self, first_row: u64, max_rows: usize) -> Result<Vec<u8>> {
        let row_bytes = self.shape.row_bytes();
        let rows = (self.shape.rows - first_row).min(max_rows as u64);
        let mut bytes = Vec::new();
        let read = self.input.read_up_to(rows as usize * row_bytes, &mut bytes);
        let reached = first_row + (bytes.len() / row_bytes) as u64;
        read.map_err(|error| error.context(format_args!("row {reached}")))?;
        if reached < first_row + rows {
            return Err(self.shape.cut_off(reached));
        }
        // Checked before the last rows are returned, for callers that stop at the claimed count.
        if reached == self.shape.rows {
            let extra = self.input.skip_rest();
            self.check_tail(extra.map_err(|error| error.context(format_args!("row {reached}")))?)?;
        }
        Ok(bytes)
    }

    fn can_narrow(&self) -> bool {
        self.input.can_seek()
    }

    fn narrow(&mut self, rows: Range<u64>) -> Result<()> {
        let (first, row_bytes) = (self.input.position(), self.shape.row_bytes() as u64);
        self.input.narrow(first + rows.start * row_bytes..first + rows.end * row_bytes)
    }
}
