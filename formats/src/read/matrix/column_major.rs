//! Fortran order: each column is contiguous, so rows are gathered a tile at a time.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Mutex;

use dblsh_common::{Error, Result};

use super::{Layout, Matrix, Shape};
use crate::read::input::{Input, failure};
use crate::read::region::Region;
use crate::read::source::BATCH_BYTES;

pub(in crate::read) struct ColumnMajor {
    values: Region,
    shape: Shape,
    /// The row before which reading stops.
    end_row: u64,
    /// For each column of the file, its place in a row.
    places: Vec<usize>,
    /// Rows gathered ahead, so that small batches do not each cost a seek for every column.
    tile: Vec<u8>,
    tile_rows: Range<u64>,
}

impl ColumnMajor {
    /// Reads the rest of `input`, which must hold exactly `shape`, made from `row_axes`.
    pub(in crate::read) fn open(input: Input, shape: Shape, row_axes: &[u64]) -> Result<Matrix> {
        if let Some(held) = input.remaining() {
            check_length(shape, held)?;
        }
        let values = if input.can_seek() { input.into_region()? } else { unpack(input, shape)? };
        let places = (0..shape.width).map(|column| place(column, row_axes)).collect();
        let layout =
            Self { values, shape, end_row: shape.rows, places, tile: Vec::new(), tile_rows: 0..0 };
        Ok(Matrix::with_shape(shape, layout))
    }

    fn gather(&mut self, first_row: u64) -> io::Result<()> {
        let (size, row_bytes) = (self.shape.element.number.size(), self.shape.row_bytes());
        let rows = (self.end_row - first_row).min((BATCH_BYTES / row_bytes) as u64);
        self.tile.resize(rows as usize * row_bytes, 0);
        let mut values = vec![0; rows as usize * size];
        for (column, place) in (0u64..).zip(&self.places) {
            let offset = (column * self.shape.rows + first_row) * size as u64;
            self.values.set_horizon(offset + values.len() as u64);
            self.values.seek(SeekFrom::Start(offset))?;
            self.values.read_exact(&mut values)?;
            for (row, value) in self.tile.chunks_exact_mut(row_bytes).zip(values.chunks_exact(size))
            {
                row[place * size..][..size].copy_from_slice(value);
            }
        }
        self.tile_rows = first_row..first_row + rows;
        Ok(())
    }
}

impl Layout for ColumnMajor {
    fn read_rows(&mut self, first_row: u64, max_rows: usize) -> Result<Vec<u8>> {
        if first_row == self.end_row {
            return Ok(Vec::new());
        }
        if !self.tile_rows.contains(&first_row) {
            let gathered = self.gather(first_row);
            gathered.map_err(|cause| failure(cause).context(format_args!("row {first_row}")))?;
        }
        let row_bytes = self.shape.row_bytes();
        let rest = &self.tile[(first_row - self.tile_rows.start) as usize * row_bytes..];
        Ok(rest[..rest.len().min(max_rows * row_bytes)].to_vec())
    }

    fn can_narrow(&self) -> bool {
        true
    }

    fn narrow(&mut self, rows: Range<u64>) -> Result<()> {
        self.end_row = rows.end;
        Ok(())
    }
}

/// Where a column goes in a row. The file's first axis varies fastest, and a row's last.
fn place(mut column: usize, row_axes: &[u64]) -> usize {
    let mut place = 0;
    for &axis in row_axes {
        let axis = axis as usize;
        place = place * axis + column % axis;
        column /= axis;
    }
    place
}

/// The first row that lacks a value when only `held` bytes exist: the last column completes rows.
fn first_incomplete_row(shape: Shape, held: u64) -> u64 {
    let values = held / shape.element.number.size() as u64;
    values.saturating_sub(shape.rows.saturating_mul(shape.width as u64 - 1))
}

fn check_length(shape: Shape, held: u64) -> Result<()> {
    match u128::from(held).checked_sub(shape.bytes()) {
        Some(extra) => shape.check_end(extra as u64),
        None => Err(shape.cut_off(first_incomplete_row(shape, held))),
    }
}

/// Copies the values of an input that cannot seek to a temporary file, which has no name.
fn unpack(mut input: Input, shape: Shape) -> Result<Region> {
    let no_room = |cause| {
        Error::internal(format!("cannot unpack Fortran order into a temporary file: {cause}"))
    };
    let at_row = |error: Error, held| {
        error.context(format_args!("row {}", first_incomplete_row(shape, held)))
    };
    let mut file = tempfile::tempfile().map_err(no_room)?;
    let mut bytes = Vec::new();
    let mut held = 0;
    loop {
        let wanted = (shape.bytes() - u128::from(held)).min(BATCH_BYTES as u128);
        bytes.clear();
        let read = input.read_up_to(wanted as usize, &mut bytes);
        held += bytes.len() as u64;
        read.map_err(|error| at_row(error, held))?;
        if bytes.is_empty() {
            break;
        }
        file.write_all(&bytes).map_err(no_room)?;
    }
    check_length(shape, held + input.skip_rest().map_err(|error| at_row(error, held))?)?;
    Ok(Region::new(Mutex::new(file), held))
}
