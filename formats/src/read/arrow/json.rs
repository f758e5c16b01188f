//! Streams the cells of a column of any shape from the buffers of a record batch, as JSON.

use std::io::{self, Read};
use std::slice::Iter;
use std::sync::Arc;

use dblsh_common::Result;

use super::buffers::{Bits, Buffer, Spans, damaged, unpack};
use super::dictionaries::{Dictionaries, Dictionary};
use super::messages::RecordBatch;
use super::schema::{Extent, Lengths};
use super::shape::Shape;
use super::views::{VIEW_BYTES, ViewBuffers};
use crate::read::element::{Element, Number};
use crate::read::input::failure;
use crate::read::payload::{Scalar, compose};
use crate::read::region::Region;
use crate::read::table::columnar::JsonCells;

/// `start` is what the columns before this one take up.
pub(super) fn open(
    shape: &Shape,
    start: Extent,
    batch: &RecordBatch,
    body: &Region,
    dictionaries: &Dictionaries,
) -> Result<Box<dyn JsonCells>> {
    let (earlier, views) = batch.view_buffers.split_at_checked(start.views).ok_or_else(damaged)?;
    let first = earlier.iter().fold(start.buffers, |first, &added| first.saturating_add(added));
    let nodes = batch.nodes.get(start.nodes..).ok_or_else(damaged)?;
    if nodes.first().is_none_or(|&(rows, _)| rows != batch.rows) {
        return Err(damaged());
    }
    let buffers = batch.buffers.get(first..).ok_or_else(damaged)?.iter();
    let mut parts =
        Parts { batch, body, dictionaries, nodes: nodes.iter(), buffers, views: views.iter() };
    Ok(Box::new(parts.array(shape)?))
}

/// What a record batch has left for the arrays to come.
struct Parts<'a> {
    batch: &'a RecordBatch,
    body: &'a Region,
    dictionaries: &'a Dictionaries,
    nodes: Iter<'a, (u64, u64)>,
    buffers: Iter<'a, (u64, u64)>,
    views: Iter<'a, usize>,
}

impl Parts<'_> {
    fn region(&mut self) -> Result<Region> {
        let &(offset, length) = self.buffers.next().ok_or_else(damaged)?;
        self.body.slice(offset, length)
    }

    fn buffer(&mut self) -> Result<Buffer> {
        unpack(self.region()?, self.batch)
    }

    fn spans(&mut self, lengths: Lengths) -> Result<Spans> {
        Ok(match lengths {
            Lengths::Fixed(length) => Spans::Fixed(length),
            Lengths::Offsets(size) => Spans::Offsets { offsets: self.buffer()?, size, last: 0 },
        })
    }

    fn array(&mut self, shape: &Shape) -> Result<Array> {
        let &(left, nulls) = self.nodes.next().ok_or_else(damaged)?;
        let valid = match shape {
            Shape::Null => None,
            _ => Bits::of_validity(self.buffer()?, nulls),
        };
        let mut values = match shape {
            Shape::Null => Values::Null,
            Shape::Bool => Values::Bool(Bits::new(self.buffer()?)),
            Shape::Bytes(scalar, lengths) => {
                Values::Bytes(*scalar, self.spans(*lengths)?, self.buffer()?)
            }
            Shape::Views(scalar) => {
                let (views, &count) = (self.buffer()?, self.views.next().ok_or_else(damaged)?);
                let buffers = (0..count).map(|_| self.region()).collect::<Result<_>>()?;
                Values::Views(*scalar, views, ViewBuffers::open(buffers, self.batch)?)
            }
            Shape::List(lengths, item) => {
                Values::List(self.spans(*lengths)?, Box::new(self.array(item)?))
            }
            Shape::Map(parts) => {
                let spans = self.spans(Lengths::Offsets(4))?;
                // The struct around a key and its value is never null.
                self.nodes.next().and(self.buffers.next()).ok_or_else(damaged)?;
                Values::Map(spans, Box::new([self.array(&parts[0])?, self.array(&parts[1])?]))
            }
            Shape::Struct(members) => {
                let arrays =
                    members.iter().map(|(name, shape)| Ok((name.clone(), self.array(shape)?)));
                Values::Struct(arrays.collect::<Result<_>>()?)
            }
            Shape::Dictionary { id, index, .. } => {
                Values::Indices(*index, self.buffer()?, self.dictionaries.get(*id))
            }
        };
        // The first offset of a slice of a larger array is not 0, and an empty array may have none.
        if left > 0 && values.has_offsets() {
            values.skip(1)?;
        }
        Ok(Array { left, valid, values })
    }
}

