//! What each top-level column of a Parquet schema holds, and in which of its leaves.

use parquet::basic::{ConvertedType, LogicalType, Type};
use parquet::schema::types::{ColumnDescriptor, SchemaDescriptor};

use crate::read::element::Number;
use crate::read::table::{Column, Kind};

#[derive(Clone, Copy)]
pub(super) struct Leaves {
    pub(super) first: usize,
    pub(super) values: usize,
    /// In a Spark ML vector, the leaf that tells dense from sparse.
    pub(super) spark_tag: Option<usize>,
}

pub(super) fn columns(schema: &SchemaDescriptor) -> Vec<(Column, Leaves)> {
    let all: Vec<usize> = (0..schema.num_columns()).collect();
    let by_root =
        all.chunk_by(|&a, &b| schema.get_column_root_idx(a) == schema.get_column_root_idx(b));
    let column = |leaves: &[usize]| {
        let root = schema.get_column_root(leaves[0]);
        let field_of =
            |leaf: usize| schema.columns()[leaf].path().parts().get(1).map(String::as_str);
        let kind = |leaf: usize| kind_of(&schema.columns()[leaf]);
        let (kind, values, spark_tag) = match *leaves {
            // The only field of a struct is not the column itself.
            [only] if root.is_primitive() || matches!(kind(only), Kind::List(_)) => {
                (kind(only), only, None)
            }
            [tag, _, _, values]
                if (field_of(tag), field_of(values)) == (Some("type"), Some("values")) =>
            {
                (kind(values), values, Some(tag))
            }
            _ => (Kind::Other, leaves[0], None),
        };
        (
            Column { name: root.name().to_owned(), kind },
            Leaves { first: leaves[0], values, spark_tag },
        )
    };
    by_root.map(column).collect()
}

fn kind_of(leaf: &ColumnDescriptor) -> Kind {
    let is_text = leaf.physical_type() == Type::BYTE_ARRAY
        && matches!(leaf.converted_type(), ConvertedType::UTF8 | ConvertedType::NONE);
    match (number_of(leaf), leaf.max_rep_level()) {
        (Some(number), 0) => Kind::Number(number),
        (Some(number), 1) => Kind::List(number),
        (None, 0) if is_text => Kind::Text,
        _ => Kind::Other,
    }
}

/// Dates, times and decimals are stored as integers too, but are not those numbers.
pub(super) fn number_of(leaf: &ColumnDescriptor) -> Option<Number> {
    match leaf.logical_type_ref() {
        Some(LogicalType::Float16) => return (leaf.type_length() == 2).then_some(Number::F16),
        Some(LogicalType::Integer(_)) | None => {}
        Some(_) => return None,
    }
    Some(match (leaf.physical_type(), leaf.converted_type()) {
        (Type::FLOAT, ConvertedType::NONE) => Number::F32,
        (Type::DOUBLE, ConvertedType::NONE) => Number::F64,
        (Type::INT32, ConvertedType::INT_8) => Number::I8,
        (Type::INT32, ConvertedType::INT_16) => Number::I16,
        (Type::INT32, ConvertedType::INT_32 | ConvertedType::NONE) => Number::I32,
        (Type::INT32, ConvertedType::UINT_8) => Number::U8,
        (Type::INT32, ConvertedType::UINT_16) => Number::U16,
        (Type::INT32, ConvertedType::UINT_32) => Number::U32,
        (Type::INT64, ConvertedType::INT_64 | ConvertedType::NONE) => Number::I64,
        (Type::INT64, ConvertedType::UINT_64) => Number::U64,
        _ => return None,
    })
}
