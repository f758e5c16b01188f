//! What the values in a leaf of a Parquet schema mean.

use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::schema::types::ColumnDescriptor;

use crate::read::element::Number;
use crate::read::payload::{Scalar, Unit};
use crate::read::table::columnar::Shape;

/// `hint` is the leaf's shape in the Arrow schema that the writer stored beside Parquet's. Only
/// that tells bfloat16, and from older writers UUIDs and float16, from other bytes.
pub(super) fn shape_of(leaf: &ColumnDescriptor, hint: Option<&Shape>) -> Shape {
    let own = match (scalar_of(leaf), leaf.physical_type(), leaf.converted_type()) {
        (Some(scalar), ..) => Shape::Scalar(scalar),
        (None, Physical::BYTE_ARRAY, ConvertedType::NONE) => Shape::Bytes(None),
        (None, Physical::FIXED_LEN_BYTE_ARRAY, ConvertedType::NONE) if leaf.type_length() > 0 => {
            Shape::Bytes(Some(leaf.type_length() as usize))
        }
        _ => Shape::Opaque,
    };
    let is_short = matches!(own, Shape::Scalar(Scalar::Number(Number::U16 | Number::I16)));
    match (&own, hint) {
        (_, Some(hint @ Shape::Scalar(Scalar::Number(Number::Bf16)))) if is_short => hint.clone(),
        (
            Shape::Bytes(Some(2)),
            Some(hint @ Shape::Scalar(Scalar::Number(Number::Bf16 | Number::F16))),
        )
        | (Shape::Bytes(Some(16)), Some(hint @ Shape::Scalar(Scalar::Uuid))) => hint.clone(),
        _ => own,
    }
}

fn scalar_of(leaf: &ColumnDescriptor) -> Option<Scalar> {
    if let Some(number) = number_of(leaf) {
        return Some(Scalar::Number(number));
    }
    let unit = |unit: &TimeUnit| match unit {
        TimeUnit::MILLIS => Unit::Milli,
        TimeUnit::MICROS => Unit::Micro,
        TimeUnit::NANOS => Unit::Nano,
    };
    let timestamp = |unit, is_utc| Scalar::Timestamp { unit, is_utc };
    Some(match (leaf.logical_type_ref(), leaf.converted_type()) {
        (Some(LogicalType::Unknown), _) => Scalar::Null,
        (Some(LogicalType::Uuid), _) => Scalar::Uuid,
        (Some(LogicalType::Time(time)), _) => Scalar::Time(unit(&time.unit)),
        (Some(LogicalType::Timestamp(time)), _) => {
            timestamp(unit(&time.unit), time.is_adjusted_to_u_t_c)
        }
        (_, ConvertedType::UTF8 | ConvertedType::ENUM) => Scalar::Text,
        (_, ConvertedType::JSON) => Scalar::Json,
        (_, ConvertedType::DECIMAL) => Scalar::Decimal { scale: leaf.type_scale().max(0) },
        (_, ConvertedType::DATE) => Scalar::Date { per_day: 1 },
        (_, ConvertedType::TIME_MILLIS) => Scalar::Time(Unit::Milli),
        (_, ConvertedType::TIME_MICROS) => Scalar::Time(Unit::Micro),
        (_, ConvertedType::TIMESTAMP_MILLIS) => timestamp(Unit::Milli, true),
        (_, ConvertedType::TIMESTAMP_MICROS) => timestamp(Unit::Micro, true),
        _ if leaf.physical_type() == Physical::BOOLEAN => Scalar::Bool,
        _ if leaf.physical_type() == Physical::INT96 => Scalar::JulianTimestamp,
        _ => return None,
    })
}

/// Dates, times and decimals are stored as integers too, but are not those numbers.
fn number_of(leaf: &ColumnDescriptor) -> Option<Number> {
    match leaf.logical_type_ref() {
        Some(LogicalType::Float16) => return (leaf.type_length() == 2).then_some(Number::F16),
        Some(LogicalType::Integer(_)) | None => {}
        Some(_) => return None,
    }
    Some(match (leaf.physical_type(), leaf.converted_type()) {
        (Physical::FLOAT, ConvertedType::NONE) => Number::F32,
        (Physical::DOUBLE, ConvertedType::NONE) => Number::F64,
        (Physical::INT32, ConvertedType::INT_8) => Number::I8,
        (Physical::INT32, ConvertedType::INT_16) => Number::I16,
        (Physical::INT32, ConvertedType::INT_32 | ConvertedType::NONE) => Number::I32,
        (Physical::INT32, ConvertedType::UINT_8) => Number::U8,
        (Physical::INT32, ConvertedType::UINT_16) => Number::U16,
        (Physical::INT32, ConvertedType::UINT_32) => Number::U32,
        (Physical::INT64, ConvertedType::INT_64 | ConvertedType::NONE) => Number::I64,
        (Physical::INT64, ConvertedType::UINT_64) => Number::U64,
        _ => return None,
    })
}
