//! Conditions on payloads and ids, such as `{"colour": "red", "price": {"$lt": 10}}`.

mod comparison;
mod element;
mod instant;
mod parser;

use std::collections::BTreeSet;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::str::FromStr;
use std::sync::{Arc, LazyLock, OnceLock};

pub use comparison::{Comparison, IdComparison};
pub use instant::Instant;

use crate::limits::MAX_FILTER_BYTES;
use crate::{Error, IdKind, Result};

/// A checked filter. Parse one from its JSON, which is also how it is displayed.
#[derive(Clone, Debug)]
pub struct Filter {
    json: Arc<str>,
    predicate: Arc<Predicate>,
    rules: FilterRules,
    condition: OnceLock<Arc<Condition>>,
    fingerprint: [u64; 2],
}

/// What a filter's text means. A shard's log stores a filter with its rules, which never change, so
/// that replaying the log changes the same rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum FilterRules {
    /// All strings compare by code point, and there is no `$id`.
    First = 1,
    /// Two timestamps with zones compare as instants, and `$id` is the point's id.
    Second = 2,
    /// There are also `$prefix`, `$contains`, `$all` and `$elemMatch`.
    #[default]
    Third = 3,
}

impl FilterRules {
    /// The rules that a log names by this number.
    pub fn numbered(number: u32) -> Result<Self> {
        let known =
            [Self::First, Self::Second, Self::Third].into_iter().find(|&it| it as u32 == number);
        known.ok_or_else(|| {
            Error::invalid(format!("this release does not know filter rules {number}"))
        })
    }
}

/// What every operator comes down to.
#[derive(Debug)]
pub enum Predicate {
    /// Each of these holds, as it does if there are none.
    All(Vec<Predicate>),
    /// At least one of these holds.
    Any(Vec<Predicate>),
    /// This does not hold.
    Not(Box<Predicate>),
    /// Some value of the field passes.
    Field(String, Comparison),
    /// The point's id passes.
    Id(IdComparison),
    /// This holds for some element of the field, taken as if the payload had nothing else.
    Element(String, Box<Predicate>),
}

/// A [`Predicate`] as far as [`FilterRules::First`] can express it.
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
    /// Parses a filter under the given rules, and not the latest.
    pub fn under(rules: FilterRules, json: &str) -> Result<Self> {
        let parsed = match json.len() {
            ..=MAX_FILTER_BYTES => parser::parse(json, rules),
            bytes => Err(Error::invalid(format!("it has {bytes} bytes; the limit is 1 MiB"))),
        };
        let (predicate, needed) = parsed.map_err(|error| error.context("filter"))?;
        let (rules, predicate) = (needed.max(predicate.earliest_rules()), Arc::new(predicate));
        static KEYS: LazyLock<[RandomState; 2]> = LazyLock::new(Default::default);
        let fingerprint = KEYS.each_ref().map(|key| key.hash_one((rules, json)));
        Ok(Self { json: json.into(), predicate, rules, condition: OnceLock::new(), fingerprint })
    }

    /// What the filter asks of a point.
    pub fn predicate(&self) -> &Predicate {
        &self.predicate
    }

    /// What the filter asks of a payload, if timestamps are taken as text and `$id` as a field. Of
    /// `$contains` and `$elemMatch`, it keeps only that the field has to exist.
    #[deprecated(note = "use `predicate`, which also covers instants and ids")]
    pub fn condition(&self) -> &Condition {
        self.condition.get_or_init(|| Arc::new(self.predicate.condition()))
    }

    /// The earliest rules under which its text means what it does.
    pub fn rules(&self) -> FilterRules {
        self.rules
    }

    /// The payload fields that it names.
    pub fn fields(&self) -> BTreeSet<&str> {
        self.predicate.fields()
    }

    /// Refuses a filter that compares `$id` with what ids of this kind cannot be.
    pub fn check_ids(&self, kind: IdKind) -> Result<()> {
        self.predicate.leaves().try_for_each(|leaf| match leaf {
            Predicate::Id(comparison) => comparison.among(kind).map(drop),
            _ => Ok(()),
        })
    }

    /// What to tell a user whose filter names a field that no row has.
    pub fn warning_of_absent(field: &str) -> String {
        let advice = if field == "id" { "; a point's own id is $id" } else { "" };
        format!("the filter names the field {field:?}, which no row has{advice}")
    }

    /// Its text.
    pub fn as_str(&self) -> &str {
        &self.json
    }

    /// Stands for the filter within this process, where keeping it would take too much memory. It is
    /// a hash of its text under random keys, so nobody can make two filters that have the same.
    pub fn fingerprint(&self) -> [u64; 2] {
        self.fingerprint
    }
}

