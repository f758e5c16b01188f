//! Conditions on payloads, such as `{"colour": "red", "price": {"$lt": 10}}`.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::str::FromStr;
use std::sync::{Arc, LazyLock};

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::fields::Value;
use crate::limits::{MAX_FIELD_BYTES, MAX_FILTER_BYTES, MAX_FILTER_CONDITIONS, MAX_FILTER_DEPTH};
use crate::{Error, Result};

/// A checked filter. Parse one from its JSON, which is also how it is displayed.
///
/// A shard's log stores filters as text, so what a filter means never changes.
#[derive(Clone, Debug)]
pub struct Filter {
    json: Arc<str>,
    condition: Arc<Condition>,
    fingerprint: [u64; 2],
}

/// What every operator comes down to.
#[derive(Debug)]
pub enum Condition {
    /// Each of these holds, as it does if there are none.
    All(Vec<Condition>),
    /// At least one of these holds.
    Any(Vec<Condition>),
    /// This does not hold.
    Not(Box<Condition>),
    /// Some value of the field has its [key](crate::fields) in one of the ranges. In a filter,
    /// they rise and do not overlap.
    Within(String, Vec<Range<Vec<u8>>>),
}

impl Filter {
    /// What the filter asks of a payload.
    pub fn condition(&self) -> &Condition {
        &self.condition
    }

    /// Stands for the filter within this process, where keeping it would take too much memory. It is
    /// a hash of its text under random keys, so nobody can make two filters that have the same.
    pub fn fingerprint(&self) -> [u64; 2] {
        self.fingerprint
    }
}

impl PartialEq for Filter {
    fn eq(&self, other: &Self) -> bool {
        self.json == other.json
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.json)
    }
}

impl FromStr for Filter {
    type Err = Error;

    fn from_str(json: &str) -> Result<Self> {
        let parse = || {
            if json.len() > MAX_FILTER_BYTES {
                return Err(Error::invalid(format!(
                    "it has {} bytes; the limit is 1 MiB",
                    json.len()
                )));
            }
            Parser { conditions: 0 }.filter(read(json, "it is not JSON")?, 1)
        };
        let condition = Arc::new(parse().map_err(|error| error.context("filter"))?);
        static KEYS: LazyLock<[RandomState; 2]> = LazyLock::new(Default::default);
        let fingerprint = KEYS.each_ref().map(|key| key.hash_one(json));
        Ok(Self { json: json.into(), condition, fingerprint })
    }
}

struct Parser {
    conditions: usize,
}

impl Parser {
    fn filter(&mut self, json: &RawValue, depth: usize) -> Result<Condition> {
        let members = self.members(json, depth)?;
        let member = |(name, operand): (String, &RawValue)| {
            let mut list = || -> Result<Vec<Condition>> {
                let filters = elements(operand)?.into_iter();
                filters.map(|filter| self.filter(filter, depth + 1)).collect()
            };
            match name.as_str() {
                "$and" => list().map(Condition::All),
                "$or" => list().map(Condition::Any),
                "$not" => self.filter(operand, depth + 1).map(not),
                _ if name.starts_with('$') => {
                    return Err(unknown(&name, "in the place of a field, use $and, $or or $not"));
                }
                _ if name.len() > MAX_FIELD_BYTES => Err(Error::invalid(format!(
                    "the field's name has {} bytes; the limit is {MAX_FIELD_BYTES}",
                    name.len()
                ))),
                _ if operand.get().starts_with('{') => self.operators(&name, operand, depth),
                _ => one_of(&name, &[operand]),
            }
            .map_err(|error| error.context(shown(&name)))
        };
        members.into_iter().map(member).collect::<Result<_>>().map(Condition::All)
    }

    fn operators(&mut self, field: &str, json: &RawValue, depth: usize) -> Result<Condition> {
        let members = self.members(json, depth)?;
        if members.is_empty() {
            return Err(Error::invalid("it names no operator"));
        }
        let operator = |(name, operand): (String, &RawValue)| {
            let within = |keys: Range<Vec<u8>>| Condition::Within(field.to_owned(), vec![keys]);
            match name.as_str() {
                "$eq" => one_of(field, &[operand]),
                "$ne" => one_of(field, &[operand]).map(not),
                "$in" => elements(operand).and_then(|values| one_of(field, &values)),
                "$nin" => elements(operand).and_then(|values| one_of(field, &values)).map(not),
                "$lt" => ordered(operand).map(|key| within(vec![key[0]]..key)),
                "$lte" => ordered(operand).map(|key| within(vec![key[0]]..after(&key))),
                "$gt" => ordered(operand).map(|key| within(after(&key)..vec![key[0] + 1])),
                "$gte" => ordered(operand).map(|key| within(key.clone()..vec![key[0] + 1])),
                "$exists" => read(operand.get(), "it takes true or false").map(|wanted| {
                    let exists = within(Vec::new()..vec![u8::MAX]);
                    if wanted { exists } else { not(exists) }
                }),
                "$not" => self.operators(field, operand, depth + 1).map(not),
                _ if name.starts_with('$') => {
                    let known = "$eq, $ne, $lt, $lte, $gt, $gte, $in, $nin, $exists or $not";
                    return Err(unknown(&name, &format!("on a field, use {known}")));
                }
                _ => {
                    let path = shown(&format!("{field}.{name}"));
                    return Err(unknown(&name, &format!("a nested field is named {path}")));
                }
            }
            .map_err(|error| error.context(&name))
        };
        members.into_iter().map(operator).collect::<Result<_>>().map(Condition::All)
    }

