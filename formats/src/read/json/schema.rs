//! Makes columns of the fields that the first objects have, and of vectors nested in them.

use std::collections::HashMap;

use super::object::Object;
use super::path::{Step, spelled};
use super::values::{self, LIST, NUMBER, is_encoded, kind_of};
use crate::read::options::ReadOptions;
use crate::read::table::{Column, Kind, is_id_name};

/// How deep vectors are looked for, and how many nested fields are noted on the way.
const MAX_DEPTH: usize = 8;
const MAX_NESTED: usize = 1 << 10;

#[derive(Default)]
pub(super) struct Schema {
    /// The top-level fields, and then the nested ones. None if the rows are no objects.
    pub(super) columns: Vec<Column>,
    /// The positions of the top-level fields.
    pub(super) positions: HashMap<String, usize>,
    /// For each column, the top-level field that holds it, and the way on from there.
    pub(super) paths: Vec<(usize, Vec<Step>)>,
}

/// What the sample shows of one field.
struct Seen {
    column: Column,
    path: (usize, Vec<Step>),
    /// Values that are not null, and those of them that are [`is_encoded`].
    values: usize,
    encoded: usize,
    /// The most numbers in one of its vectors.
    length: usize,
    are_strings: bool,
}

impl Seen {
    fn new(name: String, path: (usize, Vec<Step>)) -> Self {
        Self {
            column: Column { name, kind: Kind::Blank },
            path,
            values: 0,
            encoded: 0,
            length: 0,
            are_strings: true,
        }
    }

    /// Returns whether the value is a vector.
    fn add(&mut self, value: &str) -> bool {
        // The most vector-like value decides, so that a faulty one is refused, not left out.
        let (known, new) = (self.column.kind, kind_of(value));
        let kinds = [LIST, NUMBER, Kind::Text, Kind::Other];
        self.column.kind =
            kinds.into_iter().find(|kind| [known, new].contains(kind)).unwrap_or(known);
        let is_encoded = new != LIST && is_encoded(value);
        self.values += usize::from(new != Kind::Blank);
        self.are_strings &= !value.starts_with('[');
        self.encoded += usize::from(is_encoded);
        if new == LIST || is_encoded {
            self.length = self.length.max(values::length(value));
        }
        new == LIST || is_encoded
    }

    fn holds_vectors(&self) -> bool {
        self.column.kind == LIST || 2 * self.encoded > self.values
    }
}

impl Schema {
    pub(super) fn of<'a>(objects: impl Iterator<Item = Object<'a>>, options: &ReadOptions) -> Self {
        let flags = [&options.id_column, &options.vector_column].into_iter().flatten();
        let named = flags.flat_map(|flag| flag.split(',').chain([&**flag])).map(spelled).collect();
        let (mut top, mut positions) = (Vec::<Seen>::new(), HashMap::new());
        let mut nested = Nested { named, seen: Vec::new() };
        // A field that is asked for may first come after the sample.
        let requested = options.payload_columns.iter().map(|name| (name.clone(), "null"));
        for (name, value) in objects.flat_map(|object| object.0).chain(requested) {
            let at = *positions.entry(name.clone()).or_insert(top.len());
            if at == top.len() {
                top.push(Seen::new(name.clone(), (at, Vec::new())));
            }
            if options.is_payload_column(&name) {
                top[at].column.kind = Kind::Other;
                continue;
            }
            let is_vector = top[at].add(value);
            nested.walk(&name, value, &(at, Vec::new()), is_vector);
        }
        // What is nested or encoded competes with plain lists and numbers only if it is as long.
        let plain =
            top.iter().filter(|seen| seen.column.kind == LIST && !seen.column.sounds_like_tokens());
        let numbers = top.iter().filter(|seen| seen.column.kind == NUMBER).count();
        let to_beat = plain.map(|seen| seen.length).max().unwrap_or(numbers + 1);
        let is_candidate = |seen: &Seen| {
            seen.holds_vectors() && (seen.length >= to_beat || seen.column.mentions_vector())
        };
        let Nested { named, seen: mut nested } = nested;
        let is_named = |name: &str| named.iter().any(|own: &String| own.eq_ignore_ascii_case(name));
        nested.retain(|seen| {
            let name = &seen.column.name;
            (is_named(name) || is_candidate(seen)) && !positions.contains_key(name)
        });
        let is_id = |name: &str| is_id_name(name) || options.id_column.as_deref() == Some(name);
        let column = |seen: &Seen| {
            let Column { name, kind } = &seen.column;
            let is_vector =
                seen.column.sounds_like_vector() || options.vector_column.as_ref() == Some(name);
            let kind = match *kind {
                LIST if is_id(name) && seen.are_strings => Kind::Text,
                _ if !is_id(name) && !seen.column.is_payload() && is_candidate(seen) => LIST,
                Kind::Blank if is_vector => LIST,
                Kind::Blank => NUMBER,
                kind => kind,
            };
            (Column { name: name.clone(), kind }, seen.path.clone())
        };
        let (columns, paths) = top.iter().chain(&nested).map(column).unzip();
        Self { columns, positions, paths }
    }
}

struct Nested {
    /// The fields that the options name.
    named: Vec<String>,
    seen: Vec<Seen>,
}

impl Nested {
    /// Notes the fields within a value. Within a vector, only those that are named count.
    fn walk(&mut self, name: &str, value: &str, path: &(usize, Vec<Step>), is_vector: bool) {
        let children: Vec<(String, Step, &str)> = match value.as_bytes().first() {
            _ if path.1.len() == MAX_DEPTH => return,
            Some(b'{') => {
                let fields = Object::parse(value).map(|object| object.0).unwrap_or_default();
                let child = |(own, value)| (format!("{name}.{own}"), Step::Field(own), value);
                fields.into_iter().map(child).collect()
            }
            Some(b'[') if !is_vector => match values::items(value).unwrap_or_default()[..] {
                [only] => vec![(format!("{name}[0]"), Step::Only, only)],
                _ => return,
            },
            _ => return,
        };
        // The values beside indices are those of a sparse vector whose size is not known.
        let is_sparse = children.iter().any(|(_, step, _)| step.is_field("indices"));
        for (name, step, value) in children {
            let is_part = is_vector || (is_sparse && step.is_field("values"));
            if is_part && !self.named.iter().any(|named| named.eq_ignore_ascii_case(&name)) {
                continue;
            }
            let path = (path.0, [&path.1[..], &[step]].concat());
            let at = self.seen.iter().position(|seen| seen.path == path).unwrap_or(self.seen.len());
            if at == MAX_NESTED {
                continue;
            }
            if at == self.seen.len() {
                self.seen.push(Seen::new(name.clone(), path.clone()));
            }
            let is_vector = self.seen[at].add(value);
            self.walk(&name, value, &path, is_vector);
        }
    }
}
