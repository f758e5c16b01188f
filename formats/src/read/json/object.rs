//! A JSON object's fields in their order, with each value left as it is written.

use std::fmt;

use dblsh_common::{Error, Result};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::read::text::excerpt;

/// Unparsed values keep an id from passing through a float, and cost nothing if they are unused.
pub(in crate::read) struct Object<'a>(pub(in crate::read) Vec<(String, &'a str)>);

impl<'a> Object<'a> {
    pub(in crate::read) fn parse(text: &'a str) -> Result<Self> {
        serde_json::from_str(text).map_err(|cause| not_json(text, &cause))
    }

    /// The value of the first field with this name, unless it is null.
    pub(in crate::read) fn get(&self, name: &str) -> Option<&'a str> {
        let field = self.0.iter().find(|(own, _)| own == name);
        field.map(|&(_, value)| value).filter(|&value| value != "null")
    }
}

/// Quotes the place, since the parser's line and column count within `text`, not the file.
pub(super) fn not_json(text: &str, cause: &serde_json::Error) -> Error {
    let message = cause.to_string();
    let fault = message.rsplit_once(" at line ").map_or(&*message, |(fault, _)| fault);
    let line = text.lines().nth(cause.line().saturating_sub(1)).unwrap_or_default();
    let rest = line.get(cause.column().saturating_sub(1)..).unwrap_or(line);
    Error::invalid(format!("cannot read the JSON at {}: {fault}", excerpt(rest)))
}

impl<'a> Deserialize<'a> for Object<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Object<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object like row 0")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut fields: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = fields.next_entry::<String, &RawValue>()? {
            self.0.push((name, value.get()));
        }
        Ok(self)
    }
}
