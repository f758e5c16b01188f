//! How the leaves of a Parquet column nest, and what their values mean in JSON.

use std::ops::Range;

use parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor, SchemaDescriptor, Type};

use super::schema::number_of;
use crate::read::payload::{Scalar, Unit};
use crate::read::table::columnar::{MAX_NESTED_COLUMNS, MAX_NESTING};

/// A value at any depth of a column.
pub(super) struct Shape {
    /// The definition level from which it is not null.
    pub(super) present: i16,
    /// Its leaves, counted from the column's first. There is at least one.
    pub(super) leaves: Range<usize>,
    pub(super) content: Content,
}

pub(super) enum Content {
    Scalar(Scalar),
    Struct(Vec<(String, Shape)>),
    /// A list, or with a `key` a map. It has entries from one definition level above `present`.
    Repeated {
        repetition: i16,
        key: Option<Box<Shape>>,
        value: Box<Shape>,
    },
}

impl Shape {
    /// The column that starts with the leaf `first`, unless JSON cannot hold a part of it.
    pub(super) fn of(schema: &SchemaDescriptor, first: usize) -> Option<Self> {
        let mut walk = Walk { leaves: &schema.columns()[first..], next_leaf: 0 };
        walk.field(schema.get_column_root(first), Levels::default())
    }
}

#[derive(Clone, Copy, Default)]
struct Levels {
    definition: i16,
    repetition: i16,
    depth: usize,
}

impl Levels {
    fn of_entry(self) -> Self {
        Self { definition: self.definition + 1, repetition: self.repetition + 1, ..self }
    }
}

struct Walk<'a> {
    leaves: &'a [ColumnDescPtr],
    next_leaf: usize,
}

fn repetition_of(field: &Type) -> Option<Repetition> {
    let info = field.get_basic_info();
    info.has_repetition().then(|| info.repetition())
}

impl Walk<'_> {
    fn field(&mut self, field: &Type, above: Levels) -> Option<Shape> {
        match repetition_of(field)? {
            Repetition::REQUIRED => self.value(field, above),
            Repetition::OPTIONAL => {
                self.value(field, Levels { definition: above.definition + 1, ..above })
            }
            Repetition::REPEATED => {
                let value = Box::new(self.value(field, above.of_entry())?);
                let (leaves, repetition) = (value.leaves.clone(), above.repetition + 1);
                let content = Content::Repeated { repetition, key: None, value };
                Some(Shape { present: above.definition, leaves, content })
            }
        }
    }

    /// A field whose own repetition `levels` already counts.
    fn value(&mut self, field: &Type, levels: Levels) -> Option<Shape> {
        let (first, levels) = (self.next_leaf, Levels { depth: levels.depth + 1, ..levels });
        if levels.depth > MAX_NESTING || first >= MAX_NESTED_COLUMNS {
            return None;
        }
        let content = if field.is_primitive() {
            self.next_leaf += 1;
            Content::Scalar(scalar_of(self.leaves.get(first)?)?)
        } else {
            self.group(field, levels)?
        };
        let leaves = first..self.next_leaf;
        (!leaves.is_empty()).then_some(Shape { present: levels.definition, leaves, content })
    }

    fn group(&mut self, group: &Type, levels: Levels) -> Option<Content> {
        let info = group.get_basic_info();
        let entry = match (info.converted_type(), info.logical_type_ref(), group.get_fields()) {
            (ConvertedType::NONE, None, fields) => {
                let members = fields
                    .iter()
                    .map(|field| Some((field.name().to_owned(), self.field(field, levels)?)));
                return members.collect::<Option<_>>().map(Content::Struct);
            }
            (_, _, [entry]) if repetition_of(entry) == Some(Repetition::REPEATED) => entry,
            _ => return None,
        };
        let parts = if entry.is_group() { entry.get_fields() } else { &[] };
        // Old writers repeat the item itself, without a group around it.
        let is_item = entry.name() == "array" || entry.name() == format!("{}_tuple", group.name());
        let levels = levels.of_entry();
        let (key, value) = match (info.converted_type(), parts) {
            (ConvertedType::LIST, [item]) if !is_item => (None, self.field(item, levels)?),
            (ConvertedType::LIST, _) => (None, self.value(entry, levels)?),
            (ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE, [key, value]) => {
                (Some(Box::new(self.field(key, levels)?)), self.field(value, levels)?)
            }
            _ => return None,
        };
        Some(Content::Repeated { repetition: levels.repetition, key, value: Box::new(value) })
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
        _ if leaf.physical_type() == Physical::INT96 => timestamp(Unit::Nano, false),
        _ => return None,
    })
}
