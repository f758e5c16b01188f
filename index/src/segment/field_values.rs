//! A segment's live rows by their fields and values, for groups and counts.

use std::collections::BTreeMap;
use std::ops::Range;

use dblsh_common::Result;

use super::columns::{ColumnArrays, Columns};
use super::{Body, Segment, matching};

/// The values of one field.
pub(crate) struct FieldValues<'a> {
    segment: &'a Segment,
    stored: Option<Columns<'a>>,
    /// The field's column, if the segment has none.
    built: ColumnArrays,
    keys: Range<usize>,
}

/// How a field is used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FieldUse {
    /// A bit for each of [`dblsh_common::fields::TYPES`] that a value has.
    pub types: u32,
    /// The live rows that have the field.
    pub rows: u64,
}

impl FieldUse {
    /// Adds the use in other rows.
    pub fn add(&mut self, other: Self) {
        self.types |= other.types;
        self.rows += other.rows;
    }
}

impl FieldValues<'_> {
    fn columns(&self) -> Columns<'_> {
        self.stored.unwrap_or_else(|| self.built.columns())
    }

    /// The keys from `least` on, in their order, each with its live rows.
    pub(crate) fn starting_at(
        &self,
        least: &[u8],
    ) -> impl Iterator<Item = (&[u8], impl Iterator<Item = u32>)> {
        let columns = self.columns();
        let first = match self.keys.is_empty() {
            true => self.keys.end,
            false => columns.first_key_from(self.keys.clone(), least),
        };
        (first..self.keys.end).map(move |key| {
            let rows = columns.rows_of(key..key + 1).chunk_by(u32::eq).map(|run| run[0]);
            (columns.key(key), rows.filter(|&row| !self.segment.deleted.contains(row as usize)))
        })
    }

    /// The live rows that have the value with this key.
    pub(crate) fn rows_with(&self, key: &[u8]) -> impl Iterator<Item = u32> {
        self.starting_at(key).next().filter(|first| first.0 == key).into_iter().flat_map(|it| it.1)
    }

    /// The segment as if all but these rows had been deleted.
    pub(crate) fn only(&self, rows: impl Iterator<Item = u32>) -> Segment {
        let mut hidden = vec![u64::MAX; self.segment.ids().len().div_ceil(64)];
        rows.for_each(|row| hidden[row as usize / 64] &= !(1 << (row % 64)));
        self.segment.hiding(hidden.into_iter())
    }
}

impl Segment {
    pub(crate) fn values_of(&self, field: &str) -> Result<FieldValues<'_>> {
        let (stored, built) = match &self.body {
            Body::Sealed(sealed) => (Some(sealed.columns()), ColumnArrays::default()),
            Body::Growing(growing) => match growing.columns()? {
                None => (None, ColumnArrays::new(growing.payloads(), Some(field))?),
                stored => (stored, ColumnArrays::default()),
            },
        };
        let mut values = FieldValues { segment: self, stored, built, keys: 0..0 };
        if self.payload_bytes() > 0 {
            values.keys = values.columns().keys_of(field).unwrap_or_default();
        }
        Ok(values)
    }

    /// The `most` first fields by name, of those that a live row has.
    pub(crate) fn field_uses(&self, most: usize) -> Result<Vec<(String, FieldUse)>> {
        let Some(sealed) = self.sealed() else { return self.parse_field_uses(most) };
        // For each row, the last field that has counted it.
        let (columns, mut counted) = (sealed.columns(), vec![0; self.ids().len()]);
        let uses = columns.fields().zip(1u32..).map(|((name, keys), number)| {
            let mut own = FieldUse::default();
            for key in keys {
                let rows = columns.rows_of(key..key + 1).iter().map(|&row| row as usize);
                for row in rows.filter(|&row| !self.deleted.contains(row)) {
                    own.types |= type_bit(columns.key(key));
                    own.rows += u64::from(std::mem::replace(&mut counted[row], number) != number);
                }
            }
            (String::from_utf8_lossy(name).into_owned(), own)
        });
        Ok(uses.filter(|it| it.1.rows > 0).take(most).collect())
    }

    fn parse_field_uses(&self, most: usize) -> Result<Vec<(String, FieldUse)>> {
        // Each with the last row that it has counted.
        let mut uses = BTreeMap::<String, (FieldUse, Option<usize>)>::new();
        for (row, payload) in self.live_positions().filter_map(|it| Some((it, self.payload(it)?))) {
            matching::visit(payload, |name, key| {
                let (own, last) = uses.entry(name.to_owned()).or_default();
                own.add(FieldUse {
                    types: type_bit(key),
                    rows: (last.replace(row) != Some(row)).into(),
                });
                if uses.len() > most {
                    uses.pop_last();
                }
            })?;
        }
        Ok(uses.into_iter().map(|(name, (own, _))| (name, own)).collect())
    }
}

fn type_bit(key: &[u8]) -> u32 {
    key.first().and_then(|&first| 1u32.checked_shl(first.into())).unwrap_or(0)
}
