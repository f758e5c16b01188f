//! How the values of a column nest, and what they mean. How they are encoded is not part of it.

use arrow_schema::{DataType, Field, TimeUnit};

use crate::read::element::Number;
use crate::read::payload::{Scalar, Unit};

/// The deepest lists and structs that are read, and the most leaves within one column.
const MAX_NESTING: usize = 32;
pub(in crate::read) const MAX_LEAVES: usize = 1 << 10;

#[derive(Clone, PartialEq)]
pub(in crate::read) enum Shape {
    Scalar(Scalar),
    /// Bytes whose meaning the file does not state, and their number if that is fixed.
    Bytes(Option<usize>),
    List(Box<Shape>),
    Map(Box<[Shape; 2]>),
    Struct(Vec<(String, Shape)>),
    /// What is never read, such as a union.
    Opaque,
}

impl Shape {
    /// `leaf` is asked for the meaning of each field that has no others within it, in order.
    pub(in crate::read) fn of(field: &Field, leaf: &mut dyn FnMut(&Field) -> Self) -> Self {
        let mut leaves = 0;
        let shape = Self::nested(field, &mut |field| {
            leaves += 1;
            leaf(field)
        });
        if leaves > MAX_LEAVES || shape.depth() > MAX_NESTING { Self::Opaque } else { shape }
    }

    fn nested(field: &Field, leaf: &mut dyn FnMut(&Field) -> Self) -> Self {
        match field.data_type() {
            DataType::Dictionary(_, values) => {
                Self::nested(&field.clone().with_data_type((**values).clone()), leaf)
            }
            DataType::RunEndEncoded(_, values) => Self::nested(values, leaf),
            DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
                Self::List(Box::new(Self::nested(item, leaf)))
            }
            DataType::Struct(members) => {
                let member = |field: &Field| (field.name().clone(), Self::nested(field, leaf));
                Self::Struct(members.iter().map(AsRef::as_ref).map(member).collect())
            }
            DataType::Map(entries, _) => match Self::nested(entries, leaf) {
                Self::Struct(parts) => <[_; 2]>::try_from(parts)
                    .map_or(Self::Opaque, |parts| Self::Map(Box::new(parts.map(|(_, part)| part)))),
                _ => Self::Opaque,
            },
            _ => leaf(field),
        }
    }

    /// What a leaf means by its Arrow type and its extension type.
    pub(in crate::read) fn of_arrow_leaf(field: &Field) -> Self {
        let extension = field.extension_type_name().unwrap_or_default();
        Self::Scalar(match field.data_type() {
            DataType::FixedSizeBinary(2) | DataType::UInt16 | DataType::Int16
                if extension.ends_with("bfloat16") =>
            {
                Scalar::Number(Number::Bf16)
            }
            DataType::FixedSizeBinary(16) if extension == "arrow.uuid" => Scalar::Uuid,
            &DataType::FixedSizeBinary(width @ 1..) => return Self::Bytes(Some(width as usize)),
            DataType::Binary | DataType::LargeBinary | DataType::BinaryView => {
                return Self::Bytes(None);
            }
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => {
                if extension == "arrow.json" { Scalar::Json } else { Scalar::Text }
            }
            DataType::Null => Scalar::Null,
            DataType::Boolean => Scalar::Bool,
            DataType::Decimal32(_, scale)
            | DataType::Decimal64(_, scale)
            | DataType::Decimal128(_, scale)
            | DataType::Decimal256(_, scale) => Scalar::Decimal { scale: (*scale).into() },
            DataType::Date32 => Scalar::Date { per_day: 1 },
            DataType::Date64 => Scalar::Date { per_day: 86_400_000 },
            DataType::Time32(unit) | DataType::Time64(unit) => Scalar::Time(unit_of(*unit)),
            DataType::Timestamp(unit, zone) => Scalar::Timestamp {
                unit: unit_of(*unit),
                is_utc: zone.as_ref().is_some_and(|zone| !zone.is_empty()),
            },
            DataType::Duration(unit) => Scalar::Duration(unit_of(*unit)),
            other => match number_of(other) {
                Some(number) => Scalar::Number(number),
                None => return Self::Opaque,
            },
        })
    }

    fn parts(&self) -> Vec<&Self> {
        match self {
            Self::List(item) => vec![item],
            Self::Map(parts) => parts.iter().collect(),
            Self::Struct(members) => members.iter().map(|(_, member)| member).collect(),
            Self::Scalar(_) | Self::Bytes(_) | Self::Opaque => Vec::new(),
        }
    }

    fn depth(&self) -> usize {
        1 + self.parts().into_iter().map(Self::depth).max().unwrap_or(0)
    }

    /// Whether every leaf passes a test.
    pub(super) fn all_leaves(&self, test: fn(&Self) -> bool) -> bool {
        match self {
            Self::Scalar(_) | Self::Bytes(_) | Self::Opaque => test(self),
            _ => self.parts().into_iter().all(|part| part.all_leaves(test)),
        }
    }

    pub(super) fn fits_json(&self) -> bool {
        self.all_leaves(|leaf| matches!(leaf, Self::Scalar(_)))
    }

    /// Whether a cell may be text. Old writers of Parquet do not tell it from bytes.
    pub(super) fn is_string(&self) -> bool {
        matches!(self, Self::Scalar(Scalar::Text | Scalar::Json) | Self::Bytes(None))
    }
}

pub(in crate::read) fn number_of(data_type: &DataType) -> Option<Number> {
    match data_type {
        DataType::Float16 => Some(Number::F16),
        DataType::Float32 => Some(Number::F32),
        DataType::Float64 => Some(Number::F64),
        whole if whole.is_integer() => {
            Number::integer(8 * whole.primitive_width()? as i32, whole.is_signed_integer())
        }
        _ => None,
    }
}

fn unit_of(unit: TimeUnit) -> Unit {
    match unit {
        TimeUnit::Second => Unit::Second,
        TimeUnit::Millisecond => Unit::Milli,
        TimeUnit::Microsecond => Unit::Micro,
        TimeUnit::Nanosecond => Unit::Nano,
    }
}
