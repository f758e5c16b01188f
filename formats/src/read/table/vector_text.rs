//! Reads a vector that is held in a string, in any format: as a list, as a sparse row, or as base64.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use dblsh_common::{Error, Result};
use serde_json::value::RawValue;

use super::{is_vector_name, sparse_text};
use crate::read::json::Object;
use crate::read::text::{append_list, excerpt, has_gap, is_list, is_missing};

/// What Python, NumPy, PyTorch and Spark print before a list, within a parenthesis.
const CONSTRUCTORS: [&str; 4] = ["array(", "np.array(", "tensor(", "DenseVector("];

/// Fewer values than this in base64 may well be a word or a key.
const FEWEST_GUESSED_VALUES: usize = 4;

/// Within how many objects a vector is looked for.
const MAX_DEPTH: usize = 4;

/// Appends the values as little-endian `f64`s; or appends nothing and returns false if the text is
/// empty or says that the vector is missing.
pub(in crate::read) fn append(text: &str, values: &mut Vec<u8>) -> Result<bool> {
    let text = text.trim();
    if is_missing(text) || text.eq_ignore_ascii_case("nan") {
        return Ok(false);
    }
    if let Some(inner) = unquoted(text) {
        return append(&inner, values);
    }
    if is_object(text) {
        return append_object(text, values);
    }
    if let Some(sparse) = sparse_text::parse(text) {
        return sparse.append(values).map(|()| true);
    }
    let Some(floats) = from_base64(text) else {
        return append_list(unwrapped(text), values).map(|()| true);
    };
    if !are_plausible(&floats) {
        return Err(Error::invalid(format!(
            "{} is not a number, a list, or base64 of little-endian f32 values",
            excerpt(text)
        )));
    }
    values.extend(floats.into_iter().flat_map(|value| f64::from(value).to_le_bytes()));
    Ok(true)
}

/// Whether a string looks like a vector, whatever its column is called. A faulty list counts, so
/// that it is refused and not passed over. Ask this of several rows, since a key can look like base64.
pub(in crate::read) fn holds_vector(text: &str) -> bool {
    let text = text.trim();
    if let Some(inner) = unquoted(text) {
        return holds_vector(&inner);
    }
    if is_object(text) {
        return Object::parse(text).is_ok_and(|object| is_vector_object(&object));
    }
    let list = unwrapped(text);
    (list.starts_with(['[', '{', '(']) && is_list(list))
        || sparse_text::parse(text).is_some()
        || is_surely_base64(text)
}

/// Whether an object is Spark's vector, or has nothing but `values`.
pub(in crate::read) fn is_vector_object(object: &Object<'_>) -> bool {
    let is_known = |name: &str| ["type", "size", "indices", "values"].contains(&name);
    object.0.iter().all(|(name, _)| is_known(name))
        && object.get("values").is_some_and(|list| {
            list.starts_with('[') && (is_list(list) || object.get("size").is_some())
        })
        && (object.get("indices").is_none() || object.get("size").is_some())
}

/// The text within a JSON string, for a vector that was encoded twice.
fn unquoted(text: &str) -> Option<String> {
    text.starts_with('"').then(|| serde_json::from_str(text).ok())?
}

/// PostgreSQL writes an array in braces too.
fn is_object(text: &str) -> bool {
    text.strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"'))
}

fn append_object(text: &str, values: &mut Vec<u8>) -> Result<bool> {
    let object = Object::parse(text)?;
    let list = object.get("values").filter(|list| list.starts_with('['));
    match (object.get("size"), object.get("indices"), list) {
        (_, None, Some(list)) => append_list(unwrapped(list), values)?,
        (Some(size), Some(indices), Some(list)) => {
            sparse_text::Sparse::of_lists(size, indices, list).append(values)?;
        }
        (None, Some(_), Some(_)) => {
            return Err(Error::invalid("the sparse vector does not state its size"));
        }
        (_, _, None) => {
            let fault = match named_within(&object, MAX_DEPTH)[..] {
                [only] => return append(only, values),
                [] => "is no vector",
                _ => "holds several vectors",
            };
            return Err(Error::invalid(format!("the object {} {fault}", excerpt(text))));
        }
    }
    Ok(true)
}

