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

/// Also returns the earliest rules that have all its operators.
pub(super) fn parse(json: &str, rules: FilterRules) -> Result<(Predicate, FilterRules)> {
    let mut parser = Parser { rules, needed: FilterRules::First, conditions: 0 };
    let predicate = parser.filter(None, read(json, "it is not JSON")?, 1)?;
    Ok((predicate, parser.needed))
}

struct Parser {
    rules: FilterRules,
    needed: FilterRules,
    conditions: usize,
}

impl Parser {
    /// Under `$elemMatch`, `array` is the field whose elements it is about.
    fn filter(&mut self, array: Option<&str>, json: &RawValue, depth: usize) -> Result<Predicate> {
        let members = self.members(json, depth)?;
        let member = |(name, operand): (String, &RawValue)| {
            let mut list = || -> Result<Vec<Predicate>> {
                let filters = elements(operand)?.into_iter();
                filters.map(|filter| self.filter(array, filter, depth + 1)).collect()
            };
            let field = array.map_or_else(|| name.clone(), |array| format!("{array}.{name}"));
            match (name.as_str(), array) {
                ("$and", _) => list().map(Predicate::All),
                ("$or", _) => list().map(Predicate::Any),
                ("$not", _) => self.filter(array, operand, depth + 1).map(not),
                (ID, Some(_)) => Err(Error::invalid("an element has no id")),
                (_, Some(array)) if name.starts_with('$') => {
                    return self.operator(array, (&name, operand), depth);
                }
                _ if name.starts_with('$') && (name != ID || self.rules == FilterRules::First) => {
                    let advice = "in the place of a field, use $id, $and, $or or $not";
                    return Err(unknown(&name, advice));
                }
                _ if field.len() > MAX_FIELD_BYTES => Err(Error::invalid(format!(
                    "the field's name has {} bytes; the limit is {MAX_FIELD_BYTES}",
                    field.len()
                ))),
                _ if operand.get().starts_with('{') => self.operators(&field, operand, depth),
                _ => self.compare(&field, Relation::OneOf, &[operand]),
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
        let each = members.into_iter().map(|(name, it)| self.operator(field, (&name, it), depth));
        each.collect::<Result<_>>().map(Predicate::All)
    }

    fn operator(
        &mut self,
        field: &str,
        (name, operand): (&str, &RawValue),
        depth: usize,
    ) -> Result<Predicate> {
        if ["$prefix", "$contains", "$all", "$elemMatch"].contains(&name) {
            self.needed = FilterRules::Third;
        }
        let one = |relation| self.compare(field, relation, &[operand]);
        let any = || self.compare(field, Relation::OneOf, &elements(operand)?);
        match name {
            _ if self.needed > self.rules => return Err(unknown(name, "it came with later rules")),
            "$eq" => one(Relation::OneOf),
            "$ne" => one(Relation::OneOf).map(not),
            "$in" => any(),
            "$nin" => any().map(not),
            "$lt" => one(Relation::Less),
            "$lte" => one(Relation::AtMost),
            "$gt" => one(Relation::Greater),
            "$gte" => one(Relation::AtLeast),
            "$prefix" => one(Relation::StartsWith),
            "$contains" => one(Relation::Contains),
            "$all" => self.all(field, operand),
            "$elemMatch" if field == ID => Err(Error::invalid("an id has no elements")),
            "$elemMatch" => (self.filter(Some(field), operand, depth + 1))
                .map(|inner| Predicate::Element(field.to_owned(), Box::new(inner))),
            "$exists" => read(operand.get(), "it takes true or false").map(|wanted| {
                let exists = match field {
                    ID => Predicate::Id(IdComparison::anything()),
                    _ => Predicate::Field(field.to_owned(), Comparison::anything()),
                };
                if wanted { exists } else { not(exists) }
            }),
            "$not" => self.operators(field, operand, depth + 1).map(not),
            _ if name.starts_with('$') => {
                let known = "$eq, $ne, $lt, $lte, $gt, $gte, $in, $nin, $all, $prefix, $contains, \
                             $elemMatch, $exists or $not";
                return Err(unknown(name, &format!("on a field, use {known}")));
            }
            _ => {
                let path = shown(&format!("{field}.{name}"));
                return Err(unknown(name, &format!("a nested field is named {path}")));
            }
        }
        .map_err(|error| error.context(name))
    }

    fn all(&mut self, field: &str, json: &RawValue) -> Result<Predicate> {
        let wanted = elements(json)?;
        self.count(wanted.len())?;
        let each = wanted.into_iter().map(|it| self.compare(field, Relation::OneOf, &[it]));
        each.collect::<Result<_>>().map(Predicate::All)
    }

    fn compare(
        &self,
        field: &str,
        relation: Relation,
        operands: &[&RawValue],
    ) -> Result<Predicate> {
        if relation.is_on_letters()
            && let Some(json) = operands.iter().find(|json| !json.get().starts_with('"'))
        {
            return Err(Error::invalid(format!("it takes a string, not {}", clipped(json.get()))));
        }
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
        self.count(members.len().max(1)).map(|()| members)
    }

    fn count(&mut self, conditions: usize) -> Result<()> {
        self.conditions += conditions;
        if self.conditions > MAX_FILTER_CONDITIONS {
            return Err(Error::invalid(format!(
                "it is past the limit of {MAX_FILTER_CONDITIONS} fields and operators; $in takes many values as one"
            )));
        }
        Ok(())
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
    Value::of(parsed).ok_or_else(|| {
        Error::invalid(format!(
            "a value is a string, a number, true, false or null, not {}; for one of several, use $in",
            clipped(json.get())
        ))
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
