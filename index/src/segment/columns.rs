//! A segment's payloads, field by field, so that a filter parses no JSON.
//!
//! A column lists its field's distinct values in order, and for each the rows that have it. Any
//! comparison is then two binary searches and one run of rows.

use std::collections::HashMap;
use std::ops::Range;

use bytemuck::cast_slice;
use dblsh_common::{Condition, Error, Payloads, Result, fields};

/// The arrays that make up the columns.
const ARRAYS: usize = 7;

/// Byte strings, one after the other.
#[derive(Clone, Default)]
struct Strings {
    bytes: Vec<u8>,
    ends: Vec<u64>,
}

impl Strings {
    fn push(&mut self, string: &[u8]) {
        self.bytes.extend_from_slice(string);
        self.ends.push(self.bytes.len() as u64);
    }

    fn get(&self, index: usize) -> &[u8] {
        &self.bytes[span(&self.ends, index..index + 1)]
    }
}

/// The columns, as they are built.
#[derive(Clone, Default)]
pub(super) struct ColumnArrays {
    /// The fields, sorted.
    names: Strings,
    /// Where each field's keys end.
    column_ends: Vec<u64>,
    keys: Strings,
    /// Where each key's rows end.
    row_ends: Vec<u64>,
    rows: Vec<u32>,
}

impl ColumnArrays {
    pub(super) fn new(payloads: &Payloads) -> Result<Self> {
        let mut found: HashMap<String, (Strings, Vec<u32>)> = HashMap::new();
        for (payload, row) in payloads.iter().zip(0..).filter_map(|(it, row)| Some((it?, row))) {
            let add = |field: &str, key: &[u8]| {
                let (keys, rows) = match found.get_mut(field) {
                    Some(column) => column,
                    None => found.entry(field.to_owned()).or_default(),
                };
                keys.push(key);
                rows.push(row);
            };
            fields::visit(payload, add).map_err(|cause| {
                Error::invalid(format!("a payload is not a JSON object: {cause}"))
            })?;
        }
        let (mut found, mut arrays) = (Vec::from_iter(found), Self::default());
        found.sort_unstable_by(|left, right| left.0.cmp(&right.0));
        for (name, (keys, rows)) in found {
            let mut order: Vec<usize> = (0..rows.len()).collect();
            order.sort_by_key(|&index| keys.get(index));
            for equal in order.chunk_by(|&left, &right| keys.get(left) == keys.get(right)) {
                arrays.keys.push(keys.get(equal[0]));
                arrays.rows.extend(equal.iter().map(|&index| rows[index]));
                arrays.row_ends.push(arrays.rows.len() as u64);
            }
            arrays.names.push(name.as_bytes());
            arrays.column_ends.push(arrays.row_ends.len() as u64);
        }
        Ok(arrays)
    }

    /// The arrays in the order in which a segment stores them.
    pub(super) fn columns(&self) -> Columns<'_> {
        Columns([
            &self.names.bytes,
            cast_slice(&self.names.ends),
            cast_slice(&self.column_ends),
            &self.keys.bytes,
            cast_slice(&self.keys.ends),
            cast_slice(&self.row_ends),
            cast_slice(&self.rows),
        ])
    }
}

/// A view of [`ColumnArrays`], wherever they are.
#[derive(Clone, Copy)]
pub(super) struct Columns<'a>(pub(super) [&'a [u8]; ARRAYS]);

impl Columns<'_> {
    /// A bit for each of `rows` rows, set where the condition holds. Bits past them mean nothing.
    pub(super) fn evaluate(&self, condition: &Condition, rows: usize) -> Vec<u64> {
        let combine = |parts: &[Condition], neutral: u64, both: fn(u64, u64) -> u64| {
            let merge = |left: Vec<u64>, right: Vec<u64>| {
                left.into_iter().zip(right).map(|(left, right)| both(left, right)).collect()
            };
            let parts = parts.iter().map(|part| self.evaluate(part, rows));
            parts.reduce(merge).unwrap_or_else(|| vec![neutral; rows.div_ceil(64)])
        };
        match condition {
            Condition::All(parts) => combine(parts, u64::MAX, |left, right| left & right),
            Condition::Any(parts) => combine(parts, 0, |left, right| left | right),
            Condition::Not(part) => {
                self.evaluate(part, rows).into_iter().map(|word| !word).collect()
            }
            Condition::Within(field, ranges) => {
                let mut words = vec![0; rows.div_ceil(64)];
                for &row in ranges.iter().flat_map(|keys| self.rows_within(field, keys)) {
                    words[row as usize / 64] |= 1 << (row % 64);
                }
                words
            }
        }
    }

    fn rows_within(&self, field: &str, wanted: &Range<Vec<u8>>) -> &[u32] {
        let [names, name_ends, column_ends, keys, key_ends, row_ends, rows] = self.0;
        if name_ends.is_empty() {
            return &[];
        }
        let [name_ends, column_ends, key_ends, row_ends] =
            [name_ends, column_ends, key_ends, row_ends].map(cast_slice::<u8, u64>);
        let column = first_from((names, name_ends), 0..name_ends.len(), field.as_bytes());
        if column == name_ends.len()
            || names[span(name_ends, column..column + 1)] != *field.as_bytes()
        {
            return &[];
        }
        let own = span(column_ends, column..column + 1);
        let first = first_from((keys, key_ends), own.clone(), &wanted.start);
        let end = first_from((keys, key_ends), first..own.end, &wanted.end);
        &cast_slice(rows)[span(row_ends, first..end)]
    }
}

/// Where a run of items lies, given where each item ends.
pub(super) fn span(ends: &[u64], items: Range<usize>) -> Range<usize> {
    let start = |item: usize| item.checked_sub(1).map_or(0, |before| ends[before] as usize);
    start(items.start)..start(items.end)
}

/// The first of some sorted strings that is not below `wanted`.
fn first_from((bytes, ends): (&[u8], &[u64]), mut among: Range<usize>, wanted: &[u8]) -> usize {
    while !among.is_empty() {
        let middle = among.start.midpoint(among.end);
        if bytes[span(ends, middle..middle + 1)] < *wanted {
            among.start = middle + 1;
        } else {
            among.end = middle;
        }
    }
    among.start
}
