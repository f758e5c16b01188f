//! What the columns of some payloads take, beside a copy of their strings.
//!
//! The length of a payload says little of this. Two bytes of an array are a whole value, and five
//! bytes within a nested object can be a field with a path of 256.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use dblsh_common::fields;

/// A number's key, where it and its rows end, and a row. Sorting a value takes as much.
const VALUE_BYTES: usize = 32;
/// What a field takes beside its name, which is mostly its entry in a map while columns are built.
const FIELD_BYTES: usize = 64;

/// The weight of so many values, in so many fields, whose names together have `name_bytes`.
pub(super) fn of(values: usize, fields: usize, name_bytes: usize) -> usize {
    VALUE_BYTES * values + FIELD_BYTES * fields + name_bytes
}

/// Adds up the weight of payloads that have no columns yet. It may be too high, but not too low.
#[derive(Clone)]
pub(crate) struct FieldWeight {
    bytes: usize,
    /// The hashes of the first names. Any other counts each time that it comes.
    names: HashSet<u64>,
    most_names: usize,
}

impl FieldWeight {
    pub(crate) fn remembering(most_names: usize) -> Self {
        Self { bytes: 0, names: HashSet::new(), most_names }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn add(&mut self, payload: &str) {
        let mut last = None;
        // A payload that is not JSON is refused when its columns are built.
        let _ = fields::visit(payload, |field, _| {
            let mut hasher = DefaultHasher::new();
            field.hash(&mut hasher);
            let name = hasher.finish();
            let is_new = last.replace(name) != Some(name) && !self.names.contains(&name);
            if is_new && self.names.len() < self.most_names {
                self.names.insert(name);
            }
            self.bytes += if is_new { of(1, 1, field.len()) } else { of(1, 0, 0) };
        });
    }
}
