//! Spark ML's vectors, of which a sparse one lists only some of its values.

use dblsh_common::{Error, Result};

use super::Shape;
use super::cell::Cell;
use super::vector::{self, Found};
use crate::read::element::{Element, Number};
use crate::read::matrix::checked_width;
use crate::read::payload::Scalar;

/// The member `type` is this in a dense vector, and 0 in a sparse one.
const DENSE: i128 = 1;

/// A member that holds whole numbers: its position in the struct, and their type.
type Whole = (usize, Number);

/// A struct of `size`, `indices` and `values`, and perhaps `type`.
pub(super) struct SparkVector<'a> {
    pub(super) tag: Option<Whole>,
    size: Whole,
    indices: Whole,
    values: usize,
    /// The shape of one value.
    pub(super) value: &'a Shape,
}

impl<'a> SparkVector<'a> {
    pub(super) fn of(shape: &'a Shape) -> Option<Self> {
        let Shape::Struct(members) = shape else {
            return None;
        };
        let position = |name| members.iter().position(|(own, _)| own == name);
        let item = |at: usize| match &members[at].1 {
            Shape::List(item) => Some(&**item),
            _ => None,
        };
        // A writer that infers types has seen only nulls in the members that dense vectors lack.
        let whole = |at: usize, shape: &Shape| match shape {
            Shape::Scalar(Scalar::Number(number)) if !number.is_float() => Some((at, *number)),
            Shape::Scalar(Scalar::Null) => Some((at, Number::I32)),
            _ => None,
        };
        let scalar = |name| position(name).and_then(|at| whole(at, &members[at].1));
        let (tag, indices, values) = (scalar("type"), position("indices")?, position("values")?);
        let value = item(values).filter(|item| matches!(item, Shape::Scalar(Scalar::Number(_))))?;
        let indices = whole(indices, item(indices).unwrap_or(&members[indices].1))?;
        let spark = Self { tag, size: scalar("size")?, indices, values, value };
        (members.len() == 3 + usize::from(tag.is_some())).then_some(spark)
    }

    /// Appends every dimension.
    pub(super) fn append(&self, cell: Cell<'_>, dense: &mut Vec<u8>) -> Result<Found> {
        let member = |(at, number): Whole| integer(cell.member(at), number);
        let Some(values) = cell.member(self.values).map(Cell::items) else {
            return Ok(Found::Null);
        };
        let indices = cell.member(self.indices.0).map(Cell::items);
        if self.tag.and_then(member).map_or(indices.is_none(), |tag| tag == DENSE) {
            return vector::append_items(self.value, &values, dense);
        }
        let refuse = |fault: String| Err(Error::invalid(format!("the sparse vector has {fault}")));
        let (Some(size), Some(indices)) = (member(self.size), indices) else {
            return refuse("no size or no indices".to_owned());
        };
        if indices.len() != values.len() {
            return refuse(format!("{} indices, but {} values", indices.len(), values.len()));
        }
        let (size, width) =
            (checked_width(size)?, vector::number_of(self.value).map_or(0, Number::size));
        let (start, mut is_set) = (dense.len(), vec![false; size]);
        dense.resize(start + size * width, 0);
        for (position, (index, value)) in indices.iter().zip(values.iter()).enumerate() {
            let (Some(index), Some(value)) = (integer(index, self.indices.1), value) else {
                return Ok(Found::NullValue { position });
            };
            let Some(at) = usize::try_from(index).ok().filter(|&at| at < size) else {
                return refuse(format!("the index {index}, but the size {size}"));
            };
            if std::mem::replace(&mut is_set[at], true) {
                return refuse(format!("the index {index} twice"));
            }
            dense[start + at * width..][..width].copy_from_slice(value.bytes());
        }
        Ok(Found::Vector)
    }
}

fn integer(cell: Option<Cell<'_>>, number: Number) -> Option<i128> {
    Element::little_endian(number).integers(cell?.bytes()).next()
}