struct Array {
    left: u64,
    valid: Option<Bits>,
    values: Values,
}

enum Values {
    Null,
    Bool(Bits),
    Bytes(Scalar, Spans, Buffer),
    Views(Scalar, Buffer, ViewBuffers),
    List(Spans, Box<Array>),
    Map(Spans, Box<[Array; 2]>),
    Struct(Vec<(String, Array)>),
    Indices(Number, Buffer, Arc<Dictionary>),
}

impl Array {
    fn skip(&mut self, count: u64) -> Result<()> {
        self.left = self.left.checked_sub(count).ok_or_else(damaged)?;
        self.valid.as_mut().map_or(Ok(()), |valid| valid.skip(count))?;
        self.values.skip(count)
    }
}

impl JsonCells for Array {
    fn next(&mut self, json: &mut String) -> Result<bool> {
        self.left = self.left.checked_sub(1).ok_or_else(damaged)?;
        if self.valid.as_mut().map_or(Ok(true), Bits::next)? {
            return self.values.write(json);
        }
        self.values.skip(1).map(|()| false)
    }
}

fn discard(buffer: &mut Buffer, bytes: u64) -> Result<()> {
    let discarded = io::copy(&mut buffer.take(bytes), &mut io::sink()).map_err(failure)?;
    if discarded == bytes { Ok(()) } else { Err(damaged()) }
}

fn read(buffer: &mut Buffer, length: u64) -> Result<Vec<u8>> {
    compose::check_length(length)?;
    let mut bytes = vec![0; length as usize];
    buffer.read_exact(&mut bytes).map_err(failure)?;
    Ok(bytes)
}

impl Values {
    fn has_offsets(&self) -> bool {
        match self {
            Self::Bytes(_, spans, _) | Self::List(spans, _) | Self::Map(spans, _) => {
                matches!(spans, Spans::Offsets { .. })
            }
            _ => false,
        }
    }

    /// Passes values unread, since those under a null may be anything.
    fn skip(&mut self, count: u64) -> Result<()> {
        match self {
            Self::Null => Ok(()),
            Self::Bool(bits) => bits.skip(count),
            Self::Bytes(_, spans, bytes) => discard(bytes, spans.skip(count)?),
            Self::Views(_, views, _) => discard(views, count.saturating_mul(VIEW_BYTES as u64)),
            Self::List(spans, items) => items.skip(spans.skip(count)?),
            Self::Map(spans, parts) => {
                let entries = spans.skip(count)?;
                parts.iter_mut().try_for_each(|part| part.skip(entries))
            }
            Self::Struct(members) => {
                members.iter_mut().try_for_each(|(_, array)| array.skip(count))
            }
            Self::Indices(number, indices, _) => {
                discard(indices, count.saturating_mul(number.size() as u64))
            }
        }
    }

    fn write(&mut self, json: &mut String) -> Result<bool> {
        match self {
            Self::Null => Ok(false),
            Self::Bool(bits) => Scalar::Bool.write(&[bits.next()?.into()], json),
            Self::Bytes(scalar, spans, bytes) => scalar.write(&read(bytes, spans.next()?)?, json),
            Self::Views(scalar, views, buffers) => {
                let mut view = [0; VIEW_BYTES];
                views.read_exact(&mut view).map_err(failure)?;
                scalar.write(&buffers.get(&view)?, json)
            }
            Self::List(spans, items) => {
                json.push('[');
                (0..spans.next()?)
                    .try_for_each(|_| compose::item(json, |json| items.next(json)))?;
                json.push(']');
                Ok(true)
            }
            Self::Map(spans, parts) => {
                json.push('{');
                for _ in 0..spans.next()? {
                    let name = compose::key(|json| parts[0].next(json))?;
                    compose::member(json, &name, |json| parts[1].next(json))?;
                }
                json.push('}');
                Ok(true)
            }
            Self::Struct(members) => {
                json.push('{');
                for (name, array) in members {
                    compose::member(json, name, |json| array.next(json))?;
                }
                json.push('}');
                Ok(true)
            }
            Self::Indices(number, indices, dictionary) => {
                let bytes = read(indices, number.size() as u64)?;
                let index = Element::little_endian(*number).integers(&bytes).next();
                let value = index.and_then(|index| dictionary.get(index.try_into().ok()?));
                let value = value.ok_or_else(damaged)?;
                json.push_str(value);
                Ok(!value.is_empty())
            }
        }
    }
}
