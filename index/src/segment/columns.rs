//! A segment's payloads, field by field, so that a filter parses no JSON.
//!
//! A column lists its field's distinct values in order, and for each the rows that have it. Any
//! comparison is then two binary searches and one run of rows.

use std::collections::HashMap;
use std::ops::Range;

use bytemuck::cast_slice;
use dblsh_common::{Condition, Payloads, Result, limits};

use super::{field_weight, matching};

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

/// Every value of some payloads, in the order of their rows.
#[derive(Default)]
struct Values {
    /// Each field's number, counted as they first come.
    fields: HashMap<Box<str>, u32>,
    /// Each value's field and row.
    places: Vec<(u32, u32)>,
    keys: Strings,
}

impl Values {
    fn of(payloads: &Payloads) -> Result<Self> {
        let mut values = Self::default();
        for (payload, row) in payloads.iter().zip(0..).filter_map(|(it, row)| Some((it?, row))) {
            matching::visit(payload, |name, key| {
                let next = values.fields.len() as u32;
                let field = match values.fields.get(name) {
                    Some(&field) => field,
                    None => *values.fields.entry(name.into()).or_insert(next),
                };
                values.places.push((field, row));
                values.keys.push(key);
            })?;
        }
        limits::check(
            "the values in a segment's payloads",
            values.places.len(),
            0..=u32::MAX as usize,
        )?;
        Ok(values)
    }
}

/// The columns, as they are built. [`field_weight`] tells how large they get.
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
        let (Values { fields, places, keys }, mut arrays) =
            (Values::of(payloads)?, Self::default());
        let (mut columns, mut names) = (vec![0; fields.len()], Vec::from_iter(fields));
        names.sort_unstable();
        arrays.names.bytes.reserve_exact(names.iter().map(|(name, _)| name.len()).sum());
        for ((name, field), column) in names.into_iter().zip(0u32..) {
            arrays.names.push(name.as_bytes());
            columns[field as usize] = column;
        }
        let column_of = |&value: &u32| columns[places[value as usize].0 as usize];
        let key_of = |&value: &u32| keys.get(value as usize);
        let mut order = Vec::from_iter(0..places.len() as u32);
        order.sort_by_key(column_of);
        arrays.rows.reserve_exact(order.len());
        for column in order.chunk_by_mut(|left, right| column_of(left) == column_of(right)) {
            column.sort_by_key(key_of);
            for equal in column.chunk_by(|left, right| key_of(left) == key_of(right)) {
                arrays.keys.push(key_of(&equal[0]));
                arrays.rows.extend(equal.iter().map(|&value| places[value as usize].1));
                arrays.row_ends.push(arrays.rows.len() as u64);
            }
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
        matching::evaluate(condition, rows, &mut |field, ranges| {
            let mut words = vec![0; rows.div_ceil(64)];
            for &row in ranges.iter().flat_map(|keys| self.rows_within(field, keys)) {
                words[row as usize / 64] |= 1 << (row % 64);
            }
            words
        })
    }

    /// Their [`field_weight`], for which nothing is read.
    pub(super) fn weight(&self) -> usize {
        let [names, name_ends, .., rows] = self.0.map(<[u8]>::len);
        field_weight::of(rows / size_of::<u32>(), name_ends / size_of::<u64>(), names)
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