impl Predicate {
    /// Its comparisons, in the order in which they are written.
    pub fn leaves(&self) -> Box<dyn Iterator<Item = &Self> + '_> {
        match self {
            Self::All(parts) | Self::Any(parts) => Box::new(parts.iter().flat_map(Self::leaves)),
            Self::Not(part) => part.leaves(),
            Self::Field(..) | Self::Id(_) | Self::Element(..) => Box::new(std::iter::once(self)),
        }
    }

    fn fields(&self) -> BTreeSet<&str> {
        let mut fields = BTreeSet::new();
        for leaf in self.leaves() {
            if let Self::Field(name, _) | Self::Element(name, _) = leaf {
                fields.insert(name.as_str());
            }
            if let Self::Element(_, inner) = leaf {
                fields.extend(inner.fields());
            }
        }
        fields
    }

    fn earliest_rules(&self) -> FilterRules {
        let is_first = |leaf: &Self| matches!(leaf, Self::Field(_, it) if it.doubtful().is_empty());
        if self.leaves().all(is_first) { FilterRules::First } else { FilterRules::Second }
    }

    fn condition(&self) -> Condition {
        let each = |parts: &[Self]| parts.iter().map(Self::condition).collect();
        match self {
            Self::All(parts) => Condition::All(each(parts)),
            Self::Any(parts) => Condition::Any(each(parts)),
            Self::Not(part) => Condition::Not(Box::new(part.condition())),
            Self::Field(name, it) if !it.is_substring() => {
                Condition::Within(name.clone(), it.keys().to_vec())
            }
            Self::Field(name, _) | Self::Element(name, _) => {
                Condition::Within(name.clone(), Comparison::anything().keys().to_vec())
            }
            Self::Id(it) => {
                let kinds = [IdKind::Number, IdKind::Text].into_iter();
                let keys = kinds.filter_map(|kind| it.among(kind).ok()).flat_map(Comparison::keys);
                Condition::Within("$id".to_owned(), keys.cloned().collect())
            }
        }
    }
}

impl PartialEq for Filter {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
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
        Self::under(FilterRules::default(), json)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits::{MAX_FILTER_CONDITIONS, MAX_FILTER_DEPTH};

    fn nested(depth: usize) -> String {
        format!(r#"{}{{"a":1}}{}"#, r#"{"$not":"#.repeat(depth - 1), "}".repeat(depth - 1))
    }

    #[test]
    fn a_filter_means_the_same_under_the_rules_that_it_names() {
        for (json, rules) in [
            (r#"{"a":{"$lt":"2024-03-01T12:00:00"},"b":1}"#.to_owned(), FilterRules::First),
            (r#"{"a":{"$lt":"2024-03-01T12:00:00Z"}}"#.to_owned(), FilterRules::Second),
            (r#"{"$not":{"$id":7}}"#.to_owned(), FilterRules::Second),
            (r#"{"$id":{"$exists":true}}"#.to_owned(), FilterRules::Second),
            (r#"{"a":{"$prefix":"b"}}"#.to_owned(), FilterRules::Third),
            (r#"{"a":{"$not":{"$all":[1]}}}"#.to_owned(), FilterRules::Third),
        ] {
            let filter: Filter = json.parse().unwrap();
            assert_eq!(filter.rules(), rules, "{json}");
            assert_eq!(Filter::under(rules, &json).unwrap(), filter);
            let under_first = Filter::under(FilterRules::First, &json).ok();
            assert_eq!(under_first == Some(filter), rules == FilterRules::First);
        }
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
            (r#"{"a":{"$contains":1}}"#, "$contains: it takes a string, not 1"),
            (r#"{"a":{"$all":1}}"#, "$all: it takes an array"),
            (r#"{"a":{"$elemMatch":{"$id":1}}}"#, "an element has no id"),
            (r#"{"$id":{"$elemMatch":{}}}"#, "an id has no elements"),
            (r#"{"$or":[1]}"#, "it takes an object, not 1"),
            (r#"{"$id":null}"#, r#""$id": it takes a number or a string"#),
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
