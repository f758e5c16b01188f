//! `.fvecs`, `.bvecs` and `.ivecs`: no header, and each row led by its length as an `i32`.

use std::ops::Range;

use dblsh_common::{Error, Result, RowError};

use super::element::{Element, Number};
use super::input::Input;
use super::matrix::{Layout, Matrix, checked_width};
use super::source::BATCH_BYTES;

const PREFIX_BYTES: usize = 4;

pub(super) fn open(mut input: Input, number: Number) -> Result<Matrix> {
    let element = Element::little_endian(number);
    let length = input.remaining();
    let mut read_ahead = Vec::new();
    input.read_up_to(PREFIX_BYTES, &mut read_ahead)?;
    let width = match read_ahead.first_chunk() {
        Some(&prefix) => Some(checked_width(i32::from_le_bytes(prefix).into())),
        None if read_ahead.is_empty() => None,
        None => Some(Err(Error::invalid("cut off within its length"))),
    };
    let width = width.transpose().map_err(|error| error.context("row 0"))?;
    let stride = PREFIX_BYTES + width.unwrap_or(0) * number.size();
    let rows = if width.is_none() { Some(0) } else { length.map(|length| length / stride as u64) };
    let layout = Prefixed { input, read_ahead, width: width.unwrap_or(0), stride };
    let mut matrix = Matrix::new(element, width, rows, layout);
    if length.is_some_and(|length| !length.is_multiple_of(stride as u64)) {
        // Some row is wrong. Find which, before the caller starts work on the others.
        while matrix.next_block(usize::MAX)?.is_some() {}
        return Err(Error::invalid("the file changed while it was read"));
    }
    Ok(matrix)
}

struct Prefixed {
    input: Input,
    /// The first row's prefix, until that row is read.
    read_ahead: Vec<u8>,
    width: usize,
    /// The bytes of a row with its prefix.
    stride: usize,
}

impl Prefixed {
    fn check_prefixes(&self, first_row: u64, bytes: &[u8]) -> Result<(), RowError> {
        let prefixes = bytes.chunks(self.stride).filter_map(<[u8]>::first_chunk);
        for (row, &prefix) in (first_row..).zip(prefixes) {
            let (stated, width) = (i32::from_le_bytes(prefix), self.width);
            if usize::try_from(stated) != Ok(width) {
                let cause = format!("its length is {stated}, but that of row 0 is {width}");
                return Err(RowError { row, cause });
            }
        }
        Ok(())
    }
}

impl Layout for Prefixed {
    fn read_rows(&mut self, first_row: u64, max_rows: usize) -> Result<Vec<u8>> {
        let stride = self.stride;
        let wanted = max_rows.min(BATCH_BYTES / stride) * stride;
        let mut bytes = std::mem::take(&mut self.read_ahead);
        let read = self.input.read_up_to(wanted - bytes.len(), &mut bytes);
        // A row of another length also leaves a partial row at the end, so it is looked for first.
        self.check_prefixes(first_row, &bytes)?;
        let (rows, partial) = (bytes.len() / stride, bytes.len() % stride);
        let reached = first_row + rows as u64;
        read.map_err(|error| error.context(format_args!("row {reached}")))?;
        if partial > 0 {
            let cause = format!("cut off after {partial} of its {stride} bytes");
            return Err(RowError { row: reached, cause }.into());
        }
        let row_bytes = stride - PREFIX_BYTES;
        for row in 0..rows {
            bytes.copy_within(row * stride + PREFIX_BYTES..(row + 1) * stride, row * row_bytes);
        }
        bytes.truncate(rows * row_bytes);
        Ok(bytes)
    }

    fn can_narrow(&self) -> bool {
        self.input.can_seek()
    }

    fn narrow(&mut self, rows: Range<u64>) -> Result<()> {
        self.read_ahead.clear();
        self.input.narrow(rows.start * self.stride as u64..rows.end * self.stride as u64)
    }
}
