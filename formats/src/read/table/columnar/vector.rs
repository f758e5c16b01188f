//! Reads the vector in one cell: a list, which may be wrapped in others, a sparse row, or a string.

use dblsh_common::{Error, Result};

use super::Shape;
use super::cell::{Cell, Cells};
use super::sparse::SparkVector;
use crate::read::element::Number;
use crate::read::payload::{Scalar, decimal};
use crate::read::table::vector_text;

/// What a cell turned out to hold. All but the first make a bad row, which may be skipped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Found {
    Vector,
    Null,
    Empty,
    NullValue {
        position: usize,
    },
    /// A list in a string that is empty or has a gap.
    Lacking,
}

impl Found {
    pub(super) fn fault(self, column: &str) -> Option<Error> {
        Some(Error::invalid(match self {
            Self::Vector => return None,
            Self::Null => format!("column {column:?} is null"),
            Self::Empty => format!("column {column:?} is an empty list"),
            Self::Lacking => format!("column {column:?} is a list that lacks values"),
            Self::NullValue { position } => {
                format!("column {column:?}: value {position} of the list is null")
            }
        }))
    }
}

/// The single values that a vector's cell comes down to.
pub(super) fn leaf_of(shape: &Shape) -> &Shape {
    match shape {
        Shape::List(item) => leaf_of(item),
        Shape::Struct(members) => match (&members[..], SparkVector::of(shape)) {
            (_, Some(spark)) => spark.value,
            ([(_, only)], None) => leaf_of(only),
            _ => shape,
        },
        _ => shape,
    }
}

/// The type of the values that [`append`] gives, if it can read this shape.
pub(super) fn number_of(shape: &Shape) -> Option<Number> {
    match leaf_of(shape) {
        Shape::Scalar(Scalar::Number(number)) => Some(*number),
        Shape::Scalar(Scalar::Null) => Some(Number::F32),
        Shape::Scalar(Scalar::Decimal { .. }) => Some(Number::F64),
        leaf => leaf.is_string().then_some(Number::F64),
    }
}

/// Says why a column that [`number_of`] has no answer for cannot be the vector.
pub(super) fn refusal(column: &str, shape: &Shape) -> Error {
    let cause = match (shape, leaf_of(shape)) {
        (Shape::List(_), Shape::Bytes(Some(2))) => {
            "holds values of two bytes, but does not say whether they are float16 or bfloat16; \
             save it as lists of float32"
        }
        (_, Shape::Bytes(_)) => return raw_bytes().context(format_args!("column {column:?}")),
        _ => {
            "cannot be read as numbers; --vector-column takes one column of lists of numbers, or \
             several columns of numbers"
        }
    };
    Error::invalid(format!("the column {column:?} {cause}"))
}

fn raw_bytes() -> Error {
    Error::invalid(
        "it holds raw bytes, which do not say what type of number they are; decode them, as with \
         numpy.frombuffer, and save lists of numbers, or name another column with --vector-column",
    )
}

/// Appends a cell's values, little-endian.
pub(super) fn append(shape: &Shape, cell: Option<Cell<'_>>, values: &mut Vec<u8>) -> Result<Found> {
    let Some(cell) = cell else {
        return Ok(Found::Null);
    };
    match shape {
        Shape::List(item) => return append_items(item, &cell.items(), values),
        Shape::Struct(members) => {
            return match SparkVector::of(shape) {
                Some(spark) => spark.append(cell, values),
                None => append(&members[0].1, cell.member(0), values),
            };
        }
        Shape::Scalar(Scalar::Number(_)) => values.extend_from_slice(cell.bytes()),
        Shape::Scalar(Scalar::Decimal { scale }) => {
            let value: f64 = decimal(cell.bytes(), *scale)?.parse().unwrap_or(f64::NAN);
            values.extend(value.to_le_bytes());
        }
        _ => return append_string(shape, cell.bytes(), values),
    }
    Ok(Found::Vector)
}

/// Of the axes of lists within lists, only one may be longer than 1.
pub(super) fn append_items(item: &Shape, items: &Cells<'_>, values: &mut Vec<u8>) -> Result<Found> {
    if items.len() == 0 {
        return Ok(Found::Empty);
    }
    if let (Shape::Scalar(Scalar::Number(_)), Some(packed)) = (item, items.packed()) {
        values.extend_from_slice(packed);
        return Ok(Found::Vector);
    }
    let size = number_of(item).map_or(0, Number::size);
    for (position, cell) in items.iter().enumerate() {
        let start = values.len();
        match append(item, cell, values)? {
            Found::Null => return Ok(Found::NullValue { position }),
            Found::Vector if items.len() > 1 && values.len() - start > size => {
                return Err(Error::invalid(format!(
                    "it holds {} vectors, and a row has one; pool them, or give each a row of its own",
                    items.len()
                )));
            }
            Found::Vector => {}
            bad => return Ok(bad),
        }
    }
    Ok(Found::Vector)
}

fn append_string(shape: &Shape, bytes: &[u8], values: &mut Vec<u8>) -> Result<Found> {
    let (text, start) = (String::from_utf8_lossy(bytes), values.len());
    let is_raw = |sign: char| sign == '\u{fffd}' || (sign.is_control() && !sign.is_whitespace());
    if matches!(shape, Shape::Bytes(_)) && text.contains(is_raw) {
        return Err(raw_bytes());
    }
    Ok(match vector_text::append(&text, values) {
        Ok(false) => Found::Null,
        Ok(true) if values.len() == start => Found::Empty,
        Ok(true) => Found::Vector,
        Err(_) if vector_text::lacks_values(&text) => Found::Lacking,
        Err(error) => return Err(error),
    })
}
