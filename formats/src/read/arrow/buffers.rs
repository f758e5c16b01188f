//! Streams the buffers of a record batch: bytes, offsets and bits.

use std::io::{BufReader, Read};

use arrow_buffer::{BooleanBuffer, OffsetBuffer};
use dblsh_common::{Error, Result};

use super::FORMAT;
use super::messages::RecordBatch;
use crate::read::guard::unreadable;
use crate::read::input::failure;
use crate::read::region::Region;

pub(super) type Buffer = BufReader<Box<dyn Read + Send>>;

pub(super) fn damaged() -> Error {
    unreadable(FORMAT, &"a record batch does not match its schema")
}

/// In a compressed batch, a buffer starts with its unpacked length, or with -1 if it is not packed.
pub(super) fn unpack(bytes: Region, batch: &RecordBatch) -> Result<Buffer> {
    let content: Box<dyn Read + Send> = match batch.compression.filter(|_| bytes.len() > 0) {
        None => Box::new(bytes),
        Some(compression) => {
            let rest = Box::new(bytes.up_to(8, u64::MAX)?);
            if bytes.starts_with(&[0xff; 8]) { rest } else { compression.unpack(rest)? }
        }
    };
    Ok(BufReader::with_capacity(1 << 16, content))
}

/// The length that [`unpack`] is said to give.
pub(super) fn unpacked_len(bytes: &Region, batch: &RecordBatch) -> u64 {
    let stated = batch.compression.and_then(|_| bytes.bytes(0, 8).ok()?.try_into().ok());
    stated.map(u64::from_le_bytes).filter(|&length| length != u64::MAX).unwrap_or(bytes.len())
}

/// The memory that a slice or a dictionary may still take. Every claim is charged before it is
/// allocated.
pub(super) struct Room {
    pub(super) bytes: u64,
    /// The error once it is used up.
    pub(super) refusal: &'static str,
}

impl Room {
    /// Charges for `count` values of `size` bytes, and returns their length.
    pub(super) fn take(&mut self, count: usize, size: usize) -> Result<usize> {
        let length = count.saturating_mul(size);
        let left = self.bytes.checked_sub(length as u64);
        self.bytes = left.ok_or_else(|| Error::invalid(self.refusal))?;
        Ok(length)
    }

    pub(super) fn read(
        &mut self,
        buffer: &mut Buffer,
        count: usize,
        size: usize,
    ) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.take(count, size)?];
        buffer.read_exact(&mut bytes).map_err(failure)?;
        Ok(bytes)
    }
}

/// The number of values in each cell.
pub(super) enum Spans {
    Fixed(u64),
    Offsets { offsets: Buffer, size: usize, last: u64 },
}

impl Spans {
    pub(super) fn next(&mut self) -> Result<u64> {
        match self {
            Self::Fixed(length) => Ok(*length),
            Self::Offsets { offsets, size, last } => {
                let mut packed = [0; 8];
                offsets.read_exact(&mut packed[..*size]).map_err(failure)?;
                let end = u64::from_le_bytes(packed);
                end.checked_sub(std::mem::replace(last, end)).ok_or_else(damaged)
            }
        }
    }

    /// The offsets of the next cells, counted from the first of them, and the last offset.
    pub(super) fn take(
        &mut self,
        cells: usize,
        room: &mut Room,
    ) -> Result<(OffsetBuffer<i64>, usize)> {
        room.take(cells, size_of::<i64>())?;
        let (mut offsets, mut end) = (Vec::with_capacity(cells + 1), 0i64);
        offsets.push(end);
        for _ in 0..cells {
            end = end.checked_add_unsigned(self.next()?).ok_or_else(damaged)?;
            offsets.push(end);
        }
        Ok((OffsetBuffer::new(offsets.into()), end as usize))
    }
}

/// A bit for each entry.
pub(super) struct Bits {
    bits: Buffer,
    byte: [u8; 1],
    position: u64,
}

impl Bits {
    pub(super) fn new(bits: Buffer) -> Self {
        Self { bits, byte: [0], position: 0 }
    }

    /// Bits that are set unless the entry is null. An array without nulls need not have them.
    pub(super) fn of_validity(bits: Buffer, nulls: u64) -> Option<Self> {
        (nulls > 0).then(|| Self::new(bits))
    }

    fn next(&mut self) -> Result<bool> {
        let bit = self.position % 8;
        if bit == 0 {
            self.bits.read_exact(&mut self.byte).map_err(failure)?;
        }
        self.position += 1;
        Ok(self.byte[0] & (1 << bit) != 0)
    }

    pub(super) fn take(&mut self, count: usize) -> Result<BooleanBuffer> {
        (0..count).map(|_| self.next()).collect()
    }
}
