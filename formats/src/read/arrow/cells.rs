//! Streams the cells of one column from the buffers of a record batch.

use std::io::{self, Read};

use dblsh_common::{Error, Result, limits};

use super::FORMAT;
use super::buffers::{Bits, Buffer, Spans, damaged, unpack};
use super::messages::RecordBatch;
use super::schema::{Field, Lengths};
use crate::read::guard::unreadable;
use crate::read::input::failure;
use crate::read::region::Region;
use crate::read::table::Kind;
use crate::read::table::columnar::{Cells, null_in_list};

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
    let valid = Bits::of_validity(next_buffer()?, nulls);
    let mut spans = match field.lengths {
        Lengths::Fixed(length) => Spans::Fixed(length),
        Lengths::Offsets(size) => Spans::Offsets { offsets: next_buffer()?, size, last: 0 },
    };
    let (size, mut valid_values, values_left) = match field.column.kind {
        Kind::List(number) => {
            (number.size(), Bits::of_validity(next_buffer()?, node(1)?.1), node(1)?.0)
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
        valid.skip(skipped)?;
    }
    Ok(Box::new(Array { valid, spans, valid_values, values, size, values_left }))
}

struct Array {
    valid: Option<Bits>,
    spans: Spans,
    valid_values: Option<Bits>,
    values: Buffer,
    size: usize,
    values_left: u64,
}

impl Cells for Array {
    fn next(&mut self, bytes: &mut Vec<u8>) -> Result<bool> {
        let is_valid = self.valid.as_mut().map_or(Ok(true), Bits::next)?;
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
