//! What a JSON value holds, and its numbers.

use std::borrow::Cow;

use dblsh_common::{Error, Result};
use serde_json::value::RawValue;

use super::object::not_json;
use crate::read::element::Number;
use crate::read::table::{Kind, vector_text};
use crate::read::text::{self, excerpt};

pub(super) const NUMBER: Kind = Kind::Number(Number::F64);
pub(super) const LIST: Kind = Kind::List(Number::F64);

/// Why a value gave no vector.
pub(super) enum Fault {
    /// It is null or empty, or has a null in it.
    Missing(Error),
    Malformed(Error),
}

/// A null tells nothing, and is [`Kind::Blank`]. Only brackets make a list here; see [`is_encoded`].
pub(super) fn kind_of(value: &str) -> Kind {
    let starts_number =
        |text: &str| text.starts_with(|sign: char| sign == '-' || sign.is_ascii_digit());
    let first_item = value.trim_start_matches('"').strip_prefix('[');
    let first_item =
        first_item.map(|rest| rest.trim_start_matches(['[', '"', ' ', '\t', '\r', '\n']));
    match value {
        "null" => Kind::Blank,
        _ if starts_number(value) => NUMBER,
        _ if first_item.is_some_and(|item| item.starts_with("null") || is_item_number(item)) => {
            LIST
        }
        _ if value.starts_with('"') => Kind::Text,
        _ => Kind::Other,
    }
}

fn is_item_number(item: &str) -> bool {
    item.split([',', ']', '"', ' ', '\t', '\r', '\n']).next().and_then(text::parse_plain).is_some()
}

/// Whether a string or an object looks like a vector, such as base64 or Spark's sparse row.
pub(super) fn is_encoded(value: &str) -> bool {
    value.starts_with(['"', '{']) && vector_text::holds_vector(value)
}

/// The items of an array, as they are written.
pub(super) fn items(array: &str) -> Result<Vec<&str>> {
    let items: Vec<&RawValue> =
        serde_json::from_str(array).map_err(|cause| not_json(array, &cause))?;
    Ok(items.into_iter().map(RawValue::get).collect())
}

/// The number of values in a vector, or 0 if it is faulty.
pub(super) fn length(vector: &str) -> usize {
    let mut values = Vec::new();
    append_vector(vector, &mut values).map_or(0, |()| values.len() / size_of::<f64>())
}

fn unquoted(value: &str) -> Cow<'_, str> {
    if !value.starts_with('"') {
        return value.into();
    }
    serde_json::from_str::<String>(value).map_or(value.into(), Cow::Owned)
}

/// Appends a number as a little-endian `f64`.
pub(super) fn append_number(value: &str, values: &mut Vec<u8>) -> Result<(), Fault> {
    let number = text::parse_plain(unquoted(value).trim());
    let number = number.ok_or_else(|| match value {
        "null" => {
            let position = values.len() / size_of::<f64>();
            Fault::Missing(Error::invalid(format!("value {position} is null")))
        }
        _ => {
            let cause = format!("{} is not a number", excerpt(&unquoted(value)));
            Fault::Malformed(Error::invalid(cause))
        }
    })?;
    values.extend_from_slice(&number.to_le_bytes());
    Ok(())
}

/// Appends the numbers of a vector in any form as little-endian `f64`s.
pub(super) fn append_vector(mut value: &str, values: &mut Vec<u8>) -> Result<(), Fault> {
    let missing = |cause: &str| Err(Fault::Missing(Error::invalid(cause)));
    while value.starts_with('[') {
        match items(value).map_err(Fault::Malformed)?[..] {
            [] => return missing("the list is empty"),
            // An encoder returns the shape (1, d).
            [only] if only.starts_with('[') => value = only,
            [first, ..] if first.starts_with('[') => {
                let cause = "it holds several lists, where one vector is due";
                return Err(Fault::Malformed(Error::invalid(cause)));
            }
            ref numbers => return numbers.iter().try_for_each(|item| append_number(item, values)),
        }
    }
    match vector_text::append(value, values) {
        Ok(true) => Ok(()),
        Ok(false) => missing("the vector is missing"),
        Err(error) if vector_text::lacks_values(value) => Err(Fault::Missing(error)),
        Err(error) => Err(Fault::Malformed(error)),
    }
}
