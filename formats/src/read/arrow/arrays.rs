//! Streams one array of a record batch as short arrays in memory.

use std::io::{self, Read};
use std::sync::Arc;

use arrow_array::types::Int64Type;
use arrow_array::{
    Array, ArrayRef, BooleanArray, DictionaryArray, FixedSizeBinaryArray, Int64Array,
    LargeBinaryArray, LargeListArray, NullArray, StructArray,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{ArrowError, Field};
use arrow_select::concat::concat;
use dblsh_common::Result;

use super::buffers::{Bits, Buffer, Room, Spans, damaged};
use super::views::{VIEW_BYTES, ViewBuffers};
use crate::read::element::{Element, Number};
use crate::read::input::failure;
use crate::read::table::columnar::{Slices, slice_rows};

fn room_for_a_slice() -> Room {
    Room { bytes: 64 << 20, refusal: "this cell and the next few have more than 64 MiB" }
}

pub(super) struct ArrayStream {
    left: u64,
    valid: Option<Bits>,
    values: Values,
}

pub(super) enum Values {
    Null,
    Bool(Bits),
    /// Values of so many bytes.
    Fixed(usize, Buffer),
    Bytes(Spans, Buffer),
    Views(Buffer, ViewBuffers),
    List(Spans, Box<ArrayStream>),
    Struct(Vec<ArrayStream>),
    Indices(Number, Buffer, ArrayRef),
    Runs(Box<Runs>),
}

impl ArrayStream {
    pub(super) fn new(length: u64, valid: Option<Bits>, mut values: Values) -> Result<Self> {
        // The first offset of a slice of a larger array is not 0, and an empty array may have none.
        match &mut values {
            Values::Bytes(spans, bytes) if length > 0 => {
                io::copy(&mut bytes.take(spans.next()?), &mut io::sink()).map_err(failure)?;
            }
            Values::List(spans @ Spans::Offsets { .. }, items) if length > 0 => {
                items.skip(spans.next()?)?;
            }
            _ => {}
        }
        Ok(Self { left: length, valid, values })
    }

    /// `bytes` is about the size of the whole array.
    pub(super) fn into_slices(mut self, bytes: u64) -> Slices {
        let at_once = match self.values {
            // It claims more rows than it holds, and the error is to name the first that it lacks.
            Values::Fixed(..) | Values::Bytes(..) | Values::List(..) if bytes < self.left => 1,
            Values::Fixed(..) => slice_rows(bytes, self.left, true),
            _ => slice_rows(bytes, self.left, false),
        };
        Box::new(std::iter::from_fn(move || {
            let count = self.left.min(at_once as u64) as usize;
            (count > 0).then(|| self.take(count, &mut room_for_a_slice()))
        }))
    }

    fn skip(&mut self, count: u64) -> Result<()> {
        let end = self.left.checked_sub(count).ok_or_else(damaged)?;
        while self.left > end {
            self.take((self.left - end).min(128) as usize, &mut room_for_a_slice())?;
        }
        Ok(())
    }

    /// The next values, in the few types that [`Slices`] has.
    pub(super) fn take(&mut self, count: usize, room: &mut Room) -> Result<ArrayRef> {
        self.left = self.left.checked_sub(count as u64).ok_or_else(damaged)?;
        room.take(count, 1)?;
        let valid = self.valid.as_mut().map(|valid| valid.take(count)).transpose()?;
        let nulls = valid.map(NullBuffer::new);
        match &mut self.values {
            Values::Null => Ok(Arc::new(NullArray::new(count))),
            Values::Bool(bits) => Ok(Arc::new(BooleanArray::new(bits.take(count)?, nulls))),
            Values::Fixed(width, buffer) => {
                let bytes = room.read(buffer, count, *width)?;
                shared(FixedSizeBinaryArray::try_new(*width as i32, bytes.into(), nulls))
            }
            Values::Bytes(spans, buffer) => {
                let (offsets, length) = spans.take(count, room)?;
                shared(LargeBinaryArray::try_new(
                    offsets,
                    room.read(buffer, length, 1)?.into(),
                    nulls,
                ))
            }
            Values::Views(views, buffers) => {
                let (views, mut bytes, mut ends) =
                    (room.read(views, count, VIEW_BYTES)?, Vec::new(), vec![0]);
                for (at, view) in views.as_chunks().0.iter().enumerate() {
                    // The view under a null may be anything.
                    if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(at)) {
                        buffers.append(view, room, &mut bytes)?;
                    }
                    ends.push(bytes.len() as i64);
                }
                shared(LargeBinaryArray::try_new(
                    OffsetBuffer::new(ends.into()),
                    bytes.into(),
                    nulls,
                ))
            }
            Values::List(spans, items) => {
                let (offsets, length) = spans.take(count, room)?;
                let items = items.take(length, room)?;
                shared(LargeListArray::try_new(field_for(&items), offsets, items, nulls))
            }
            Values::Struct(members) => {
                let members = members.iter_mut().map(|member| member.take(count, room));
                let members = members.collect::<Result<Vec<_>>>()?;
                let fields = members.iter().map(field_for).collect();
                shared(StructArray::try_new_with_length(fields, members, nulls, count))
            }
            Values::Indices(number, buffer, values) => {
                room.take(count, size_of::<i64>())?;
                let bytes = room.read(buffer, count, number.size())?;
                let keys = Element::little_endian(*number).integers(&bytes).map(|key| key as i64);
                indexed(Int64Array::new(keys.collect(), nulls), values.clone())
            }
            Values::Runs(runs) => runs.take(count, room),
        }
    }
}

/// Run-end encoding. A slice of it is a dictionary of the runs that it touches.
pub(super) struct Runs {
    lengths: Spans,
    values: ArrayStream,
    /// The value of the latest run, and how many of its rows are still to come.
    latest: Option<ArrayRef>,
    rows_left: u64,
}

impl Runs {
    pub(super) fn new(lengths: Spans, values: ArrayStream) -> Self {
        Self { lengths, values, latest: None, rows_left: 0 }
    }

    fn take(&mut self, count: usize, room: &mut Room) -> Result<ArrayRef> {
        room.take(count, size_of::<i64>())?;
        let (carried, mut started) = (usize::from(self.latest.is_some()), 0);
        let mut keys = Vec::with_capacity(count);
        for _ in 0..count {
            if self.rows_left == 0 {
                self.rows_left = self.lengths.next()?;
                started += 1;
            }
            self.rows_left = self.rows_left.checked_sub(1).ok_or_else(damaged)?;
            keys.push((carried + started - 1) as i64);
        }
        let mut values = self.values.take(started, room)?;
        if let Some(latest) = &self.latest {
            values = concat(&[latest.as_ref(), values.as_ref()]).map_err(|_| damaged())?;
        }
        self.latest = values.len().checked_sub(1).map(|last| values.slice(last, 1));
        indexed(keys.into(), values)
    }
}

fn field_for(array: &ArrayRef) -> Arc<Field> {
    Arc::new(Field::new("", array.data_type().clone(), true))
}

fn indexed(keys: Int64Array, values: ArrayRef) -> Result<ArrayRef> {
    shared(DictionaryArray::<Int64Type>::try_new(keys, values))
}

fn shared(array: Result<impl Array + 'static, ArrowError>) -> Result<ArrayRef> {
    Ok(Arc::new(array.map_err(|_| damaged())?))
}
