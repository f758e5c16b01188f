//! Chunked datasets, read one band at a time: the chunks that hold the same rows.

use std::collections::HashSet;
use std::ops::Range;

use dblsh_common::{Error, Result};
use hdf5_reader::Dataset;

use super::chunk_index::{self, Chunks};
use super::{FORMAT, Hdf5, MAX_CHUNK_BYTES};
use crate::read::guard::unreadable;
use crate::read::matrix::{Layout, Matrix, OneAxis, Shape};
use crate::read::strips::{Run, Strips};

pub(super) fn open(
    file: &Hdf5,
    dataset: &Dataset,
    stated_chunk: &[u32],
    shape: Shape,
    value_bytes: usize,
    one_axis: OneAxis,
) -> Result<Matrix> {
    let mut axes = dataset.shape().to_vec();
    let mut chunk: Vec<u64> = stated_chunk.iter().map(|&length| length.into()).collect();
    let chunk_bytes =
        chunk.iter().fold(value_bytes as u64, |bytes, &axis| bytes.saturating_mul(axis));
    if chunk.len() != axes.len() || !(1..=MAX_CHUNK_BYTES as u64).contains(&chunk_bytes) {
        let cause = format!("its chunks of shape {chunk:?} are damaged, or larger than 256 MiB");
        return Err(unreadable(FORMAT, &cause));
    }
    let is_single_row = axes.len() == 1 && one_axis == OneAxis::Row;
    if is_single_row {
        axes.insert(0, 1);
        chunk.insert(0, 1);
    }
    let layout = Bands {
        chunks: chunk_index::open(file, dataset, stated_chunk, chunk_bytes as usize)?,
        is_single_row,
        axes,
        chunk,
        value_bytes,
        chunk_bytes: chunk_bytes as usize,
        shape,
        band: Strips::new(shape.row_bytes()),
        band_rows: 0..0,
    };
    Ok(Matrix::with_shape(shape, layout))
}

struct Bands {
    chunks: Chunks,
    /// Whether the first of `axes` and of `chunk` is not in the file.
    is_single_row: bool,
    axes: Vec<u64>,
    chunk: Vec<u64>,
    value_bytes: usize,
    chunk_bytes: usize,
    shape: Shape,
    band: Strips,
    band_rows: Range<u64>,
}

impl Bands {
    /// HDF5 would fill in zeros for a missing chunk, which would hide a writer that stopped early.
    fn load_band(&mut self, first_row: u64) -> Result<()> {
        let across = self.axes.iter().zip(&self.chunk).skip(1);
        let chunks: u64 = across.map(|(axis, chunk)| axis.div_ceil(*chunk)).product();
        let missing = || Error::invalid("a chunk of it was never written, or is out of row order");
        self.band = Strips::new(self.shape.row_bytes());
        let mut seen = HashSet::new();
        for _ in 0..chunks {
            let chunk = self.chunks.next().ok_or_else(missing)??;
            let (offsets, bytes) = chunk.parts();
            let corner = [if self.is_single_row { &[0][..] } else { &[] }, offsets].concat();
            let on_grid = (corner.iter().zip(&self.axes).zip(&self.chunk))
                .all(|((offset, axis), chunk)| offset < axis && offset.is_multiple_of(*chunk));
            let fits = corner.len() == self.axes.len() && bytes.len() == self.chunk_bytes;
            if !fits || !on_grid || corner[0] != first_row || !seen.insert(corner.clone()) {
                return Err(missing());
            }
            self.band.begin(self.chunk_bytes / self.chunk[0] as usize, self.runs(&corner));
            self.band.append(bytes)?;
        }
        self.band_rows = first_row..self.shape.rows.min(first_row.saturating_add(self.chunk[0]));
        Ok(())
    }

    /// Where a row of the chunk at `corner` goes. A chunk may overhang the dataset on any axis.
    fn runs(&self, corner: &[u64]) -> Vec<Run> {
        let held = |axis: usize| self.chunk[axis].min(self.axes[axis] - corner[axis]);
        let last = self.axes.len() - 1;
        // The place of each run's first value: within the chunk's row, and within the whole row.
        let mut starts = vec![(0, 0)];
        for (axis, offset) in corner.iter().enumerate().skip(1) {
            let steps = if axis == last { 1 } else { held(axis) };
            let deeper = |&(within, place): &(u64, u64)| {
                let (within, place) = (within * self.chunk[axis], place * self.axes[axis] + offset);
                (0..steps).map(move |step| (within + step, place + step))
            };
            starts = starts.iter().flat_map(deeper).collect();
        }
        let length = if last == 0 { 1 } else { held(last) };
        let bytes = |values: u64| values as usize * self.value_bytes;
        let run = |(within, place)| Run {
            within_strip: bytes(within)..bytes(within + length),
            place_in_row: bytes(place),
        };
        starts.into_iter().map(run).collect()
    }
}

impl Layout for Bands {
    fn read_rows(&mut self, first_row: u64, max_rows: usize) -> Result<Vec<u8>> {
        if first_row == self.shape.rows {
            return Ok(Vec::new());
        }
        if !self.band_rows.contains(&first_row) {
            self.load_band(first_row)
                .map_err(|error| error.context(format_args!("row {first_row}")))?;
        }
        let Range { start, end } = self.band_rows;
        Ok(self.band.read(first_row - start..end - start, max_rows)?.to_vec())
    }
}
