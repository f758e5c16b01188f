//! Describes columns, and the fields within them, for the choice of ids and vectors.

use super::cell::Cell;
use super::place::Place;
use super::sparse::SparkVector;
use super::{Groups, Shape, id, vector};
use crate::read::element::Number;
use crate::read::options::ReadOptions;
use crate::read::payload::Scalar;
use crate::read::table::{Column, Kind, is_id_name, vector_text};

/// A place as a column. Only a plain list counts as one; [`hidden_vectors`] finds the others.
pub(super) fn column_of(place: &Place, is_encoded: bool) -> Column {
    let name = place.name.clone();
    let other = Column { name: name.clone(), kind: Kind::Other };
    let is_text = place.shape.is_string() || place.shape == Shape::Scalar(Scalar::Uuid);
    let kind = match (&place.shape, plain_list(&place.shape, false)) {
        (_, Some(number)) => Kind::List(number),
        // Numbers in a dictionary are categories, which may be ids but are no dimensions.
        (Shape::Scalar(Scalar::Number(number)), _) if !is_encoded => Kind::Number(*number),
        (shape, _) if is_text || (id::can_hold(shape) && !other.is_pandas_index()) => Kind::Text,
        _ => Kind::Other,
    };
    Column { name, kind }
}

/// The type in one list of numbers that has nothing beside it, or in Spark's vector.
fn plain_list(shape: &Shape, is_in_list: bool) -> Option<Number> {
    match shape {
        Shape::Scalar(Scalar::Number(number)) => is_in_list.then_some(*number),
        Shape::List(item) if !is_in_list => plain_list(item, true),
        Shape::Struct(members) => match (&members[..], SparkVector::of(shape)) {
            ([(_, only)], _) => plain_list(only, is_in_list),
            (_, Some(spark)) if spark.tag.is_some() && !is_in_list => plain_list(spark.value, true),
            _ => None,
        },
        _ => None,
    }
}

/// All fields within a column, at any depth.
pub(super) fn fields_within(place: &Place) -> Vec<Place> {
    let with_own = |member: Place| {
        let own = fields_within(&member);
        std::iter::once(member).chain(own)
    };
    place.members().into_iter().flat_map(with_own).collect()
}

/// The places that may hold vectors, other than columns of plain lists.
///
/// `rows` are those of the present group, from which strings are sampled.
pub(super) fn hidden_vectors(
    places: &[Place],
    columns: &[Column],
    options: &ReadOptions,
    groups: &mut dyn Groups,
    rows: u64,
) -> Vec<Place> {
    let is_clear = |column: &Column| {
        column.is_list() && (column.mentions_vector() || column.has_plain_vector_name())
    };
    let mut found = Vec::new();
    let free = places.iter().zip(columns).filter(|(_, own)| !options.is_payload_column(&own.name));
    if free.clone().any(|(_, column)| is_clear(column) && !column.sounds_like_tokens()) {
        return found;
    }
    for (place, column) in free {
        let is_taken = column.is_payload() || column.is_pandas_index() || is_id_name(&column.name);
        if !is_taken && !column.is_list() {
            search(place.clone(), groups, rows, &mut found);
        }
    }
    found
}

fn search(place: Place, groups: &mut dyn Groups, rows: u64, found: &mut Vec<Place>) {
    if holds_vectors(&place, groups, rows) {
        return found.push(place);
    }
    let members = place.members();
    // The values beside indices are those of a sparse vector whose size is not known.
    let is_sparse = members.iter().any(|member| member.name.ends_with(".indices"));
    for member in members {
        if !(is_sparse && member.name.ends_with(".values")) {
            search(member, groups, rows, found);
        }
    }
}

fn holds_vectors(place: &Place, groups: &mut dyn Groups, rows: u64) -> bool {
    let is_named = Column { name: place.name.clone(), kind: Kind::Other }.mentions_vector();
    let is_list = matches!(place.shape, Shape::List(_))
        || SparkVector::of(&place.shape).is_some()
        || plain_list(&place.shape, false).is_some();
    match vector::leaf_of(&place.shape) {
        _ if place.shape.is_string() => {
            let is_raw = is_named && place.shape == Shape::Bytes(None);
            is_raw || place.sample_passes(groups, rows, is_vector_text)
        }
        Shape::Bytes(Some(2)) if is_list => true,
        Shape::Bytes(Some(_)) => is_named,
        Shape::Scalar(Scalar::Number(number)) => {
            is_list && (is_named || number.is_float() || number.size() == 1)
        }
        Shape::Scalar(Scalar::Decimal { .. }) => is_list,
        _ => false,
    }
}

fn is_vector_text(cell: Cell<'_>) -> Option<bool> {
    let text = String::from_utf8_lossy(cell.bytes());
    let mut values = Vec::new();
    let says_nothing = match vector_text::append(&text, &mut values) {
        Ok(_) => values.is_empty(),
        Err(_) => vector_text::lacks_values(&text),
    };
    (!says_nothing).then(|| vector_text::holds_vector(&text))
}

/// Whether lists of 16-bit integers look like the bits of floats of an ordinary size,
/// which is how tensors of bfloat16 get into formats that lack the type.
pub(super) fn looks_like_float_bits(place: &Place, groups: &mut dyn Groups, rows: u64) -> bool {
    let test = |cell: Cell<'_>| {
        let mut values = Vec::new();
        vector::append(&place.shape, Some(cell), &mut values).ok()?;
        let tops: Vec<u8> = values.iter().skip(1).step_by(2).copied().collect();
        let ordinary = tops.iter().filter(|&top| (0x18..0x50).contains(&(top & 0x7f))).count();
        (!tops.is_empty()).then_some(4 * ordinary >= 3 * tops.len())
    };
    matches!(vector::number_of(&place.shape), Some(Number::U16 | Number::I16))
        && place.sample_passes(groups, rows, test)
}
