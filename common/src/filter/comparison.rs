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
    StartsWith,
    Contains,
}

impl Relation {
    /// Whether it looks into a string, which it then never takes for a timestamp.
    pub(super) fn is_on_letters(self) -> bool {
        matches!(self, Self::StartsWith | Self::Contains)
    }

    /// What passes, given the operand, the first thing after it, and all that it can be compared with.
    fn range<T>(self, operand: Range<T>, all: Range<T>) -> Range<T> {
        match self {
            Self::OneOf | Self::StartsWith => operand,
            Self::Contains => all,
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
    /// If set, the strings that have this in them pass, and nothing else does.
    substring: Option<String>,
}

impl Comparison {
    /// One that every value passes.
    pub fn anything() -> Self {
        Self { keys: vec![Vec::new()..vec![u8::MAX]], ..Self::default() }
    }

    /// One under which all strings compare by code point.
    pub(super) fn of_keys(relation: Relation, operands: &[Value<'_>]) -> Self {
        let passing = |operand: &Value<'_>| {
            let key = operand.key();
            // No byte of UTF-8 is the greatest.
            let next = if relation == Relation::StartsWith { u8::MAX } else { 0 };
            let (after, of_type) = ([&key[..], &[next]].concat(), vec![key[0]]..vec![key[0] + 1]);
            relation.range(key..after, of_type)
        };
        let keys = merged(operands.iter().map(passing));
        match (relation, operands) {
            (Relation::Contains, [Value::Text(text)]) => {
                Self { doubtful: keys, substring: Some((*text).to_owned()), ..Self::default() }
            }
            _ => Self { keys, ..Self::default() },
        }
    }

    pub(super) fn is_substring(&self) -> bool {
        self.substring.is_some()
    }

    pub(super) fn new(relation: Relation, operands: &[Value<'_>]) -> Self {
        let instants = operands.iter().filter_map(|operand| match operand {
            Value::Text(text) if !relation.is_on_letters() => Instant::read(text.as_bytes()),
            _ => None,
        });
        let passing = |it: Instant| relation.range(it..it.next(), Instant::ALL);
        let near = |it: Instant| {
            let dates = it.possible_dates();
            Value::Text(&dates.start).key()..Value::Text(&dates.end).key()
        };
        let as_text = Self::of_keys(relation, operands);
        Self {
            instants: merged(instants.clone().map(passing)),
            doubtful: merged(instants.map(near).chain(as_text.doubtful)),
            ..as_text
        }
    }

    /// Whether the value with this key passes.
    pub fn holds(&self, key: &[u8]) -> bool {
        let text = fields::text_of(key).filter(|_| !self.doubtful.is_empty());
        if let Some(wanted) = &self.substring {
            let text = text.and_then(|text| str::from_utf8(text).ok());
            return text.is_some_and(|text| text.contains(wanted));
        }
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
            _ if relation.is_on_letters() => {
                Err(refuse("the collection's ids are numbers, and it takes text".into()))
            }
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

    /// The comparison of the [keys](fields::write_id_key) of such ids.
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
