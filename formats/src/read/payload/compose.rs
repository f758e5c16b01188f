//! Appends the pieces of JSON objects and arrays, whose brackets the caller writes.
//!
//! A value is a function that appends JSON, or returns false for a null.

use dblsh_common::{Error, Result};

use crate::read::text::MAX_ROW_BYTES;

/// Stops a payload that cannot come within its limit, even without its white space and escapes.
pub(in crate::read) fn check_length(bytes: u64) -> Result<()> {
    if bytes > MAX_ROW_BYTES as u64 {
        return Err(Error::invalid("the payload has more than 8 MiB; the limit is 64 KiB"));
    }
    Ok(())
}

pub(in crate::read) fn text(json: &mut String, text: &str) {
    if text.bytes().any(|byte| byte < b' ' || byte == b'"' || byte == b'\\') {
        json.push_str(&serde_json::Value::from(text).to_string());
    } else {
        json.extend(["\"", text, "\""]);
    }
}

/// An item of an array. A null stays, so that the others keep their places.
pub(in crate::read) fn item(
    json: &mut String,
    value: impl FnOnce(&mut String) -> Result<bool>,
) -> Result<()> {
    separate(json);
    if !value(json)? {
        json.push_str("null");
    }
    check_length(json.len() as u64)
}

/// A member of an object. A null is left out.
pub(in crate::read) fn member(
    json: &mut String,
    name: &str,
    value: impl FnOnce(&mut String) -> Result<bool>,
) -> Result<()> {
    let start = json.len();
    separate(json);
    text(json, name);
    json.push(':');
    if !value(json)? {
        json.truncate(start);
    }
    check_length(json.len() as u64)
}

/// The name of a member for the key of a map, which need not be text.
pub(in crate::read) fn key(value: impl FnOnce(&mut String) -> Result<bool>) -> Result<String> {
    let mut json = String::new();
    if !value(&mut json)? {
        return Err(Error::invalid("a key of the map is null or not finite"));
    }
    Ok(serde_json::from_str(&json).unwrap_or(json))
}

fn separate(json: &mut String) {
    if !json.ends_with(['{', '[']) {
        json.push(',');
    }
}
