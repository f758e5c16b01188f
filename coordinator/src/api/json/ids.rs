//! Ids in JSON. A request's are kept as they are spelled until its collection's kind is known.

use std::fmt;

use dblsh_common::{IdKind, Ids, Result, TextIds};
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use utoipa::openapi::schema::{ObjectBuilder, OneOfBuilder, Type};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::rows::EachRow;

/// A u64 that is taken as a number or a string, and given as a string.
#[derive(Clone, Copy, Default)]
pub(crate) struct Id(pub(crate) u64);

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(0))
    }
}

impl Visitor<'_> for Id {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a whole number from 0 to 2^64 - 1, or a string of one")
    }

    fn visit_u64<E: de::Error>(self, id: u64) -> Result<Self, E> {
        Ok(Self(id))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        let shown: String = text.chars().take(40).collect();
        text.parse().map(Self).map_err(|_| E::invalid_value(de::Unexpected::Str(&shown), &self))
    }
}

impl PartialSchema for Id {
    fn schema() -> RefOr<Schema> {
        OneOfBuilder::new()
            .item(ObjectBuilder::new().schema_type(Type::String).pattern(Some("^[0-9]{1,20}$")))
            .item(ObjectBuilder::new().schema_type(Type::Integer).minimum(Some(0)))
            .description(Some(
                "A u64. Replies give a string, because JavaScript rounds numbers above 2^53.",
            ))
            .into()
    }
}

impl ToSchema for Id {}

/// A point's id. Replies give a string, also for a number, because JavaScript rounds those above 2^53.
/// In a request, a whole number and the string of its digits stand for each other.
#[derive(Serialize, ToSchema)]
#[schema(value_type = String)]
pub(crate) struct PointId(pub(crate) String);

impl From<dblsh_common::Id> for PointId {
    fn from(id: dblsh_common::Id) -> Self {
        match id {
            dblsh_common::Id::Number(id) => Self(id.to_string()),
            dblsh_common::Id::Text(id) => Self(id),
        }
    }
}

impl<'de> Deserialize<'de> for PointId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(String::new()))
    }
}

impl Visitor<'_> for PointId {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a whole number from 0 to 2^64 - 1, or a string")
    }

    fn visit_u64<E: de::Error>(self, id: u64) -> Result<Self, E> {
        Ok(Self(id.to_string()))
    }

    fn visit_str<E: de::Error>(self, id: &str) -> Result<Self, E> {
        Ok(Self(id.to_owned()))
    }
}

/// Ids that are not checked yet, packed as they are parsed.
#[derive(Default)]
pub(crate) struct IdList(pub(super) TextIds);

impl IdList {
    pub(crate) fn push(&mut self, id: PointId) {
        self.0.push(&id.0);
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether they can all be ids of this kind.
    pub(crate) fn fit(&self, kind: IdKind) -> bool {
        kind == IdKind::Text || self.0.iter().all(|id| id.parse::<u64>().is_ok())
    }

    pub(crate) fn read(self, kind: IdKind) -> Result<Ids> {
        Ok(Ids::parse(kind, self.0.iter())?)
    }
}

impl<'de> Deserialize<'de> for IdList {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(EachRow(Self::push))
    }
}
