//! From a filter's JSON to its predicate.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::comparison::{Comparison, IdComparison, Relation};
use super::{FilterRules, Predicate};
use crate::fields::Value;
use crate::limits::{MAX_FIELD_BYTES, MAX_FILTER_CONDITIONS, MAX_FILTER_DEPTH};
use crate::members::Members;
use crate::{Error, Result};

const ID: &str = "$id";

pub(super) fn parse(json: &str, rules: FilterRules) -> Result<Predicate> {
    Parser { rules, conditions: 0 }.filter(read(json, "it is not JSON")?, 1)
}

struct Parser {
    rules: FilterRules,
    conditions: usize,
}

impl Parser {
    fn filter(&mut self, json: &RawValue, depth: usize) -> Result<Predicate> {
        let members = self.members(json, depth)?;
        let member = |(name, operand): (String, &RawValue)| {
            let mut list = || -> Result<Vec<Predicate>> {
                let filters = elements(operand)?.into_iter();
                filters.map(|filter| self.filter(filter, depth + 1)).collect()
            };
            match name.as_str() {
                "$and" => list().map(Predicate::All),
                "$or" => list().map(Predicate::Any),
                "$not" => self.filter(operand, depth + 1).map(not),
                _ if name.starts_with('$') && (name != ID || self.rules == FilterRules::First) => {
                    let advice = "in the place of a field, use $id, $and, $or or $not";
                    return Err(unknown(&name, advice));
                }
                _ if name.len() > MAX_FIELD_BYTES => Err(Error::invalid(format!(
                    "the field's name has {} bytes; the limit is {MAX_FIELD_BYTES}",
                    name.len()
                ))),
                _ if operand.get().starts_with('{') => self.operators(&name, operand, depth),
                _ => self.compare(&name, Relation::OneOf, &[operand]),
            }
            .map_err(|error| error.context(shown(&name)))
        };
        members.into_iter().map(member).collect::<Result<_>>().map(Predicate::All)
    }

    fn operators(&mut self, field: &str, json: &RawValue, depth: usize) -> Result<Predicate> {
        let members = self.members(json, depth)?;
        if members.is_empty() {
            return Err(Error::invalid("it names no operator"));
        }
        let operator = |(name, operand): (String, &RawValue)| {
            let one = |relation| self.compare(field, relation, &[operand]);
            let any = || self.compare(field, Relation::OneOf, &elements(operand)?);
            match name.as_str() {
                "$eq" => one(Relation::OneOf),
                "$ne" => one(Relation::OneOf).map(not),
                "$in" => any(),
                "$nin" => any().map(not),
                "$lt" => one(Relation::Less),
                "$lte" => one(Relation::AtMost),
                "$gt" => one(Relation::Greater),
                "$gte" => one(Relation::AtLeast),
                "$exists" => read(operand.get(), "it takes true or false").map(|wanted| {
                    let exists = match field {
                        ID => Predicate::Id(IdComparison::anything()),
                        _ => Predicate::Field(field.to_owned(), Comparison::anything()),
                    };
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
        members.into_iter().map(operator).collect::<Result<_>>().map(Predicate::All)
    }

    fn compare(
        &self,
        field: &str,
        relation: Relation,
        operands: &[&RawValue],
    ) -> Result<Predicate> {
        let is_unordered = |json: &&&RawValue| json.get().starts_with(['t', 'f', 'n', '[', '{']);
        if (relation != Relation::OneOf || field == ID)
            && let Some(json) = operands.iter().find(is_unordered)
        {
            let message = format!("it takes a number or a string, not {}", clipped(json.get()));
            return Err(Error::invalid(message));
        }
        let parsed = operands.iter().map(|json| read(json.get(), "it cannot be read"));
        let parsed = parsed.collect::<Result<Vec<serde_json::Value>>>()?;
        let values = parsed.iter().zip(operands).map(|(parsed, json)| value(parsed, json));
        let values = values.collect::<Result<Vec<Value<'_>>>>()?;
        Ok(match (field, self.rules) {
            (ID, _) => Predicate::Id(IdComparison::new(relation, &values)),
            (_, FilterRules::First) => {
                Predicate::Field(field.to_owned(), Comparison::of_keys(relation, &values))
            }
            _ => Predicate::Field(field.to_owned(), Comparison::new(relation, &values)),
        })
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

fn read<'a, T: Deserialize<'a>>(json: &'a str, complaint: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|cause| Error::invalid(format!("{complaint}: {cause}")))
}

fn elements(json: &RawValue) -> Result<Vec<&RawValue>> {
    serde_json::from_str(json.get())
        .map_err(|_| Error::invalid(format!("it takes an array, not {}", clipped(json.get()))))
}

fn value<'a>(parsed: &'a serde_json::Value, json: &RawValue) -> Result<Value<'a>> {
    use serde_json::Value as Json;
    Ok(match parsed {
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
    })
}

fn not(predicate: Predicate) -> Predicate {
    Predicate::Not(Box::new(predicate))
}

fn unknown(name: &str, advice: &str) -> Error {
    Error::invalid(format!("{} is not an operator; {advice}", shown(name)))
}

fn shown(name: &str) -> String {
    format!("{:?}", clipped(name))
}

/// The start of a user's text, on one line.
pub(super) fn clipped(text: &str) -> String {
    text.chars().filter(|letter| !letter.is_control()).take(60).collect()
}
