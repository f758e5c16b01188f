//! The top-level columns of a Parquet schema: their shapes, and how the `parquet` crate is to read
//! each by itself.

use std::ops::Range;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Fields};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use parquet::arrow::{
    ARROW_SCHEMA_META_KEY, FieldLevels, ProjectionMask, parquet_to_arrow_field_levels,
    parquet_to_arrow_schema,
};
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};

use super::{FORMAT, leaves};
use crate::read::guard::guarded;
use crate::read::table::columnar::{MAX_LEAVES, Shape, StoredColumn};

/// Deeper than any column that is read, though each list takes two levels here.
const MAX_DEPTH: usize = 80;

/// A top-level column.
pub(super) struct Root {
    pub(super) leaves: Range<usize>,
    /// For a schema of this column alone; `None` if it cannot be read.
    pub(super) levels: Option<FieldLevels>,
}

pub(super) fn metadata<'a>(file: &'a FileMetaData, key: &str) -> Option<&'a str> {
    file.key_value_metadata()?.iter().find(|pair| pair.key == key)?.value.as_deref()
}

pub(super) fn columns(file: &FileMetaData) -> Vec<(StoredColumn, Root)> {
    let schema = file.schema_descr();
    let hints = hints(file).filter(|hints| hints.len() == schema.num_columns()).unwrap_or_default();
    let all: Vec<usize> = (0..schema.num_columns()).collect();
    let by_root =
        all.chunk_by(|&a, &b| schema.get_column_root_idx(a) == schema.get_column_root_idx(b));
    let column = |own: &[usize]| {
        let (root, leaves) = (schema.get_column_root_ptr(own[0]), own[0]..own[0] + own.len());
        let converted = (own.len() <= MAX_LEAVES).then(|| guarded(FORMAT, || convert(&root)).ok());
        let (field, levels) = converted.flatten().unzip();
        let mut shapes =
            leaves.clone().map(|at| leaves::shape_of(&schema.columns()[at], hints.get(at)));
        let mut next_leaf = |_: &Field| shapes.next().unwrap_or(Shape::Opaque);
        let shape = field.map_or(Shape::Opaque, |field| Shape::of(&field, &mut next_leaf));
        // A leaf that the crate passed over would have shifted the meanings of the later ones.
        let shape = if shapes.next().is_some() { Shape::Opaque } else { shape };
        let name = root.name().to_owned();
        (StoredColumn { name, shape, is_encoded: false }, Root { leaves, levels })
    };
    by_root.map(column).collect()
}

/// The shape of each leaf in the Arrow schema that the writer stored, if it did.
fn hints(file: &FileMetaData) -> Option<Vec<Shape>> {
    let bytes = STANDARD.decode(metadata(file, ARROW_SCHEMA_META_KEY)?).ok()?;
    let schema = guarded(FORMAT, || arrow_ipc::convert::try_schema_from_ipc_buffer(&bytes)).ok()?;
    let mut leaves = Vec::new();
    for field in schema.fields() {
        Shape::of(field, &mut |leaf| {
            leaves.push(Shape::of_arrow_leaf(leaf));
            Shape::Opaque
        });
    }
    Some(leaves)
}

fn convert(root: &TypePtr) -> Result<(Field, FieldLevels)> {
    let alone = Type::group_type_builder("schema").with_fields(vec![bare(root, 0)?]).build()?;
    let alone = SchemaDescriptor::new(Arc::new(alone));
    let converted = parquet_to_arrow_schema(&alone, None)?;
    let field = with_views(converted.fields().first().ok_or_else(unsupported)?);
    let hint = Fields::from(vec![field.clone()]);
    Ok((field, parquet_to_arrow_field_levels(&alone, ProjectionMask::all(), Some(&hint))?))
}

fn unsupported() -> ParquetError {
    ParquetError::General("a column has an unknown type".to_owned())
}

/// A field whose strings and INT96 timestamps are declared as mere bytes. The crate would refuse
/// a whole slice for one string that is not UTF-8, and wrap around at the year 2262.
fn bare(field: &TypePtr, depth: usize) -> Result<TypePtr> {
    let info = field.get_basic_info();
    if !info.has_repetition() || depth > MAX_DEPTH {
        return Err(unsupported());
    }
    let bytes = |physical, length| {
        let leaf = Type::primitive_type_builder(info.name(), physical).with_length(length);
        leaf.with_repetition(info.repetition()).build().map(Arc::new)
    };
    match **field {
        Type::GroupType { ref fields, .. } => {
            if !matches!(info.logical_type_ref(), None | Some(LogicalType::List | LogicalType::Map))
            {
                return Err(unsupported());
            }
            let fields =
                fields.iter().map(|field| bare(field, depth + 1)).collect::<Result<_>>()?;
            Ok(Arc::new(Type::GroupType { basic_info: info.clone(), fields }))
        }
        _ if info.converted_type() == ConvertedType::DECIMAL => Ok(field.clone()),
        Type::PrimitiveType { physical_type, type_length, .. } => match physical_type {
            Physical::INT96 => bytes(Physical::FIXED_LEN_BYTE_ARRAY, 12),
            Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY => {
                bytes(physical_type, type_length)
            }
            _ => Ok(field.clone()),
        },
    }
}

/// Views point into their page, so a long string in a dictionary is not copied for every row.
fn with_views(field: &Field) -> Field {
    let within = |field: &Arc<Field>| Arc::new(with_views(field));
    field.clone().with_data_type(match field.data_type() {
        DataType::Binary => DataType::BinaryView,
        DataType::List(item) => DataType::List(within(item)),
        DataType::Map(entries, is_sorted) => DataType::Map(within(entries), *is_sorted),
        DataType::Struct(members) => DataType::Struct(members.iter().map(within).collect()),
        other => other.clone(),
    })
}
