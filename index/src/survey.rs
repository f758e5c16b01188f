//! The fields of a shard's payloads, and how many rows have each value of one.

use std::collections::BTreeMap;

use dblsh_common::Result;
use rayon::prelude::*;

use crate::{FieldUse, ShardIndex};

/// What a value takes in a page, beside its key.
const VALUE_BYTES: usize = 32;

/// A page of a field's values.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ValueCounts {
    /// The live rows for each [key](dblsh_common::fields).
    pub counts: BTreeMap<Vec<u8>, u64>,
    /// The key at which the next page starts, unless this is the last.
    pub next: Option<Vec<u8>>,
}

impl ValueCounts {
    /// Adds the page that other rows give from the same key on. The result ends where the shorter does.
    pub fn add(&mut self, other: Self) {
        other
            .counts
            .into_iter()
            .for_each(|(key, rows)| *self.counts.entry(key).or_default() += rows);
        self.next = self.next.take().into_iter().chain(other.next).min();
        if let Some(next) = &self.next {
            self.counts.split_off(next);
        }
    }

    /// The first of some values in their order, up to the one that takes them to `bytes`.
    fn of<K: Into<Vec<u8>>>(values: impl Iterator<Item = (K, u64)>, bytes: usize) -> Self {
        let (mut page, mut taken) = (Self::default(), 0);
        for (key, rows) in values.filter(|it| it.1 > 0).map(|(key, rows)| (key.into(), rows)) {
            if taken >= bytes.max(1) {
                return Self { next: Some(key), ..page };
            }
            taken += key.len() + VALUE_BYTES;
            page.counts.insert(key, rows);
        }
        page
    }
}

impl ShardIndex {
    /// The `most` first fields by name, of those that a live row has.
    pub fn fields(&self, most: usize) -> Result<BTreeMap<String, FieldUse>> {
        self.guarded(|| {
            let mut all = BTreeMap::<String, FieldUse>::new();
            for run in self.segments.chunks(rayon::current_num_threads()) {
                let uses: Result<Vec<_>> = run.par_iter().map(|it| it.field_uses(most)).collect();
                uses?
                    .into_iter()
                    .flatten()
                    .for_each(|(name, it)| all.entry(name).or_default().add(it));
                while all.len() > most {
                    all.pop_last();
                }
            }
            Ok(all)
        })
    }

    /// The values of a field from the key `from` on, in a page of about `bytes`.
    pub fn value_counts(&self, field: &str, from: &[u8], bytes: usize) -> Result<ValueCounts> {
        self.guarded(|| {
            let mut all = ValueCounts::default();
            for segment in &self.segments {
                let values = segment.values_of(field)?;
                let is_wanted = |key: &[u8]| all.next.as_ref().is_none_or(|next| *key < **next);
                let own = values.starting_at(from).take_while(|it| is_wanted(it.0));
                let own = ValueCounts::of(own.map(|(key, rows)| (key, rows.count() as u64)), bytes);
                all.add(own);
                let cut = ValueCounts::of(all.counts.into_iter(), bytes);
                all = ValueCounts { next: cut.next.or(all.next), counts: cut.counts };
            }
            Ok(all)
        })
    }
}
