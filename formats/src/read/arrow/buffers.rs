//! Streams the buffers of a record batch: bytes, offsets and bits.

use std::io::{BufReader, Read};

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

    /// Passes so many cells, and returns the number of values in them.
    pub(super) fn skip(&mut self, cells: u64) -> Result<u64> {
        match self {
            Self::Fixed(length) => length.checked_mul(cells).ok_or_else(damaged),
            Self::Offsets { .. } => (0..cells).map(|_| self.next()).sum(),
        }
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

    pub(super) fn next(&mut self) -> Result<bool> {
        let bit = self.position % 8;
        if bit == 0 {
            self.bits.read_exact(&mut self.byte).map_err(failure)?;
        }
        self.position += 1;
        Ok(self.byte[0] & (1 << bit) != 0)
    }

    pub(super) fn skip(&mut self, count: u64) -> Result<()> {
        (0..count).try_for_each(|_| self.next().map(drop))
    }
}
