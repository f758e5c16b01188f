//! A JSON object's fields in their order, with each value left as it is written.

use std::fmt;

use dblsh_common::{Error, Result};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// Unparsed values keep an id from passing through a float, and cost nothing if they are unused.
pub(super) struct Object<'a>(pub(super) Vec<(String, &'a str)>);

impl<'a> Object<'a> {
    pub(super) fn parse(text: &'a str) -> Result<Self> {
        serde_json::from_str(text).map_err(not_json)
    }
}

pub(super) fn not_json(cause: serde_json::Error) -> Error {
    Error::invalid(format!("it is not the JSON expected: {cause} of the row"))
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
