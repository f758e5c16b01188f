//! Which of two rows that are duplicates of each other is kept.

use std::cmp::Ordering;
use std::str::FromStr;

use dblsh_common::{Error, Filter, Id, Instant, Payloads, PointId, Result};
use serde_json::{Number, Value, json};

/// The payload field in which a row has its number in its file, where its id does not tell that.
const ROW_FIELD: &str = "dblsh:row";

/// The rule of `--keep`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Keep {
    /// The earlier row of a file, or the smaller id of a collection.
    #[default]
    First,
    /// The later row, or the greater id.
    Last,
    /// The row with the greater value of this field. A row without it comes last, and ties go to the first.
    Max(String),
    /// The same for the smaller value.
    Min(String),
}

impl FromStr for Keep {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.split_once(':').filter(|(_, field)| !field.is_empty() && !field.starts_with('$'))
        {
            None if text == "first" => Ok(Self::First),
            None if text == "last" => Ok(Self::Last),
            Some(("max", field)) => Ok(Self::Max(field.to_owned())),
            Some(("min", field)) => Ok(Self::Min(field.to_owned())),
            _ => Err(Error::invalid("it has to be first, last, max:FIELD or min:FIELD")),
        }
    }
}

impl Keep {
    /// The payload field that it goes by, if any.
    pub fn field(&self) -> Option<&str> {
        match self {
            Self::Max(field) | Self::Min(field) => Some(field),
            Self::First | Self::Last => None,
        }
    }
}

/// An order of all rows of a collection, from the most preferred on.
#[derive(Clone, Debug)]
pub struct Preference {
    /// The rule.
    pub keep: Keep,
    /// Whether "first" goes by the numbers that [`Self::with_row_numbers`] has stored, and not by the ids.
    pub by_row_field: bool,
}

/// A row's place in that order.
pub(super) struct Standing {
    pub(super) id: Id,
    /// A number, a string or null.
    value: Value,
    position: Id,
}

impl Preference {
    /// The payloads of rows that have these numbers in their file, with those numbers added.
    pub fn with_row_numbers(payloads: &Payloads, rows: impl Iterator<Item = u64>) -> Payloads {
        let mut all = Payloads::default();
        for (at, row) in rows.enumerate() {
            let members = payloads.get(at).and_then(|json| json.strip_prefix('{')).unwrap_or("}");
            let comma = if members == "}" { "" } else { "," };
            all.push(at, Some(&format!("{{\"{ROW_FIELD}\":{row}{comma}{members}")));
        }
        all
    }

    /// The payload fields that it needs.
    pub(super) fn fields(&self) -> Vec<String> {
        self.keep
            .field()
            .into_iter()
            .chain(self.by_row_field.then_some(ROW_FIELD))
            .map(str::to_owned)
            .collect()
    }

    /// `payload` has only [`Self::fields`].
    pub(super) fn standing(&self, id: Id, payload: Option<&str>) -> Result<Standing> {
        let mut value: Value =
            payload.and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
        let row = value
            .as_object_mut()
            .filter(|_| self.by_row_field)
            .and_then(|it| it.remove(ROW_FIELD)?.as_u64());
        let Some(field) = self.keep.field() else {
            return Ok(Standing::new(id, Value::Null, row));
        };
        match at_path(&value, field).cloned().unwrap_or_default() {
            value @ (Value::Null | Value::Number(_) | Value::String(_)) => {
                Ok(Standing::new(id, value, row))
            }
            other => Err(Error::invalid(format!(
                "--keep needs a number or a string in {field:?}, but the point {id} has {:.60}",
                other.to_string()
            ))),
        }
    }

    /// Whether `left` is preferred to `right`.
    pub(super) fn prefers(&self, left: &Standing, right: &Standing) -> Result<bool> {
        let by_value = match (&left.value, &right.value) {
            (Value::Null, _) | (_, Value::Null) => left.value.is_null().cmp(&right.value.is_null()),
            (own, other) => {
                let order = compare(own, other).ok_or_else(|| {
                    let (own, other) = (own.to_string(), other.to_string());
                    Error::invalid(format!(
                        "--keep cannot compare {own:.60} of the point {} with {other:.60} of the point {}",
                        left.id, right.id
                    ))
                })?;
                if matches!(self.keep, Keep::Max(_)) { order.reverse() } else { order }
            }
        };
        let by_position = left.position.cmp(&right.position);
        Ok(by_value
            .then(if self.keep == Keep::Last { by_position.reverse() } else { by_position })
            .is_lt())
    }

    /// A filter for the rows that are preferred to this one.
    pub(super) fn above(&self, row: &Standing) -> Result<Filter> {
        let position = match &row.position {
            Id::Number(number) => json!(number.0),
            Id::Text(text) => json!(text),
        };
        let name = if self.by_row_field { ROW_FIELD } else { "$id" };
        let earlier =
            json!({name: {if self.keep == Keep::Last { "$gt" } else { "$lt" }: position}});
        let better = if matches!(self.keep, Keep::Max(_)) { "$gt" } else { "$lt" };
        let filter = match (self.keep.field(), &row.value) {
            (None, _) => earlier,
            (Some(field), Value::Null) => {
                json!({"$or": [{field: {"$gte": f64::MIN}}, {field: {"$gte": ""}}, earlier]})
            }
            (Some(field), value) => {
                json!({"$or": [{field: {better: value}}, {"$and": [{field: value}, earlier]}]})
            }
        };
        filter.to_string().parse()
    }
}

impl Standing {
    fn new(id: Id, value: Value, row: Option<u64>) -> Self {
        Self { position: row.map_or_else(|| id.clone(), |row| Id::Number(PointId(row))), id, value }
    }
}

/// A field's path may lead through nested objects, or be spelled out in a name. An array on the way is
/// returned as it is.
fn at_path<'a>(value: &'a Value, path: &str) -> Option<&'a Value> {
    let nested = |(dot, _)| at_path(value.get(&path[..dot])?, &path[dot + 1..]);
    Some(value)
        .filter(|it| it.is_array())
        .or_else(|| value.get(path))
        .or_else(|| path.match_indices('.').find_map(nested))
}

/// As a filter compares them, unless they are of different kinds.
fn compare(left: &Value, right: &Value) -> Option<Ordering> {
    match (left, right) {
        (Value::Number(left), Value::Number(right)) => exact(left)?.partial_cmp(&exact(right)?),
        (Value::String(left), Value::String(right)) => {
            match [left, right].map(|text| Instant::read(text.as_bytes())) {
                [Some(left), Some(right)] => Some(left.cmp(&right)),
                [None, None] => Some(left.cmp(right)),
                _ => None,
            }
        }
        _ => None,
    }
}

/// The nearest float, and how far a whole number lies from it.
fn exact(number: &Number) -> Option<(f64, i128)> {
    let float = number.as_f64()?;
    Some((float, number.as_i128().map_or(0, |whole| whole - float as i128)))
}