    fn members<'a>(
        &mut self,
        json: &'a RawValue,
        depth: usize,
    ) -> Result<Vec<(String, &'a RawValue)>> {
        if depth > MAX_FILTER_DEPTH {
            return Err(Error::invalid(format!(
                "it is nested past the limit of {MAX_FILTER_DEPTH}"
            )));
        }
        let Members(members) = serde_json::from_str(json.get()).map_err(|_| {
            Error::invalid(format!("it takes an object, not {}", clipped(json.get())))
        })?;
        self.conditions += members.len().max(1);
        if self.conditions > MAX_FILTER_CONDITIONS {
            return Err(Error::invalid(format!(
                "it is past the limit of {MAX_FILTER_CONDITIONS} fields and operators; $in takes many values as one"
            )));
        }
        Ok(members)
    }
}

/// An object's members. A name that comes twice counts twice, where a map would drop a condition.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<Self, A::Error> {
        while let Some(member) = members.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

fn read<'a, T: Deserialize<'a>>(json: &'a str, complaint: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|cause| Error::invalid(format!("{complaint}: {cause}")))
}

fn elements(json: &RawValue) -> Result<Vec<&RawValue>> {
    serde_json::from_str(json.get())
        .map_err(|_| Error::invalid(format!("it takes an array, not {}", clipped(json.get()))))
}

fn one_of(field: &str, values: &[&RawValue]) -> Result<Condition> {
    let mut keys = values.iter().map(|value| key(value)).collect::<Result<Vec<_>>>()?;
    keys.sort_unstable();
    keys.dedup();
    let only = |key: Vec<u8>| Range { end: after(&key), start: key };
    Ok(Condition::Within(field.to_owned(), keys.into_iter().map(only).collect()))
}

fn key(json: &RawValue) -> Result<Vec<u8>> {
    use serde_json::Value as Json;
    let parsed: Json = read(json.get(), "it cannot be read")?;
    let value = match &parsed {
        Json::Null => Value::Null,
        Json::Bool(value) => Value::Bool(*value),
        Json::String(text) => Value::Text(text),
        Json::Number(number) => match number.as_i128() {
            Some(whole) => Value::Whole(whole),
            None => Value::Float(number.as_f64().unwrap_or_default()),
        },
        Json::Array(_) | Json::Object(_) => {
            return Err(Error::invalid(format!(
                "a value is a string, a number, true, false or null, not {}; for one of several, use $in",
                clipped(json.get())
            )));
        }
    };
    let mut key = Vec::new();
    value.write_key(&mut key);
    Ok(key)
}

/// The key of a value that has an order.
fn ordered(json: &RawValue) -> Result<Vec<u8>> {
    if json.get().starts_with(['t', 'f', 'n', '[', '{']) {
        return Err(Error::invalid(format!(
            "it takes a number or a string, not {}",
            clipped(json.get())
        )));
    }
    key(json)
}

/// The first bytes that sort after `key`.
fn after(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

fn not(condition: Condition) -> Condition {
    Condition::Not(Box::new(condition))
}

fn unknown(name: &str, advice: &str) -> Error {
    Error::invalid(format!("{} is not an operator; {advice}", shown(name)))
}

fn shown(name: &str) -> String {
    format!("{:?}", clipped(name))
}

/// The start of a user's text, on one line.
fn clipped(text: &str) -> String {
    text.chars().filter(|letter| !letter.is_control()).take(60).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn nested(depth: usize) -> String {
        format!(r#"{}{{"a":1}}{}"#, r#"{"$not":"#.repeat(depth - 1), "}".repeat(depth - 1))
    }

    #[test]
    fn what_is_wrong_with_a_filter_is_named() {
        assert!(nested(MAX_FILTER_DEPTH).parse::<Filter>().is_ok());
        let many = format!(r#"{{"$or":[{}{{}}]}}"#, r#"{"a":1},"#.repeat(MAX_FILTER_CONDITIONS));
        let long = format!(r#"{{"a":"{}"}}"#, "x".repeat(MAX_FILTER_BYTES));
        for (json, words) in [
            (r#"{"price":{"$less":10}}"#, r#"filter: "price": "$less" is not an operator"#),
            (r#"{"$nor":[]}"#, r#""$nor" is not an operator"#),
            (r#"{"shop":{"city":"Oslo"}}"#, r#"a nested field is named "shop.city""#),
            (r#"{"a":[1,2]}"#, "use $in"),
            (r#"{"a":{"$in":1}}"#, "$in: it takes an array, not 1"),
            (r#"{"a":{"$lt":true}}"#, "$lt: it takes a number or a string"),
            (r#"{"a":{"$exists":1}}"#, "$exists: it takes true or false"),
            (r#"{"a":{}}"#, "no operator"),
            (r#"{"$or":[1]}"#, "it takes an object, not 1"),
            ("{colour: red}", "not JSON"),
            (&format!(r#"{{"{}":1}}"#, "a".repeat(300)), "the limit is 256"),
            (&nested(MAX_FILTER_DEPTH + 1), "past the limit of 16"),
            (&nested(50_000), "past the limit of 16"),
            (&many, "past the limit of 1024"),
            (&long, "the limit is 1 MiB"),
        ] {
            let message = json.parse::<Filter>().unwrap_err().to_string();
            assert!(message.contains(words), "{message}");
        }
    }
}
