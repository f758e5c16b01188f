//! The values that dictionary-encoded arrays, such as pandas' categories, refer to.

use std::collections::HashMap;

use arrow_array::{Array, ArrayRef, new_empty_array};
use arrow_schema::{DataType, Field};
use arrow_select::concat::concat;
use dblsh_common::{Error, Result};

use super::buffers::{Room, damaged};
use super::extent::Extent;
use super::messages::{DictionaryBatch, RecordBatch};
use super::parts;
use crate::read::region::Region;

/// Dictionaries are used in any order, so they stay in memory, as a page of Parquet does.
const MAX_BYTES: u64 = 256 << 20;
const TOO_LARGE: &str = "the dictionaries have more than 256 MiB; save it as plain text";

/// A dictionary is decoded only once a column that uses it is read.
#[derive(Default)]
pub(super) struct Dictionaries(HashMap<i64, Dictionary>);

#[derive(Default)]
struct Dictionary {
    /// The values so far, with their type in the schema.
    decoded: Option<(DataType, ArrayRef)>,
    /// The batches whose values follow those.
    waiting: Vec<(RecordBatch, Region)>,
    /// The size of the decoded values, and that of the waiting batches in the file.
    decoded_bytes: u64,
    waiting_bytes: u64,
}

impl Dictionaries {
    /// Replaces or extends a dictionary.
    pub(super) fn add(
        &mut self,
        DictionaryBatch { id, is_delta, values }: DictionaryBatch,
        body: Region,
    ) {
        let dictionary = self.0.entry(id).or_default();
        if !is_delta {
            *dictionary = Dictionary::default();
        }
        dictionary.waiting_bytes = dictionary.waiting_bytes.saturating_add(body.len());
        // The batches of a piped stream are copies, which must not pile up for an unread column.
        if dictionary.waiting_bytes > MAX_BYTES {
            dictionary.waiting.clear();
        } else {
            dictionary.waiting.push((values, body));
        }
    }

    pub(super) fn get(&mut self, id: i64, data_type: &DataType) -> Result<ArrayRef> {
        // It is out of the map while it is decoded, so that it cannot refer to itself.
        let mut dictionary = self.0.remove(&id).unwrap_or_default();
        let values = self.decode(&mut dictionary, data_type);
        self.0.insert(id, dictionary);
        values
    }

    fn decode(&mut self, dictionary: &mut Dictionary, data_type: &DataType) -> Result<ArrayRef> {
        if dictionary.waiting_bytes > MAX_BYTES {
            return Err(Error::invalid(TOO_LARGE));
        }
        let mut pieces = match &dictionary.decoded {
            Some((own, _)) if own != data_type => return Err(damaged()),
            Some((_, values)) => vec![values.clone()],
            None => Vec::new(),
        };
        let others: u64 = self.0.values().map(|other| other.decoded_bytes).sum();
        let allowed = MAX_BYTES.saturating_sub(others + dictionary.decoded_bytes);
        let mut room = Room { bytes: allowed, refusal: TOO_LARGE };
        let field = Field::new("", data_type.clone(), true);
        for (batch, body) in &dictionary.waiting {
            let (mut array, _) = parts::open(&field, Extent::default(), batch, body, self)?;
            pieces.push(array.take(batch.rows as usize, &mut room)?);
        }
        let values = match &pieces[..] {
            // A stream may leave out the dictionary of an array of nulls.
            [] => return Ok(new_empty_array(&DataType::Null)),
            [only] => only.clone(),
            _ => {
                let pieces: Vec<&dyn Array> = pieces.iter().map(AsRef::as_ref).collect();
                concat(&pieces).map_err(|_| damaged())?
            }
        };
        *dictionary = Dictionary {
            decoded: Some((data_type.clone(), values.clone())),
            decoded_bytes: dictionary.decoded_bytes + (allowed - room.bytes),
            ..Dictionary::default()
        };
        Ok(values)
    }
}
