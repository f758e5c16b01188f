//! Makes a row's payload from the cells that are neither its id nor its vector.

pub(super) mod compose;
mod scalar;
mod time;

use dblsh_common::{Error, Payloads, Result, fields};

use super::json::Object;
use super::text::excerpt;

pub(super) use scalar::{Scalar, decimal, uuid};
pub(super) use time::Unit;

/// The column whose objects are payloads themselves, as in an export.
pub(super) const PAYLOAD_COLUMN: &str = "payload";

/// Numbers are the same in every code page, but nothing tells which one words are in.
pub(super) fn not_utf8(text: &str) -> Error {
    Error::invalid(format!("{} is not UTF-8; save the file in that encoding", excerpt(text)))
}

/// One row's payload, while its fields come in.
#[derive(Default)]
pub(super) struct Draft {
    /// The object in [`PAYLOAD_COLUMN`], unchecked; or empty.
    own: String,
    /// An object of the other fields that is not closed yet; or empty.
    others: String,
}

impl Draft {
    pub(super) fn clear(&mut self) {
        self.own.clear();
        self.others.clear();
    }

    /// Adds a field whose value is JSON. A null is left out.
    pub(super) fn add_json(&mut self, name: &str, json: &str) -> Result<()> {
        if self.takes_whole(name) {
            if json.starts_with('{') {
                self.own.push_str(json);
                return Ok(());
            }
            if let Ok(text) = serde_json::from_str::<String>(json) {
                return self.add_text(name, &text);
            }
        }
        if json == "null" { Ok(()) } else { self.add(name, |others| others.push_str(json)) }
    }

    /// Adds a field that was asked for by name, and so keeps that name even if it is
    /// [`PAYLOAD_COLUMN`]. A null or an empty value is left out.
    pub(super) fn add_requested(&mut self, name: &str, json: &str) -> Result<()> {
        let inner =
            json.strip_prefix(['"', '[', '{']).and_then(|rest| rest.strip_suffix(['"', ']', '}']));
        if json == "null" || inner.is_some_and(|inner| inner.trim().is_empty()) {
            return Ok(());
        }
        self.add(name, |others| others.push_str(json))
    }

    pub(super) fn add_text(&mut self, name: &str, text: &str) -> Result<()> {
        match text.trim() {
            "" | "null" if self.takes_whole(name) => {}
            json if self.takes_whole(name) && json.starts_with('{') => self.own.push_str(json),
            _ => self.add(name, |others| compose::text(others, text))?,
        }
        Ok(())
    }

    /// Checks the payload and makes it that of `row`, unless it has no fields.
    pub(super) fn finish(&mut self, row: usize, payloads: &mut Payloads) -> Result<()> {
        if !self.others.is_empty() {
            self.others.push('}');
            if !self.own.is_empty() {
                self.own = merged(&self.own, &self.others)?;
            }
        }
        let json = if self.own.is_empty() { &self.others } else { &self.own };
        payloads.push_json(row, json).map_err(|refusal| blamed(json, refusal.cause))
    }

    fn takes_whole(&self, name: &str) -> bool {
        name == PAYLOAD_COLUMN && self.own.is_empty()
    }

    fn add(&mut self, name: &str, value: impl FnOnce(&mut String)) -> Result<()> {
        if self.others.is_empty() {
            self.others.push('{');
        }
        let added = compose::member(&mut self.others, name, |others| {
            value(others);
            Ok(true)
        });
        added.map_err(|error| at_field(error, name))
    }
}

fn at_field(error: Error, name: &str) -> Error {
    error.context(format_args!("field {}", excerpt(name)))
}

fn parse_own(json: &str) -> Result<Object<'_>> {
    Object::parse(json).map_err(|error| {
        let cause = format!("{error}; under another name, the column is kept as text");
        at_field(Error::invalid(cause), PAYLOAD_COLUMN)
    })
}

/// The object `own` as it is written, and then those of `others` whose names it lacks.
fn merged(own: &str, others: &str) -> Result<String> {
    let mut taken: Vec<String> = parse_own(own)?.0.into_iter().map(|(name, _)| name).collect();
    taken.sort_unstable();
    let mut json = own.strip_suffix('}').unwrap_or(own).trim_end().to_owned();
    for (name, value) in Object::parse(others)?.0 {
        let added = compose::member(&mut json, &name, |json| {
            json.push_str(value);
            Ok(taken.binary_search(&name).is_err())
        });
        added.map_err(|error| at_field(error, &name))?;
    }
    json.push('}');
    Ok(json)
}

/// Names the field for which a payload was refused: a faulty one, or else the longest.
fn blamed(json: &str, cause: String) -> Error {
    let members = match parse_own(json) {
        Ok(object) => object.0,
        Err(error) => return error,
    };
    let is_faulty = |value: &str| fields::visit(&format!("{{\"\":{value}}}"), |_, _| {}).is_err();
    match members.iter().max_by_key(|(_, value)| (is_faulty(value), value.len())) {
        Some((name, _)) => at_field(Error::invalid(cause), name),
        None => Error::invalid(cause),
    }
}
