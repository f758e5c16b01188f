//! Changing the payloads of stored points.

use crate::limits::{MAX_FIELD_BYTES, MAX_NAMED_FIELDS, MAX_PAYLOAD_BYTES};
use crate::members::Members;
use crate::payload_tree::{Node, within};
use crate::{Error, Filter, Ids, Payloads, Result, fields};

/// Which points a delete or an update is about.
#[derive(Clone, Debug, PartialEq)]
pub enum Selector {
    /// Those that exist of these.
    Ids(Ids),
    /// All that match.
    Filter(Filter),
}

/// Fields to set and to remove. They are named as in a filter, so `shop.city` is nested.
///
/// A shard's log stores updates, so what one does to a payload never changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PayloadUpdate {
    set_json: String,
    set: Vec<(String, String)>,
    unset: Vec<String>,
}

impl PayloadUpdate {
    /// `set` is a JSON object of fields and their new values, or empty.
    pub fn new(set: &str, unset: Vec<String>) -> Result<Self> {
        let checked =
            Payloads::from_json([set]).map_err(|it| Error::invalid(it.cause).context("set"))?;
        let set_json = checked.get(0).unwrap_or("{}").to_owned();
        let Members(members) = serde_json::from_str(&set_json)
            .map_err(|cause| Error::invalid(cause.to_string()).context("set"))?;
        let set = Vec::from_iter(members.into_iter().map(|(name, it)| (name, it.get().to_owned())));
        if set.is_empty() && unset.is_empty() {
            return Err(Error::invalid("an update needs a field to set or to unset"));
        }
        let names = Vec::from_iter(set.iter().map(|(name, _)| name).chain(&unset).cloned());
        check_field_names(&names)?;
        if let Some(name) = names.iter().find(|name| *name == "$id") {
            return Err(Error::invalid(format!("{name} is the point's id, which cannot change")));
        }
        // Sets come first, so any overlap in which one takes part has it on the left.
        for (index, left) in names[..set.len()].iter().enumerate() {
            let overlaps = |right: &&String| {
                left == *right || within(left, right).or(within(right, left)).is_some()
            };
            if let Some(right) = names[index + 1..].iter().find(overlaps) {
                let message =
                    format!("the update changes both {left:?} and {right:?}, which overlap");
                return Err(Error::invalid(message));
            }
        }
        Ok(Self { set_json, set, unset })
    }

    /// The fields to set, as a JSON object.
    pub fn set(&self) -> &str {
        &self.set_json
    }

    /// The fields to remove.
    pub fn unset(&self) -> &[String] {
        &self.unset
    }

    /// What becomes of a payload, or why it cannot be updated. One that loses its last field is none.
    pub fn apply(&self, payload: Option<&str>) -> Result<Option<String>, String> {
        let mut tree = Node::Closed(payload.unwrap_or("{}"));
        self.unset.iter().for_each(|path| tree.unset(path));
        for (path, value) in &self.set {
            let blocked =
                |it: String| format!("{path:?} cannot be set, because {it:?} is no object");
            tree.set(path, value).map_err(blocked)?;
        }
        let updated = tree.to_json();
        if updated.len() > MAX_PAYLOAD_BYTES {
            return Err(format!(
                "the payload would have {} bytes; the limit is 64 KiB",
                updated.len()
            ));
        }
        if self.set.iter().any(|(path, _)| path.contains('.')) {
            fields::visit(&updated, |_, _| {})
                .map_err(|cause| format!("the payload would not be readable: {cause}"))?;
        }
        Ok(Some(updated).filter(|updated| updated != "{}"))
    }
}

/// Refuses too many names, and those that no filter could ask about.
pub(crate) fn check_field_names(names: &[String]) -> Result<()> {
    crate::limits::check("the number of fields named", names.len(), 0..=MAX_NAMED_FIELDS)?;
    names.iter().try_for_each(|name| {
        crate::limits::check("the bytes in a field's name", name.len(), 1..=MAX_FIELD_BYTES)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn update(set: &str, unset: &[&str]) -> Result<PayloadUpdate> {
        PayloadUpdate::new(set, unset.iter().map(|&name| name.to_owned()).collect())
    }

    #[test]
    fn what_an_update_does_is_pinned() {
        for (before, set, unset, after) in [
            ("", r#"{"a": 1.10}"#, &[][..], r#"{"a":1.10}"#),
            (
                r#"{"a":1,"b":1.10,"a":2}"#,
                r#"{"a":null,"c":[]}"#,
                &[],
                r#"{"a":null,"b":1.10,"c":[]}"#,
            ),
            (r#"{"s":{"x":1,"y":2}}"#, r#"{"s":{"z":3}}"#, &[], r#"{"s":{"z":3}}"#),
            (r#"{"s":{"x":1,"y":2}}"#, r#"{"s.x":3}"#, &["s.y"], r#"{"s":{"x":3}}"#),
            (r#"{"s":null}"#, r#"{"s.t.u":3}"#, &[], r#"{"s":{"t":{"u":3}}}"#),
            (r#"{"s.x":1,"s":{"x":2}}"#, r#"{"s.x":3}"#, &[], r#"{"s.x":3,"s":{}}"#),
            (r#"{"s":[{"x":1,"y":2},7]}"#, "", &["s.x", "t"], r#"{"s":[{"y":2},7]}"#),
            (r#"{"a":1}"#, "", &["a"], ""),
        ] {
            let updated =
                update(set, unset).unwrap().apply(Some(before).filter(|it| !it.is_empty()));
            assert_eq!(updated.unwrap().unwrap_or_default(), after);
        }
    }

    #[test]
    fn what_cannot_be_done_is_named() {
        for (set, unset, words) in [
            ("{}", &[][..], "needs a field"),
            ("[1]", &[], "set: the payload is not a JSON object"),
            (r#"{"$id":1}"#, &[], "cannot change"),
            (r#"{"a.b":1}"#, &["a"], r#"both "a.b" and "a""#),
            ("", &[""], "must be from 1 to 256"),
        ] {
            let message = update(set, unset).unwrap_err().to_string();
            assert!(message.contains(words), "{message}");
        }
        let long = format!(r#"{{"a":"{}"}}"#, "x".repeat(40_000));
        let deep = format!(r#"{{"{}a":[[[[[[[[[[1]]]]]]]]]]}}"#, "a.".repeat(120));
        for (before, set, words) in [
            (r#"{"a":{"b":[]}}"#, r#"{"a.b.c":1}"#, r#"because "a.b" is no object"#),
            (&long.replace("\"a\"", "\"b\""), &long, "the limit is 64 KiB"),
            ("{}", &deep, "recursion"),
        ] {
            let message = update(set, &[]).unwrap().apply(Some(before)).unwrap_err();
            assert!(message.contains(words), "{message}");
        }
    }
}
