//! Text as views, which Polars writes: short values in place, and long ones in further buffers.

use dblsh_common::Result;

use super::buffers::{Room, damaged, unpack};
use super::messages::RecordBatch;
use crate::read::region::{Region, Scratch};

pub(super) const VIEW_BYTES: usize = 16;
const WINDOW_BYTES: usize = 4 << 10;

/// The further buffers, which views point into in any order.
pub(super) struct ViewBuffers {
    buffers: Vec<Region>,
    /// The bytes last read, with their buffer and offset. The next value mostly follows in them.
    window: (usize, usize, Vec<u8>),
}

impl ViewBuffers {
    pub(super) fn open(buffers: Vec<Region>, batch: &RecordBatch) -> Result<Self> {
        if batch.compression.is_none() {
            return Ok(Self { buffers, window: Default::default() });
        }
        let (mut scratch, mut spans) = (Scratch::new(), Vec::new());
        for buffer in buffers {
            let start = scratch.len();
            scratch.append_all(&mut unpack(buffer, batch)?)?;
            spans.push((start, scratch.len() - start));
        }
        let all = scratch.into_region();
        let buffers = spans.into_iter().map(|(start, length)| all.slice(start, length));
        Ok(Self { buffers: buffers.collect::<Result<_>>()?, window: Default::default() })
    }

    /// A view is a length, and then the value, or its first four bytes, its buffer and its offset.
    pub(super) fn append(
        &mut self,
        view: &[u8; VIEW_BYTES],
        room: &mut Room,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        let [length, buffer, offset] =
            [0, 2, 3].map(|at| u32::from_le_bytes(view.as_chunks().0[at]) as usize);
        room.take(length, 1)?;
        if let Some(short) = view[4..].get(..length) {
            bytes.extend_from_slice(short);
            return Ok(());
        }
        let (held, start, window) = &mut self.window;
        if *held != buffer || offset < *start || offset + length > *start + window.len() {
            let region = self.buffers.get(buffer).ok_or_else(damaged)?;
            let ahead = region.len().saturating_sub(offset as u64).min(WINDOW_BYTES as u64);
            *window = region.bytes(offset as u64, length.max(ahead as usize))?;
            (*held, *start) = (buffer, offset);
        }
        bytes.extend_from_slice(&window[offset - *start..][..length]);
        Ok(())
    }
}
