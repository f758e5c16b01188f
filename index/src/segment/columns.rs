//! A segment's payloads, field by field, so that a filter parses no JSON.
//!
//! A column lists its field's distinct values in order, and for each the rows that have it. Any
//! comparison is then two binary searches and one run of rows.

use std::collections::HashMap;
use std::ops::Range;

use bytemuck::cast_slice;
use dblsh_common::{Comparison, Payloads, Result, limits};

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
    fn of(payloads: &Payloads, only: Option<&str>) -> Result<Self> {
        let mut values = Self::default();
        for (payload, row) in payloads.iter().zip(0..).filter_map(|(it, row)| Some((it?, row))) {
            matching::visit(payload, |name, key| {
                if only.is_some_and(|only| only != name) {
                    return;
                }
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
    /// Those of all fields, or `only` that of one.
    pub(super) fn new(payloads: &Payloads, only: Option<&str>) -> Result<Self> {
        let (Values { fields, places, keys }, mut arrays) =
            (Values::of(payloads, only)?, Self::default());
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

impl<'a> Columns<'a> {
    /// Reports the rows that have a value of `field` which passes, a run at a time.
    pub(super) fn passing(
        &self,
        field: &str,
        comparison: &Comparison,
        mut report: impl FnMut(&[u32]),
    ) {
        let Some(own) = self.keys_of(field) else { return };
        let (keys, key_ends) = (self.0[3], cast_slice(self.0[4]));
        let within = |wanted: &Range<Vec<u8>>| {
            let first = first_from((keys, key_ends), own.clone(), &wanted.start);
            first..first_from((keys, key_ends), first..own.end, &wanted.end)
        };
        let doubtful = Vec::from_iter(comparison.doubtful().iter().map(within));
        for key in doubtful.iter().cloned().flatten() {
            if comparison.holds(&keys[span(key_ends, key..key + 1)]) {
                report(self.rows_of(key..key + 1));
            }
        }
        for mut sure in comparison.keys().iter().map(within) {
            let (later, end) = (doubtful.partition_point(|it| it.end <= sure.start), sure.end);
            for gap in doubtful[later..].iter().take_while(|gap| gap.start < end) {
                report(self.rows_of(sure.start..gap.start.max(sure.start)));
                sure.start = gap.end.min(end);
            }
            report(self.rows_of(sure));
        }
    }

    /// Whether a row that `counts` has this field.
    pub(super) fn has_field(&self, field: &str, counts: impl Fn(usize) -> bool) -> bool {
        self.keys_of(field)
            .is_some_and(|it| self.rows_of(it).iter().any(|&row| counts(row as usize)))
    }

    /// Their [`field_weight`], for which nothing is read.
    pub(super) fn weight(&self) -> usize {
        let [names, name_ends, .., rows] = self.0.map(<[u8]>::len);
        field_weight::of(rows / size_of::<u32>(), name_ends / size_of::<u64>(), names)
    }

    /// The numbers of a field's keys.
    pub(super) fn keys_of(&self, field: &str) -> Option<Range<usize>> {
        let [names, name_ends, column_ends, ..] = self.0;
        if name_ends.is_empty() {
            return None;
        }
        let [name_ends, column_ends] = [name_ends, column_ends].map(cast_slice::<u8, u64>);
        let column = first_from((names, name_ends), 0..name_ends.len(), field.as_bytes());
        let own = column..column + 1;
        (column < name_ends.len() && names[span(name_ends, own.clone())] == *field.as_bytes())
            .then(|| span(column_ends, own))
    }

    /// Each field's name and the numbers of its keys, by name.
    pub(super) fn fields(self) -> impl Iterator<Item = (&'a [u8], Range<usize>)> {
        let [names, name_ends, column_ends, ..] = self.0;
        let of = |ends: &[u8], column: usize| span(cast_slice(ends), column..column + 1);
        let columns = 0..name_ends.len() / size_of::<u64>();
        columns.map(move |column| (&names[of(name_ends, column)], of(column_ends, column)))
    }

    pub(super) fn key(&self, key: usize) -> &'a [u8] {
        &self.0[3][span(cast_slice(self.0[4]), key..key + 1)]
    }

    /// The first of some keys that is not below `wanted`.
    pub(super) fn first_key_from(&self, among: Range<usize>, wanted: &[u8]) -> usize {
        first_from((self.0[3], cast_slice(self.0[4])), among, wanted)
    }

    /// The rows of each key rise, and a row that has a value twice is there twice.
    pub(super) fn rows_of(&self, keys: Range<usize>) -> &'a [u32] {
        let [.., row_ends, rows] = self.0;
        &cast_slice(rows)[span(cast_slice(row_ends), keys)]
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
