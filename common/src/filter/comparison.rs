//! Which values pass one operator of a filter, as ranges of their [keys](crate::fields).

use std::ops::Range;

use super::instant::Instant;
use super::parser::clipped;
use crate::fields::{self, Value};
use crate::{Error, IdKind, Result};

type Keys = Range<Vec<u8>>;

/// How a value has to stand to the operands. All but `OneOf` have one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Relation {
    OneOf,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Relation {
    /// What passes, given the operand, the first thing after it, and all that it can be compared with.
    fn range<T>(self, operand: Range<T>, all: Range<T>) -> Range<T> {
        match self {
            Self::OneOf => operand,
            Self::Less => all.start..operand.start,
            Self::AtMost => all.start..operand.end,
            Self::Greater => operand.end..all.end,
            Self::AtLeast => operand.start..all.end,
        }
    }
}

/// The values that pass. Each list of ranges rises and does not overlap.
///
/// Timestamps are stored as text. Their order as text is their order as instants, except within a
/// day of an operand's date, so only the keys there have to be read as instants.
#[derive(Debug, Default)]
pub struct Comparison {
    /// What passes if timestamps are taken as text.
    keys: Vec<Keys>,
    /// What passes among timestamps with zones, if an operand is one.
    instants: Vec<Range<Instant>>,
    doubtful: Vec<Keys>,
}

impl Comparison {
    pub(super) fn anything() -> Self {
        Self { keys: vec![Vec::new()..vec![u8::MAX]], ..Self::default() }
    }

    /// One under which all strings compare by code point.
    pub(super) fn of_keys(relation: Relation, operands: &[Value<'_>]) -> Self {
        let passing = |operand: &Value<'_>| {
            let key = operand.key();
            let (after, of_type) = ([&key[..], &[0]].concat(), vec![key[0]]..vec![key[0] + 1]);
            relation.range(key..after, of_type)
        };
        Self { keys: merged(operands.iter().map(passing)), ..Self::default() }
    }

    pub(super) fn new(relation: Relation, operands: &[Value<'_>]) -> Self {
        let instants = operands.iter().filter_map(|operand| match operand {
            Value::Text(text) => Instant::read(text.as_bytes()),
            _ => None,
        });
        let passing = |it: Instant| relation.range(it..it.next(), Instant::ALL);
        let near = |it: Instant| {
            let dates = it.possible_dates();
            Value::Text(&dates.start).key()..Value::Text(&dates.end).key()
        };
        Self {
            instants: merged(instants.clone().map(passing)),
            doubtful: merged(instants.map(near)),
            ..Self::of_keys(relation, operands)
        }
    }

    /// Whether the value with this key passes.
    pub fn holds(&self, key: &[u8]) -> bool {
        let text = fields::text_of(key).filter(|_| !self.doubtful.is_empty());
        if let Some(instant) = text.and_then(Instant::read) {
            let first = self.instants.partition_point(|range| range.end <= instant);
            return self.instants.get(first).is_some_and(|range| range.start <= instant);
        }
        let first = self.keys.partition_point(|range| *range.end <= *key);
        self.keys.get(first).is_some_and(|range| *range.start <= *key)
    }

    /// The keys that pass, apart from the [doubtful](Self::doubtful) ones.
    pub fn keys(&self) -> &[Range<Vec<u8>>] {
        &self.keys
    }

    /// The keys of which only [`Self::holds`] can tell whether they pass.
    pub fn doubtful(&self) -> &[Range<Vec<u8>>] {
        &self.doubtful
    }
}

/// The ids that pass. A whole number and a string of its digits stand for each other, because the
/// HTTP API gives all ids as strings.
#[derive(Debug)]
pub struct IdComparison {
    numbers: Result<Comparison>,
    texts: Result<Comparison>,
}

impl IdComparison {
    pub(super) fn anything() -> Self {
        Self { numbers: Ok(Comparison::anything()), texts: Ok(Comparison::anything()) }
    }

    pub(super) fn new(relation: Relation, operands: &[Value<'_>]) -> Self {
        let refuse = |cause: String| Error::invalid(format!("filter: \"$id\": {cause}"));
        let numbers = operands.iter().map(|operand| match *operand {
            Value::Text(text) => text.parse().map(Value::Whole).map_err(|_| {
                refuse(format!("the collection's ids are numbers, and {:?} is none", clipped(text)))
            }),
            number => Ok(number),
        });
        let texts = operands.iter().map(|operand| match *operand {
            Value::Text(text) => Ok(text.to_owned()),
            Value::Whole(whole) if relation == Relation::OneOf => Ok(whole.to_string()),
            _ => Err(refuse("the collection's ids are text, so compare them with a string".into())),
        });
        let compare = |operands: Vec<Value<'_>>| Comparison::of_keys(relation, &operands);
        Self {
            numbers: numbers.collect::<Result<_>>().map(compare),
            texts: (texts.collect::<Result<Vec<String>>>())
                .map(|texts| compare(texts.iter().map(|text| Value::Text(text)).collect())),
        }
    }

    /// The comparison of the [keys](fields::write_id_key) of such ids. None of them is doubtful.
    pub fn among(&self, kind: IdKind) -> Result<&Comparison> {
        let comparison = if kind == IdKind::Text { &self.texts } else { &self.numbers };
        comparison.as_ref().map_err(Clone::clone)
    }
}

fn merged<T: Ord>(ranges: impl Iterator<Item = Range<T>>) -> Vec<Range<T>> {
    let mut ranges = Vec::from_iter(ranges);
    ranges.sort_unstable_by(|left, right| left.start.cmp(&right.start));
    ranges.dedup_by(|later, earlier| {
        let overlaps = later.start < earlier.end;
        if overlaps && later.end > earlier.end {
            std::mem::swap(&mut earlier.end, &mut later.end);
        }
        overlaps
    });
    ranges
}
