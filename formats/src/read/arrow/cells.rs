//! Streams the cells of one column from the buffers of a record batch.

use std::io::{self, BufReader, Read};

use dblsh_common::{Error, Result, limits};

use super::FORMAT;
use super::messages::RecordBatch;
use super::schema::{Field, Lengths};
use crate::read::guard::unreadable;
use crate::read::input::failure;
use crate::read::region::Region;
use crate::read::table::Kind;
use crate::read::table::columnar::{Cells, null_in_list};

type Buffer = BufReader<Box<dyn Read + Send>>;

fn damaged() -> Error {
    unreadable(FORMAT, &"a record batch does not match its schema")
}

pub(super) fn open(field: &Field, batch: &RecordBatch, body: &Region) -> Result<Box<dyn Cells>> {
    let views = batch.view_buffers.get(..field.start.views).ok_or_else(damaged)?;
    let first = views.iter().fold(field.start.buffers, |first, &added| first.saturating_add(added));
    let mut buffers = batch.buffers.iter().skip(first);
    let mut next_buffer = || {
        let &(offset, length) = buffers.next().ok_or_else(damaged)?;
        unpack(body.slice(offset, length)?, batch)
    };
    let node = |depth: usize| batch.nodes.get(field.start.nodes + depth).ok_or_else(damaged);
    let &(rows, nulls) = node(0)?;
    if rows != batch.rows {
        return Err(unreadable(
            FORMAT,
            &format!("a batch claims {} rows, but a column {rows}", batch.rows),
        ));
    }
    let valid = Validity::new(next_buffer()?, nulls);
    let mut spans = match field.lengths {
        Lengths::Fixed(length) => Spans::Fixed(length),
        Lengths::Offsets(size) => Spans::Offsets { offsets: next_buffer()?, size, last: 0 },
    };
    let (size, mut valid_values, values_left) = match field.column.kind {
        Kind::List(number) => {
            (number.size(), Validity::new(next_buffer()?, node(1)?.1), node(1)?.0)
        }
        Kind::Number(number) => (number.size(), None, rows),
        _ => (1, None, u64::MAX),
    };
    let mut values = next_buffer()?;
    // The first offset of a slice of a larger array is not 0.
    let skipped = if matches!(spans, Spans::Fixed(_)) { 0 } else { spans.next()? };
    let values_left = values_left.checked_sub(skipped).ok_or_else(damaged)?;
    let mut before = (&mut values).take(skipped.saturating_mul(size as u64));
    io::copy(&mut before, &mut io::sink()).map_err(failure)?;
    if let Some(valid) = &mut valid_values {
        (0..skipped).try_for_each(|_| valid.next().map(drop))?;
    }
    Ok(Box::new(Array { valid, spans, valid_values, values, size, values_left }))
}

/// In a compressed batch, a buffer starts with its unpacked length, or with -1 if it is not packed.
fn unpack(bytes: Region, batch: &RecordBatch) -> Result<Buffer> {
    let content: Box<dyn Read + Send> = match batch.compression.filter(|_| bytes.len() > 0) {
        None => Box::new(bytes),
        Some(compression) => {
            let rest = Box::new(bytes.up_to(8, u64::MAX)?);
            if bytes.starts_with(&[0xff; 8]) { rest } else { compression.unpack(rest)? }
        }
    };
    Ok(BufReader::with_capacity(1 << 16, content))
}

struct Array {
    valid: Option<Validity>,
    spans: Spans,
    valid_values: Option<Validity>,
    values: Buffer,
    size: usize,
    values_left: u64,
}

impl Cells for Array {
    fn next(&mut self, bytes: &mut Vec<u8>) -> Result<bool> {
        let is_valid = self.valid.as_mut().map_or(Ok(true), Validity::next)?;
        let length = self.spans.next()?;
        if length > limits::MAX_DIM as u64 {
            let most = limits::MAX_DIM;
            return Err(Error::invalid(format!(
                "its length is {length}, and may be at most {most}"
            )));
        }
        self.values_left = self.values_left.checked_sub(length).ok_or_else(damaged)?;
        if let Some(valid) = &mut self.valid_values {
            for position in 0..length as usize {
                if !valid.next()? && is_valid {
                    return Err(null_in_list(position));
                }
            }
        }
        let start = bytes.len();
        bytes.resize(start + length as usize * self.size, 0);
        self.values.read_exact(&mut bytes[start..]).map_err(failure)?;
        if !is_valid {
            bytes.truncate(start);
        }
        Ok(is_valid)
    }
}

/// The number of values in each cell.
enum Spans {
    Fixed(u64),
    Offsets { offsets: Buffer, size: usize, last: u64 },
}

impl Spans {
    fn next(&mut self) -> Result<u64> {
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
}

/// A bit for each entry, set unless it is null.
struct Validity {
    bits: Buffer,
    byte: [u8; 1],
    position: u64,
}

impl Validity {
    /// An array without nulls need not have the bits.
    fn new(bits: Buffer, nulls: u64) -> Option<Self> {
        (nulls > 0).then_some(Self { bits, byte: [0], position: 0 })
    }

    fn next(&mut self) -> Result<bool> {
        let bit = self.position % 8;
        if bit == 0 {
            self.bits.read_exact(&mut self.byte).map_err(failure)?;
        }
        self.position += 1;
        Ok(self.byte[0] & (1 << bit) != 0)
    }
}
