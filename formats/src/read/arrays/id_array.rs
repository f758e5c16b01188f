//! An array of ids, which are numbers or strings.

use dblsh_common::{Error, Result};

use crate::read::ids::IdCell;
use crate::read::matrix::Matrix;

/// Makes an id of one row of a matrix.
type Decode = Box<dyn FnMut(&[u8], &mut IdCell) -> Result<()> + Send>;

pub(in crate::read) struct IdArray {
    axes: Vec<u64>,
    /// A row for each id.
    pub(super) matrix: Matrix,
    decode: Decode,
}

impl IdArray {
    pub(in crate::read) fn of_numbers(axes: &[u64], matrix: Matrix) -> Self {
        let number = matrix.element().number;
        let decode = move |row: &[u8], cell: &mut IdCell| {
            cell.set_number(number, row);
            Ok(())
        };
        Self { axes: axes.to_vec(), matrix, decode: Box::new(decode) }
    }

    /// Each row of `matrix` is what the file holds for one string, and `decode` appends its UTF-8.
    pub(in crate::read) fn of_strings(
        axes: &[u64],
        matrix: Matrix,
        decode: impl Fn(&[u8], &mut Vec<u8>) -> Result<()> + Send + 'static,
    ) -> Self {
        let mut text = Vec::new();
        let decode = move |row: &[u8], cell: &mut IdCell| {
            text.clear();
            decode(row, &mut text).map(|()| cell.set_text(&text))
        };
        Self { axes: axes.to_vec(), matrix, decode: Box::new(decode) }
    }

    pub(super) fn axes(&self) -> &[u64] {
        &self.axes
    }

    /// Calls `visit` with each of the next `count` ids and its row.
    pub(super) fn read(
        &mut self,
        mut count: usize,
        mut visit: impl FnMut(u64, &IdCell) -> Result<()>,
    ) -> Result<()> {
        let mut cell = IdCell::default();
        while count > 0 {
            let block = self.matrix.next_block(count).map_err(|error| error.context("the ids"))?;
            let block = block.ok_or_else(|| Error::invalid("the ids end before the vectors"))?;
            for (row, bytes) in (block.first_row..).zip(block.rows()) {
                let visited = (self.decode)(bytes, &mut cell).and_then(|()| visit(row, &cell));
                visited.map_err(|error| error.context(format_args!("row {row}")))?;
                count -= 1;
            }
        }
        Ok(())
    }
}