/// The vectors with names such as `embedding` within an object, such as a reply that was stored whole.
fn named_within<'a>(object: &Object<'a>, depth: usize) -> Vec<&'a str> {
    let mut found = Vec::new();
    for &(ref name, value) in &object.0 {
        let is_named = is_vector_name(name) || name == "values";
        if is_named && holds_vector(value) && object.get("indices").is_none() {
            found.push(value);
        } else if depth > 0 {
            let items = serde_json::from_str::<Vec<&RawValue>>(value);
            let items =
                items.map_or(vec![value], |all| all.into_iter().map(RawValue::get).collect());
            let objects = items.into_iter().filter_map(|item| Object::parse(item).ok());
            found.extend(objects.flat_map(|object| named_within(&object, depth - 1)));
        }
    }
    found
}

/// The list itself, without a constructor's name or the brackets of a shape such as (1, d).
fn unwrapped(text: &str) -> &str {
    let called = CONSTRUCTORS.iter().find_map(|name| text.strip_prefix(name)?.strip_suffix(')'));
    let mut list = called.and_then(|call| call.get(..=call.rfind(']')?)).unwrap_or(text);
    while let Some(inner) = list.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'))
        && inner.trim_start().starts_with('[')
    {
        list = inner.trim();
    }
    list
}

fn from_base64(text: &str) -> Option<Vec<f32>> {
    if text.starts_with(['[', '{', '(']) || text.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    // PostgreSQL and Python's `encodebytes` break base64 into lines.
    let bytes = STANDARD.decode(text).or_else(|_| STANDARD.decode(text.replace(['\r', '\n'], "")));
    let bytes = bytes.ok()?;
    let (floats, []) = bytes.as_chunks() else {
        return None;
    };
    Some(floats.iter().map(|&packed| f32::from_le_bytes(packed)).collect())
}

/// Base64 does not say what it holds. Read as `f32`s, other types give absurd magnitudes, except
/// for `f64`s with few digits, whose lower halves give zeros and whose upper halves are near 2.
fn are_plausible(floats: &[f32]) -> bool {
    let finite = floats.iter().filter(|value| value.is_finite());
    let largest = finite.fold(0.0, |largest, value| value.abs().max(largest));
    let pairs = floats.as_chunks().0;
    let upper_halves = pairs.iter().filter(|[_, upper]| (0.5..8.0).contains(&upper.abs())).count();
    let are_doubles = pairs.len() >= 8
        && pairs.iter().all(|&[lower, _]| lower == 0.0)
        && 4 * upper_halves >= 3 * pairs.len();
    (largest == 0.0 || (1e-6..1e6).contains(&largest)) && !are_doubles
}

fn is_surely_base64(text: &str) -> bool {
    let is_ordinary = |value: &f32| *value == 0.0 || (1e-12..1e6).contains(&value.abs());
    !text.bytes().all(|byte| byte.is_ascii_hexdigit())
        && from_base64(text).is_some_and(|floats| {
            floats.len() >= FEWEST_GUESSED_VALUES && floats.iter().all(is_ordinary)
        })
}

/// Whether a text that [`append`] refused is a list that is empty or lacks a value. Such a row is
/// bad as a null is, and may be skipped.
pub(in crate::read) fn lacks_values(text: &str) -> bool {
    let text = text.trim();
    if let Some(inner) = unquoted(text) {
        return lacks_values(&inner);
    }
    let object = is_object(text).then(|| Object::parse(text).ok()).flatten();
    let list = object.as_ref().and_then(|object| object.get("values")).unwrap_or(text);
    // A sparse vector without values is one of zeros.
    let is_sparse = object.is_some_and(|object| object.get("indices").is_some());
    has_gap(unwrapped(list)) && !(is_sparse && list.trim_matches(['[', ']', ' ']).is_empty())
}

/// Names the first of some little-endian `f64`s that is NaN or infinite.
pub(in crate::read) fn not_finite(values: &[u8]) -> Option<Error> {
    let mut values =
        values.as_chunks().0.iter().map(|&packed| f64::from_le_bytes(packed)).enumerate();
    let (position, value) = values.find(|(_, value)| !value.is_finite())?;
    Some(Error::invalid(format!("value {position} is {value}")))
}
