//! Each query's own filter and excluded ids, from columns of its file. They are checked with the file, and
//! wait in a temporary one until they are needed.

mod cells;

use std::collections::HashMap;
use std::io;

use dblsh_common::{Error, FilterCache, IdKind, Ids, PerQuery, PointId, Result};
use dblsh_coordinator::recall::Sampler;
use serde_json::value::RawValue;

use crate::input::Rows;
use crate::scratch::{Scratch, ScratchReader, put_number, put_text};

/// The columns of a file of queries that hold conditions.
#[derive(Clone, Debug, Default)]
pub struct ConditionColumns {
    /// The one with a filter.
    pub filter: Option<String>,
    /// The one with a list of ids to exclude.
    pub exclude: Option<String>,
    /// The kind of the collection's ids.
    pub ids: IdKind,
}

impl ConditionColumns {
    /// Their names.
    pub fn names(&self) -> Vec<String> {
        self.filter.iter().chain(&self.exclude).cloned().collect()
    }

    fn is_empty(&self) -> bool {
        self.filter.is_none() && self.exclude.is_none()
    }
}

/// For each query, the text of its filter and its list of ids, as far as there are such columns.
pub(crate) struct ConditionFile {
    columns: ConditionColumns,
    scratch: Scratch,
    checked: FilterCache,
    /// The most bytes that one query's take in memory.
    pub(crate) longest: usize,
    pub(crate) checksum: crc32fast::Hasher,
}

impl ConditionFile {
    pub(crate) fn new(columns: ConditionColumns) -> Self {
        let (scratch, checked, checksum) = Default::default();
        Self { columns, scratch, checked, longest: 0, checksum }
    }

    /// `locate` names a row of the file in an error.
    pub(crate) fn add(&mut self, rows: &Rows, locate: impl Fn(u64) -> String) -> Result<()> {
        if self.columns.is_empty() {
            return Ok(());
        }
        let mut bytes = Vec::new();
        for (at, row) in rows.numbers().enumerate() {
            let payload = rows.payloads.get(at).unwrap_or("{}");
            self.put(payload, &mut bytes).map_err(|error| error.context(locate(row)))?;
        }
        self.checksum.update(&bytes);
        self.scratch.append(&bytes).map(drop).map_err(failed)
    }

    fn put(&mut self, payload: &str, bytes: &mut Vec<u8>) -> Result<()> {
        let cells: HashMap<String, &RawValue> =
            serde_json::from_str(payload).map_err(|cause| Error::invalid(cause.to_string()))?;
        let (cell, mut size) = (|column: &String| cells.get(column).map(|it| it.get()), 0);
        if let Some(column) = &self.columns.filter {
            let named = |error: Error| error.context(format_args!("column {column:?}"));
            let json = cells::text(cell(column));
            let filter = self.checked.parse(&json).map_err(named)?;
            filter
                .iter()
                .try_for_each(|filter| filter.check_ids(self.columns.ids))
                .map_err(named)?;
            put_text(&json, bytes);
            size += 64 + 4 * json.len();
        }
        if let Some(column) = &self.columns.exclude {
            let ids = cells::ids(cell(column), self.columns.ids);
            let ids = ids.map_err(|error| error.context(format_args!("column {column:?}")))?;
            put_number(ids.len() as u64, bytes);
            match &ids {
                Ids::Numbers(ids) => ids.iter().for_each(|id| put_number(id.0, bytes)),
                Ids::Texts(ids) => ids.iter().for_each(|id| put_text(id, bytes)),
            }
            size += 64 + ids.bytes();
        }
        self.longest = self.longest.max(size);
        Ok(())
    }

    pub(crate) fn read_from(&self, first: u64) -> Result<ConditionPass<'_>> {
        let (reader, text, filters) =
            (self.scratch.read_from(0), String::new(), FilterCache::default());
        let mut pass = ConditionPass { columns: &self.columns, reader, text, filters };
        pass.skip(first).map(|()| pass)
    }

    /// The conditions of the queries that a [`Sampler`] keeps of `count`, in its order.
    pub(crate) fn of_sample(&self, count: u64, row_bytes: usize) -> Result<PerQuery> {
        let (mut own, mut pass, mut next) = (PerQuery::default(), self.read_from(0)?, 0);
        if self.columns.is_empty() {
            return Ok(own);
        }
        let numbers = Sampler::numbers(count, row_bytes);
        let mut rising = numbers.clone();
        rising.sort_unstable();
        for &number in &rising {
            pass.skip(number - std::mem::replace(&mut next, number + 1))?;
            pass.read_into(&mut own)?;
        }
        Ok(own.select(numbers.iter().map(|number| rising.partition_point(|it| it < number))))
    }
}

fn failed(cause: io::Error) -> Error {
    Error::io(&std::env::temp_dir(), cause)
        .context("cannot keep the queries' filters and excluded ids")
}

pub(crate) struct ConditionPass<'a> {
    columns: &'a ConditionColumns,
    reader: ScratchReader<'a>,
    text: String,
    filters: FilterCache,
}

impl ConditionPass<'_> {
    /// Adds the next query's conditions to `own`.
    pub(crate) fn read_into(&mut self, own: &mut PerQuery) -> Result<()> {
        if self.columns.filter.is_some() {
            self.reader.text(&mut self.text).map_err(failed)?;
            own.filters.push(self.filters.parse(&self.text)?);
        }
        if self.columns.exclude.is_some() {
            own.exclude.push(self.next_ids().map_err(failed)?);
        }
        Ok(())
    }

    fn skip(&mut self, queries: u64) -> Result<()> {
        for _ in (0..queries).take_while(|_| !self.columns.is_empty()) {
            if self.columns.filter.is_some() {
                self.reader.text(&mut self.text).map_err(failed)?;
            }
            if self.columns.exclude.is_some() {
                self.next_ids().map_err(failed)?;
            }
        }
        Ok(())
    }

    fn next_ids(&mut self) -> io::Result<Ids> {
        let mut ids = Ids::none(self.columns.ids);
        for _ in 0..self.reader.number()? {
            match &mut ids {
                Ids::Numbers(ids) => ids.push(PointId(self.reader.number()?)),
                Ids::Texts(ids) => {
                    self.reader.text(&mut self.text).map(|()| ids.push(&self.text))?
                }
            }
        }
        Ok(ids)
    }
}
