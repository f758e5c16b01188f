//! Text as views, which Polars writes: short values in place, and long ones in further buffers.

use dblsh_common::Result;

use super::buffers::{damaged, unpack};
use super::messages::RecordBatch;
use crate::read::payload::compose;
use crate::read::region::{Region, Scratch};

pub(super) const VIEW_BYTES: usize = 16;

/// The further buffers, which views point into in any order.
pub(super) struct ViewBuffers(Vec<Region>);

impl ViewBuffers {
    pub(super) fn open(buffers: Vec<Region>, batch: &RecordBatch) -> Result<Self> {
        if batch.compression.is_none() {
            return Ok(Self(buffers));
        }
        let (mut scratch, mut spans) = (Scratch::new(), Vec::new());
        for buffer in buffers {
            let start = scratch.len();
            scratch.append_all(&mut unpack(buffer, batch)?)?;
            spans.push((start, scratch.len() - start));
        }
        let all = scratch.into_region();
        let buffers = spans.into_iter().map(|(start, length)| all.slice(start, length));
        buffers.collect::<Result<_>>().map(Self)
    }

    /// A view is a length, and then the value, or its first four bytes, its buffer and its offset.
    pub(super) fn get(&self, view: &[u8; VIEW_BYTES]) -> Result<Vec<u8>> {
        let [length, buffer, offset] =
            [0, 2, 3].map(|at| u32::from_le_bytes(view.as_chunks().0[at]) as usize);
        if let Some(short) = view[4..].get(..length) {
            return Ok(short.to_vec());
        }
        compose::check_length(length as u64)?;
        self.0.get(buffer).ok_or_else(damaged)?.bytes(offset as u64, length)
    }
}
