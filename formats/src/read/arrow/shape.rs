//! How the arrays of an Arrow field nest, and what their values mean in JSON.

use polars_arrow_format::ipc::{DateUnit, FieldRef, TimeUnit, TypeRef};

use super::messages::Flaw;
use super::schema::{Lengths, name_of, plain_number_of};
use crate::read::element::Number;
use crate::read::payload::{Scalar, Unit};
use crate::read::table::columnar::MAX_NESTING;

pub(super) enum Shape {
    Null,
    Bool,
    /// Values of so many bytes.
    Bytes(Scalar, Lengths),
    Views(Scalar),
    List(Lengths, Box<Shape>),
    Map(Box<[Shape; 2]>),
    Struct(Vec<(String, Shape)>),
    Dictionary {
        id: i64,
        index: Number,
        values: Box<Shape>,
    },
}

impl Shape {
    /// Fails if JSON cannot hold a part of the field, or if it has more than `arrays_left`.
    pub(super) fn of(
        field: FieldRef<'_>,
        depth: usize,
        arrays_left: &mut usize,
    ) -> Result<Self, Flaw> {
        *arrays_left =
            arrays_left.checked_sub(1).filter(|_| depth < MAX_NESTING).ok_or("it is too large")?;
        let values = Self::of_values(field, depth, arrays_left)?;
        let Some(dictionary) = field.dictionary()? else {
            return Ok(values);
        };
        let index = match dictionary.index_type()? {
            Some(index) => Number::integer(index.bit_width()?, index.is_signed()?),
            None => Some(Number::I32),
        };
        let index = index.ok_or("its indices have no known type")?;
        Ok(Self::Dictionary { id: dictionary.id()?, index, values: Box::new(values) })
    }

    /// The values of the dictionary `wanted`, if this uses it.
    pub(super) fn of_dictionary(&self, wanted: i64) -> Option<&Self> {
        match self {
            Self::Dictionary { id, values, .. } if *id == wanted => Some(values),
            Self::Dictionary { values, .. } | Self::List(_, values) => values.of_dictionary(wanted),
            Self::Map(parts) => parts.iter().find_map(|part| part.of_dictionary(wanted)),
            Self::Struct(members) => {
                members.iter().find_map(|(_, member)| member.of_dictionary(wanted))
            }
            Self::Null | Self::Bool | Self::Bytes(..) | Self::Views(_) => None,
        }
    }

    fn of_values(field: FieldRef<'_>, depth: usize, arrays_left: &mut usize) -> Result<Self, Flaw> {
        let fixed = |scalar, bytes| Self::Bytes(scalar, Lengths::Fixed(bytes));
        if let Some(number) = plain_number_of(field)? {
            return Ok(fixed(Scalar::Number(number), number.size() as u64));
        }
        let mut members = Vec::new();
        for child in field.children()?.into_iter().flatten() {
            let child = child?;
            members.push((name_of(child)?, Self::of(child, depth + 1, arrays_left)?));
        }
        let list = |lengths, members| only(members).map(|item| Self::List(lengths, Box::new(item)));
        let text = if is_extension(field, "arrow.json")? { Scalar::Json } else { Scalar::Text };
        Ok(match field.type_()?.ok_or("it has no type")? {
            TypeRef::Struct(_) => Self::Struct(members),
            TypeRef::List(_) => list(Lengths::Offsets(4), members)?,
            TypeRef::LargeList(_) => list(Lengths::Offsets(8), members)?,
            TypeRef::FixedSizeList(size) => {
                list(Lengths::Fixed(size.list_size()?.try_into()?), members)?
            }
            TypeRef::Map(_) => {
                let Self::Struct(parts) = only(members)? else {
                    return Err("its entries are no structs".into());
                };
                let parts = <[_; 2]>::try_from(parts).map_err(|_| "its entries are no pairs")?;
                Self::Map(Box::new(parts.map(|(_, part)| part)))
            }
            TypeRef::Null(_) => Self::Null,
            TypeRef::Bool(_) => Self::Bool,
            TypeRef::Utf8(_) => Self::Bytes(text, Lengths::Offsets(4)),
            TypeRef::LargeUtf8(_) => Self::Bytes(text, Lengths::Offsets(8)),
            TypeRef::Utf8View(_) => Self::Views(text),
            TypeRef::FixedSizeBinary(_) if is_extension(field, "arrow.uuid")? => {
                fixed(Scalar::Uuid, 16)
            }
            TypeRef::Decimal(decimal) => match decimal.bit_width()? {
                bits @ (32 | 64 | 128 | 256) => {
                    fixed(Scalar::Decimal { scale: decimal.scale()? }, bits as u64 / 8)
                }
                _ => return Err("its decimals have no known size".into()),
            },
            TypeRef::Date(date) => match date.unit()? {
                DateUnit::Day => fixed(Scalar::Date { per_day: 1 }, 4),
                DateUnit::Millisecond => fixed(Scalar::Date { per_day: 86_400_000 }, 8),
            },
            TypeRef::Time(time) => {
                let bytes = if time.bit_width()? == 32 { 4 } else { 8 };
                fixed(Scalar::Time(unit_of(time.unit()?)), bytes)
            }
            TypeRef::Timestamp(time) => {
                let is_utc = time.timezone()?.is_some_and(|zone| !zone.is_empty());
                fixed(Scalar::Timestamp { unit: unit_of(time.unit()?), is_utc }, 8)
            }
            TypeRef::Duration(time) => fixed(Scalar::Duration(unit_of(time.unit()?)), 8),
            _ => return Err("JSON has no such type".into()),
        })
    }
}

fn only(members: Vec<(String, Shape)>) -> Result<Shape, Flaw> {
    let [(_, only)] = <[_; 1]>::try_from(members).map_err(|_| "it needs exactly one child")?;
    Ok(only)
}

fn unit_of(unit: TimeUnit) -> Unit {
    match unit {
        TimeUnit::Second => Unit::Second,
        TimeUnit::Millisecond => Unit::Milli,
        TimeUnit::Microsecond => Unit::Micro,
        TimeUnit::Nanosecond => Unit::Nano,
    }
}

fn is_extension(field: FieldRef<'_>, name: &str) -> Result<bool, Flaw> {
    for pair in field.custom_metadata()?.into_iter().flatten() {
        let pair = pair?;
        if pair.key()? == Some("ARROW:extension:name") {
            return Ok(pair.value()? == Some(name));
        }
    }
    Ok(false)
}
