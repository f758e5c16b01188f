//! What the queries are called in the results.
//!
//! A job counts its queries from 0, without gaps. Their rows in the file differ from that once bad
//! rows are left out, and they may have ids. Both wait in a temporary file until they are needed.

use std::io;

use dblsh_common::{Error, IdKind, Ids, PointId, Result, TextIds};
use dblsh_formats::IdRef;

use crate::input::Rows;
use crate::scratch::{Scratch, ScratchReader, put_number, put_text};

/// For each query from the first that is not simply its number: the rows left out before it, and
/// its id if it has one.
#[derive(Default)]
pub(crate) struct LabelFile {
    scratch: Scratch,
    /// The queries before the first in `scratch`.
    plain: u64,
    next_row: u64,
    pub(crate) ids: Option<IdKind>,
}

impl LabelFile {
    pub(crate) fn new(ids: Option<IdKind>) -> Self {
        Self { ids, ..Self::default() }
    }

    /// So many queries that are called by their numbers.
    pub(crate) fn of_numbers(count: u64) -> Self {
        Self { plain: count, next_row: count, ..Self::default() }
    }

    pub(crate) fn add(&mut self, rows: &Rows) -> Result<()> {
        if self.ids.is_none() && rows.skipped.is_empty() && self.plain == rows.range.start {
            (self.plain, self.next_row) = (rows.range.end, rows.range.end);
            return Ok(());
        }
        self.add_rows(rows.numbers(), rows.ids.as_ref())
    }

    /// Adds queries that have these rows, which rise, and these ids.
    pub(crate) fn add_rows(
        &mut self,
        rows: impl Iterator<Item = u64>,
        ids: Option<&Ids>,
    ) -> Result<()> {
        let mut bytes = Vec::new();
        for (at, row) in rows.enumerate() {
            put_number(row - std::mem::replace(&mut self.next_row, row + 1), &mut bytes);
            match ids.filter(|_| self.ids.is_some()) {
                Some(Ids::Numbers(ids)) => put_number(ids[at].0, &mut bytes),
                Some(Ids::Texts(ids)) => put_text(ids.get(at), &mut bytes),
                None => {}
            }
        }
        self.scratch.append(&bytes).map(drop).map_err(failed)
    }

    pub(crate) fn read_from(&self, first: u64) -> Result<Labels<'_>> {
        let (reader, next_row) = (self.scratch.read_from(0), first.min(self.plain));
        let mut labels = Labels { file: self, reader, next_row, text: String::new() };
        labels.skip(first - next_row).map(|()| labels)
    }
}

fn failed(cause: io::Error) -> Error {
    Error::io(&std::env::temp_dir(), cause).context("cannot keep the queries' rows and ids")
}

/// What one query is called.
#[derive(Clone, Copy, Debug)]
pub struct Label<'a> {
    /// Its row in the file.
    pub row: u64,
    /// Its id, if those were asked for, and otherwise its row.
    pub name: IdRef<'a>,
}

/// A pass over the labels of the queries.
pub struct Labels<'a> {
    file: &'a LabelFile,
    reader: ScratchReader<'a>,
    next_row: u64,
    text: String,
}

impl Labels<'_> {
    /// The row that follows that of the last query passed.
    pub fn next_row(&self) -> u64 {
        self.next_row
    }

    /// The ids of the next `len` queries, which have to exist.
    pub(crate) fn next_ids(&mut self, len: usize) -> Result<Ids> {
        let (mut numbers, mut texts) = (Vec::new(), TextIds::default());
        for _ in 0..len {
            match self.next_label()?.name {
                IdRef::Number(id) => numbers.push(PointId(id)),
                IdRef::Text(id) => texts.push(id),
            }
        }
        Ok(if self.file.ids == Some(IdKind::Text) { texts.into() } else { numbers.into() })
    }

    /// Passes over so many queries.
    pub(crate) fn skip(&mut self, queries: u64) -> Result<()> {
        (0..queries).try_for_each(|_| self.next_label().map(drop))
    }

    /// The label of the next query, which has to exist.
    pub fn next_label(&mut self) -> Result<Label<'_>> {
        let is_plain = self.next_row < self.file.plain;
        let row =
            self.next_row + if is_plain { 0 } else { self.reader.number().map_err(failed)? };
        self.next_row = row + 1;
        let name = match self.file.ids {
            None => IdRef::Number(row),
            Some(IdKind::Number) => IdRef::Number(self.reader.number().map_err(failed)?),
            Some(IdKind::Text) => {
                self.reader.text(&mut self.text).map_err(failed)?;
                IdRef::Text(&self.text)
            }
        };
        Ok(Label { row, name })
    }
}
