//! The values that dictionary-encoded arrays, such as pandas' categories, refer to.

use std::collections::HashMap;
use std::sync::Arc;

use dblsh_common::{Error, Result};

use super::json;
use super::messages::DictionaryBatch;
use super::schema::{Extent, Field};
use crate::read::region::Region;

/// Dictionaries are used in any order, so they stay in memory, as a page of Parquet does.
const MAX_BYTES: usize = 256 << 20;

#[derive(Default)]
pub(super) struct Dictionaries(HashMap<i64, Arc<Dictionary>>);

/// Values as JSON, one after another. A null is empty.
#[derive(Clone, Default)]
pub(super) struct Dictionary {
    json: String,
    ends: Vec<usize>,
}

impl Dictionary {
    pub(super) fn get(&self, index: usize) -> Option<&str> {
        let end = *self.ends.get(index)?;
        self.json.get(index.checked_sub(1).map_or(0, |before| self.ends[before])..end)
    }

    fn bytes(&self) -> usize {
        self.json.len() + size_of_val(&self.ends[..])
    }
}

impl Dictionaries {
    /// A stream may leave out the dictionary of an array of nulls.
    pub(super) fn get(&self, id: i64) -> Arc<Dictionary> {
        self.0.get(&id).cloned().unwrap_or_default()
    }

    /// Replaces or extends a dictionary, unless its column cannot go into a payload.
    pub(super) fn load(
        &mut self,
        fields: &[Field],
        DictionaryBatch { id, is_delta, values }: &DictionaryBatch,
        body: &Region,
    ) -> Result<()> {
        let user = fields.iter().find_map(|field| {
            Some((&field.column.name, field.shape.as_ref()?.of_dictionary(*id)?))
        });
        let Some((name, shape)) = user else {
            return Ok(());
        };
        let at_column = |error: Error| error.context(format_args!("column {name:?}"));
        let mut cells =
            json::open(shape, Extent::default(), values, body, self).map_err(at_column)?;
        let earlier = self.0.remove(id).filter(|_| *is_delta);
        let mut dictionary = earlier.map(Arc::unwrap_or_clone).unwrap_or_default();
        let others: usize = self.0.values().map(|other| other.bytes()).sum();
        let mut value = String::new();
        for _ in 0..values.rows {
            value.clear();
            cells.next(&mut value).map_err(at_column)?;
            dictionary.json.push_str(&value);
            dictionary.ends.push(dictionary.json.len());
            if others + dictionary.bytes() > MAX_BYTES {
                let cause = "the dictionaries have more than 256 MiB; save it as plain text";
                return Err(at_column(Error::invalid(cause)));
            }
        }
        self.0.insert(*id, Arc::new(dictionary));
        Ok(())
    }
}
