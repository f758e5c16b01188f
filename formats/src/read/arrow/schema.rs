//! What each field of an Arrow schema holds, and where its arrays lie in a record batch.

use polars_arrow_format::ipc::{Endianness, FieldRef, Precision, SchemaRef, TypeRef, UnionMode};

use super::messages::Flaw;
use super::shape::Shape;
use crate::read::element::Number;
use crate::read::table::columnar::MAX_NESTED_COLUMNS;
use crate::read::table::{Column, Kind};

/// Bounds on a schema, which in a damaged file can refer to the same fields over and over.
const MAX_DEPTH: usize = 64;
const MAX_NODES: usize = 1 << 17;
const MAX_NAME_CHARS: usize = 1 << 10;

pub(super) struct Field {
    pub(super) column: Column,
    pub(super) lengths: Lengths,
    /// None if it cannot go into a payload.
    pub(super) shape: Option<Shape>,
    /// What the fields before it take up.
    pub(super) start: Extent,
}

/// How the number of values in a cell is known.
#[derive(Clone, Copy)]
pub(super) enum Lengths {
    Fixed(u64),
    /// From offsets of so many bytes.
    Offsets(usize),
}

#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    pub(super) nodes: usize,
    pub(super) buffers: usize,
    /// Arrays of views, whose further buffers each record batch counts for itself.
    pub(super) views: usize,
}

pub(super) fn fields(schema: SchemaRef<'_>) -> Result<Vec<Field>, Flaw> {
    if schema.endianness()? == Endianness::Big {
        return Err("it is big-endian".into());
    }
    let (mut fields, mut extent) = (Vec::new(), Extent::default());
    let mut shapes_left = MAX_NODES;
    for field in schema.fields()?.into_iter().flatten() {
        let field = field?;
        let (kind, lengths) = kind_of(field)?;
        let allowed = shapes_left.min(MAX_NESTED_COLUMNS);
        let mut left = allowed;
        let shape = Shape::of(field, 0, &mut left).ok();
        shapes_left -= allowed - left;
        let column = Column { name: name_of(field)?, kind };
        fields.push(Field { column, lengths, shape, start: extent });
        measure(field, 0, &mut extent)?;
    }
    Ok(fields)
}

pub(super) fn name_of(field: FieldRef<'_>) -> Result<String, Flaw> {
    Ok(field.name()?.unwrap_or_default().chars().take(MAX_NAME_CHARS).collect())
}

fn kind_of(field: FieldRef<'_>) -> Result<(Kind, Lengths), Flaw> {
    let child = field.children()?.and_then(|children| children.first()).transpose()?;
    let list = child.map(number_of).transpose()?.flatten().map_or(Kind::Other, Kind::List);
    Ok(match field.type_()? {
        _ if field.dictionary()?.is_some() => (Kind::Other, Lengths::Fixed(1)),
        Some(TypeRef::List(_)) => (list, Lengths::Offsets(4)),
        Some(TypeRef::LargeList(_)) => (list, Lengths::Offsets(8)),
        Some(TypeRef::FixedSizeList(fixed)) => {
            (list, Lengths::Fixed(fixed.list_size()?.try_into()?))
        }
        Some(TypeRef::Utf8(_)) => (Kind::Text, Lengths::Offsets(4)),
        Some(TypeRef::LargeUtf8(_)) => (Kind::Text, Lengths::Offsets(8)),
        _ => (number_of(field)?.map_or(Kind::Other, Kind::Number), Lengths::Fixed(1)),
    })
}

fn number_of(field: FieldRef<'_>) -> Result<Option<Number>, Flaw> {
    if field.dictionary()?.is_some() { Ok(None) } else { plain_number_of(field) }
}

/// The type of a field's numbers, whether or not they are in a dictionary.
pub(super) fn plain_number_of(field: FieldRef<'_>) -> Result<Option<Number>, Flaw> {
    Ok(match field.type_()? {
        Some(TypeRef::Int(integer)) => Number::integer(integer.bit_width()?, integer.is_signed()?),
        Some(TypeRef::FloatingPoint(float)) => Some(match float.precision()? {
            Precision::Half => Number::F16,
            Precision::Single => Number::F32,
            Precision::Double => Number::F64,
        }),
        _ => None,
    })
}

/// Adds a field's arrays to `extent`, by the layouts of Arrow's columnar format.
fn measure(field: FieldRef<'_>, depth: usize, extent: &mut Extent) -> Result<(), Flaw> {
    extent.nodes += 1;
    if depth > MAX_DEPTH || extent.nodes > MAX_NODES {
        return Err("its schema is too large".into());
    }
    if field.dictionary()?.is_some() {
        extent.buffers += 2;
        return Ok(());
    }
    extent.buffers += match field.type_()?.ok_or("a field has no type")? {
        TypeRef::Null(_) | TypeRef::RunEndEncoded(_) => 0,
        TypeRef::Struct(_) | TypeRef::FixedSizeList(_) => 1,
        TypeRef::Union(union) if union.mode()? == UnionMode::Sparse => 1,
        TypeRef::Utf8(_) | TypeRef::LargeUtf8(_) | TypeRef::Binary(_) | TypeRef::LargeBinary(_) => {
            3
        }
        TypeRef::ListView(_) | TypeRef::LargeListView(_) => 3,
        TypeRef::Utf8View(_) | TypeRef::BinaryView(_) => {
            extent.views += 1;
            2
        }
        _ => 2,
    };
    for child in field.children()?.into_iter().flatten() {
        measure(child?, depth + 1, extent)?;
    }
    Ok(())
}
