//! Puts rows together from vertical strips, such as columns or chunks, that come one at a time.
//!
//! Holding a decoder open for each of a thousand strips would take gigabytes, so the strips are
//! set aside, in a temporary file if they are large, and read back a tile of rows at a time.

use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;

use dblsh_common::Result;
use tempfile::SpooledTempFile;

use super::region::{scratch, scratch_failure};
use super::source::BATCH_BYTES;

/// Bytes of a strip's row that lie together in the whole row too.
pub(super) struct Run {
    pub(super) within_strip: Range<usize>,
    pub(super) place_in_row: usize,
}

struct Strip {
    start: u64,
    row_bytes: usize,
    runs: Vec<Run>,
}

pub(super) struct Strips {
    store: SpooledTempFile,
    stored: u64,
    strips: Vec<Strip>,
    row_bytes: usize,
    tile: Vec<u8>,
    tile_rows: Range<u64>,
}

impl Strips {
    /// For whole rows of `row_bytes`, which is not 0.
    pub(super) fn new(row_bytes: usize) -> Self {
        Self {
            store: scratch(),
            stored: 0,
            strips: Vec::new(),
            row_bytes,
            tile: Vec::new(),
            tile_rows: 0..0,
        }
    }

    /// Starts a strip, whose rows [`Self::append`] then takes.
    pub(super) fn begin(&mut self, row_bytes: usize, runs: Vec<Run>) {
        self.strips.push(Strip { start: self.stored, row_bytes, runs });
    }

    pub(super) fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.stored += bytes.len() as u64;
        self.store.write_all(bytes).map_err(scratch_failure)
    }

    /// Whole rows from `rows.start` on: at least one, and at most `max_rows`. Every strip must
    /// reach `rows.end`.
    pub(super) fn read(&mut self, rows: Range<u64>, max_rows: usize) -> Result<&[u8]> {
        if !self.tile_rows.contains(&rows.start) {
            self.gather(rows.clone()).map_err(scratch_failure)?;
        }
        let rest = &self.tile[(rows.start - self.tile_rows.start) as usize * self.row_bytes..];
        Ok(&rest[..rest.len().min(max_rows.saturating_mul(self.row_bytes))])
    }

    fn gather(&mut self, rows: Range<u64>) -> std::io::Result<()> {
        let count = (rows.end - rows.start).min((BATCH_BYTES / self.row_bytes) as u64) as usize;
        self.tile.resize(count * self.row_bytes, 0);
        let mut bytes = Vec::new();
        for strip in &self.strips {
            bytes.resize(count * strip.row_bytes, 0);
            self.store.seek(SeekFrom::Start(strip.start + rows.start * strip.row_bytes as u64))?;
            self.store.read_exact(&mut bytes)?;
            let whole_rows = self.tile.chunks_exact_mut(self.row_bytes);
            for (row, piece) in whole_rows.zip(bytes.chunks_exact(strip.row_bytes)) {
                for run in &strip.runs {
                    let values = &piece[run.within_strip.clone()];
                    row[run.place_in_row..][..values.len()].copy_from_slice(values);
                }
            }
        }
        self.tile_rows = rows.start..rows.start + count as u64;
        Ok(())
    }
}
