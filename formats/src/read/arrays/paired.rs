//! Reads an array of vectors and an array of their ids side by side.

use std::ops::Range;

use dblsh_common::{Dtype, Result};

use super::IdArray;
use crate::read::ids::{IdCollector, TextId};
use crate::read::matrix::Matrix;
use crate::read::options::IdChoice;
use crate::read::source::{Batch, Reach, Source};

/// The most ids that are read at once, which bounds their text.
const IDS_AT_ONCE: usize = 1 << 14;

pub(super) struct Paired {
    name: String,
    vectors: Matrix,
    ids: Option<IdArray>,
    /// The same array again, to search for an id that is text.
    ids_to_search: Option<IdArray>,
    collector: IdCollector,
}

impl Paired {
    pub(super) fn new(name: String, vectors: Matrix, choice: IdChoice) -> Self {
        Self { name, vectors, ids: None, ids_to_search: None, collector: IdCollector::new(choice) }
    }

    pub(super) fn set_ids(&mut self, ids: IdArray, ids_to_search: Option<IdArray>) {
        (self.ids, self.ids_to_search) = (Some(ids), ids_to_search);
    }
}

impl Source for Paired {
    fn dim(&self) -> Option<usize> {
        self.vectors.dim()
    }

    fn dtype(&self) -> Dtype {
        self.vectors.dtype()
    }

    fn rows(&self) -> Option<u64> {
        self.vectors.rows()
    }

    fn next_batch(&mut self, max_rows: usize) -> Result<Option<Batch>> {
        let max_rows = if self.ids.is_some() { max_rows.min(IDS_AT_ONCE) } else { max_rows };
        let batch = self.vectors.next_batch(max_rows);
        let mut batch =
            batch.map_err(|error| error.context(format_args!("array {:?}", self.name)))?;
        if let (Some(batch), Some(ids)) = (&mut batch, &mut self.ids) {
            ids.read(batch.vectors.len(), |_, cell| self.collector.push(cell))?;
            self.collector.finish(batch);
        }
        Ok(batch)
    }

    fn cut_near(&self, row: u64) -> Option<u64> {
        let cut = self.vectors.cut_near(row)?;
        self.ids.iter().all(|ids| ids.matrix.cut_near(cut) == Some(cut)).then_some(cut)
    }

    fn narrow(&mut self, rows: Range<u64>) -> Result<()> {
        self.ids.iter_mut().try_for_each(|ids| ids.matrix.narrow(rows.clone()))?;
        self.vectors.narrow(rows)
    }

    /// Even a pipe's ids are all searched, since these formats are read from a copy.
    fn find_text_id(&mut self, reach: Reach) -> Option<TextId> {
        let (mut ids, mut left) = (self.ids_to_search.take()?, self.rows()?);
        if reach == Reach::FirstRow {
            left = left.min(1);
        }
        let (mut found, mut is_unsigned) = (None, false);
        while left > 0 && found.is_none() && !is_unsigned {
            let count = left.min(IDS_AT_ONCE as u64);
            let read = ids.read(count as usize, |row, cell| {
                found = found.take().or_else(|| cell.text_id(row));
                is_unsigned = cell.is_unsigned();
                Ok(())
            });
            left = if read.is_ok() { left - count } else { 0 };
        }
        found
    }

    fn use_text_ids(&mut self) {
        self.collector = IdCollector::new(IdChoice::Text);
    }
}
