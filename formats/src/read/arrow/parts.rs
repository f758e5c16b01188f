//! Finds the arrays and buffers of one field in a record batch.

use std::slice::Iter;

use arrow_schema::{DataType, Field};
use dblsh_common::Result;

use super::FORMAT;
use super::arrays::{ArrayStream, Runs, Values};
use super::buffers::{Bits, Buffer, Spans, damaged, unpack, unpacked_len};
use super::dictionaries::Dictionaries;
use super::extent::Extent;
use super::messages::RecordBatch;
use super::views::ViewBuffers;
use crate::read::guard::unreadable;
use crate::read::region::Region;
use crate::read::table::columnar::number_of;

/// Returns the field's array and about its size. `start` is what the fields before it take up.
pub(super) fn open(
    field: &Field,
    start: Extent,
    batch: &RecordBatch,
    body: &Region,
    dictionaries: &mut Dictionaries,
) -> Result<(ArrayStream, u64)> {
    let (nodes, buffers, views) =
        (batch.nodes.iter(), batch.buffers.iter(), batch.view_buffers.iter());
    let mut parts = Parts { batch, body, dictionaries, nodes, buffers, views, bytes: 0 };
    parts.pass(start)?;
    let &(rows, _) = parts.nodes.as_slice().first().ok_or_else(damaged)?;
    if rows != batch.rows {
        let cause = format!("a batch claims {} rows, but a column {rows}", batch.rows);
        return Err(unreadable(FORMAT, &cause));
    }
    Ok((parts.array(field)?, parts.bytes))
}

/// What a record batch has left for the arrays to come.
struct Parts<'a> {
    batch: &'a RecordBatch,
    body: &'a Region,
    dictionaries: &'a mut Dictionaries,
    nodes: Iter<'a, (u64, u64)>,
    buffers: Iter<'a, (u64, u64)>,
    views: Iter<'a, usize>,
    /// The unpacked size of the buffers taken.
    bytes: u64,
}

impl Parts<'_> {
    fn pass(&mut self, extent: Extent) -> Result<()> {
        let added = self.views.by_ref().take(extent.views);
        let buffers = added.fold(extent.buffers, |sum, &added| sum.saturating_add(added));
        self.nodes = self.nodes.as_slice().get(extent.nodes..).ok_or_else(damaged)?.iter();
        self.buffers = self.buffers.as_slice().get(buffers..).ok_or_else(damaged)?.iter();
        Ok(())
    }

    fn region(&mut self) -> Result<Region> {
        let &(offset, length) = self.buffers.next().ok_or_else(damaged)?;
        let region = self.body.slice(offset, length)?;
        self.bytes = self.bytes.saturating_add(unpacked_len(&region, self.batch));
        Ok(region)
    }

    fn buffer(&mut self) -> Result<Buffer> {
        unpack(self.region()?, self.batch)
    }

    /// Offsets of so many bytes.
    fn offsets(&mut self, size: usize) -> Result<Spans> {
        Ok(Spans::Offsets { offsets: self.buffer()?, size, last: 0 })
    }

    fn array(&mut self, field: &Field) -> Result<ArrayStream> {
        let &(length, nulls) = self.nodes.as_slice().first().ok_or_else(damaged)?;
        if let DataType::Null
        | DataType::Union(..)
        | DataType::ListView(_)
        | DataType::LargeListView(_)
        | DataType::FixedSizeBinary(..=0) = field.data_type()
        {
            let mut extent = Extent::default();
            extent.add(field.data_type());
            self.pass(extent)?;
            return ArrayStream::new(length, None, Values::Null);
        }
        self.nodes.next();
        let valid = match field.data_type() {
            DataType::RunEndEncoded(..) => None,
            _ => Bits::of_validity(self.buffer()?, nulls),
        };
        ArrayStream::new(length, valid, self.values(field)?)
    }

    fn values(&mut self, field: &Field) -> Result<Values> {
        Ok(match field.data_type() {
            DataType::Boolean => Values::Bool(Bits::new(self.buffer()?)),
            DataType::Utf8 | DataType::Binary => Values::Bytes(self.offsets(4)?, self.buffer()?),
            DataType::LargeUtf8 | DataType::LargeBinary => {
                Values::Bytes(self.offsets(8)?, self.buffer()?)
            }
            DataType::Utf8View | DataType::BinaryView => {
                let (views, &count) = (self.buffer()?, self.views.next().ok_or_else(damaged)?);
                let buffers = (0..count).map(|_| self.region()).collect::<Result<_>>()?;
                Values::Views(views, ViewBuffers::open(buffers, self.batch)?)
            }
            DataType::List(item) | DataType::Map(item, _) => {
                Values::List(self.offsets(4)?, Box::new(self.array(item)?))
            }
            DataType::LargeList(item) => {
                Values::List(self.offsets(8)?, Box::new(self.array(item)?))
            }
            DataType::FixedSizeList(item, size) => {
                let size = u64::try_from(*size).map_err(|_| damaged())?;
                Values::List(Spans::Fixed(size), Box::new(self.array(item)?))
            }
            DataType::Struct(members) => Values::Struct(
                members.iter().map(|member| self.array(member)).collect::<Result<_>>()?,
            ),
            DataType::Dictionary(index, values) => {
                #[expect(deprecated, reason = "nothing else links a field to its dictionary")]
                let id = field.dict_id().ok_or_else(damaged)?;
                let index = number_of(index).ok_or_else(damaged)?;
                Values::Indices(index, self.buffer()?, self.dictionaries.get(id, values)?)
            }
            DataType::RunEndEncoded(ends, values) => {
                // The ends are never null, and read like offsets that lack the first.
                self.nodes.next().and(self.buffers.next()).ok_or_else(damaged)?;
                let size = number_of(ends.data_type()).ok_or_else(damaged)?.size();
                Values::Runs(Box::new(Runs::new(self.offsets(size)?, self.array(values)?)))
            }
            &DataType::FixedSizeBinary(width) => Values::Fixed(width as usize, self.buffer()?),
            other => Values::Fixed(other.primitive_width().ok_or_else(damaged)?, self.buffer()?),
        })
    }
}
