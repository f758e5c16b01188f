//! Turns the rows of a table, from any format with columns, into batches.
//!
//! A format lists its [`Column`]s, [`Selection`] chooses among them, and the format then fills one
//! [`Row`] at a time.

pub(super) mod columnar;
mod columns;
mod fields;
mod payload_columns;
mod selection;

use dblsh_common::{Dtype, Error, Payloads, PointId, Result, Vectors, limits};

use super::element::{Element, Number};
use super::matrix::checked_width;
use super::payload::Draft;
use super::source::{BATCH_BYTES, Batch, Opened, Source, place};

pub(super) use columns::{Column, Kind, PANDAS_INDEX, is_id_name, quoted_list};
pub(super) use fields::Field;
pub(super) use selection::Selection;

/// What is read of one row.
#[derive(Default)]
pub(super) struct Row {
    pub(super) id: Option<PointId>,
    /// The vector, packed little-endian.
    pub(super) values: Vec<u8>,
    pub(super) payload: Draft,
    /// The line on which it starts, in text.
    pub(super) line: Option<u64>,
}

/// The rows of a file, in order.
pub(super) trait Rows: Send {
    /// Fills the empty `row`, or returns false at the end. An error is about this row.
    fn next(&mut self, row: &mut Row) -> Result<bool>;
}

/// What a format knows before it reads a row.
pub(super) struct Outset {
    /// The type of [`Row::values`].
    pub(super) number: Number,
    /// If this is unknown, the first row is read on opening.
    pub(super) dim: Option<usize>,
    pub(super) rows: Option<u64>,
}

pub(super) fn open(rows: Box<dyn Rows>, outset: Outset, selection: Selection) -> Result<Opened> {
    let Outset { number, dim, rows: count } = outset;
    let mut table = Table {
        rows,
        number,
        dim: dim.map(|dim| checked_width(dim as i128)).transpose()?,
        count,
        has_payloads: selection.has_payloads,
        row: Row::default(),
        holds_row: false,
        ended: false,
        next_row: 0,
        lines: Vec::new(),
        first_row: 0,
    };
    if dim.is_none() {
        table.fetch().map_err(|error| table.at_row(error))?;
    }
    if table.ended {
        table.count = Some(0);
    }
    Ok(Opened {
        has_ids: selection.id.is_some(),
        has_payloads: selection.has_payloads,
        vector_columns: selection.vector_names,
        notes: selection.notes,
        ..Opened::bare(table)
    })
}

struct Table {
    rows: Box<dyn Rows>,
    number: Number,
    dim: Option<usize>,
    count: Option<u64>,
    has_payloads: bool,
    row: Row,
    /// Whether `row` is yet to go into a batch.
    holds_row: bool,
    ended: bool,
    next_row: u64,
    /// The lines of the latest batch, which starts at `first_row`.
    lines: Vec<u64>,
    first_row: u64,
}

impl Table {
    /// Makes `self.row` the next row, unless there is none.
    fn fetch(&mut self) -> Result<bool> {
        if self.holds_row || self.ended {
            return Ok(self.holds_row);
        }
        self.row.values.clear();
        self.row.payload.clear();
        (self.row.id, self.row.line) = (None, None);
        self.holds_row = self.rows.next(&mut self.row)?;
        self.ended = !self.holds_row;
        let length = self.row.values.len() / self.number.size();
        match self.dim {
            _ if self.ended => {}
            None => self.dim = Some(checked_width(length as i128)?),
            Some(dim) if dim == length => {}
            Some(dim) => {
                let cause = format!("its vector has {length} values, but that of row 0 has {dim}");
                return Err(Error::invalid(cause));
            }
        }
        Ok(self.holds_row)
    }

    /// Moves the next row into a batch, unless there is none.
    fn take(
        &mut self,
        ids: &mut Vec<PointId>,
        values: &mut Vec<u8>,
        payloads: &mut Payloads,
    ) -> Result<bool> {
        if !self.fetch()? {
            return Ok(false);
        }
        if self.number.is_kept() {
            values.extend_from_slice(&self.row.values);
        } else {
            let element = Element::little_endian(self.number);
            element.append_as_f32(&self.row.values, values).map_err(Error::invalid)?;
        }
        if self.has_payloads {
            self.row.payload.finish((self.next_row - self.first_row) as usize, payloads)?;
        }
        ids.extend(self.row.id);
        self.lines.extend(self.row.line);
        self.holds_row = false;
        self.next_row += 1;
        Ok(true)
    }

    fn at_row(&self, error: Error) -> Error {
        error.context(place(self.next_row, self.row.line))
    }
}

impl Source for Table {
    fn dim(&self) -> Option<usize> {
        self.dim
    }

    fn dtype(&self) -> Dtype {
        self.number.dtype()
    }

    fn rows(&self) -> Option<u64> {
        self.count
    }

    fn next_batch(&mut self, max_rows: usize) -> Result<Option<Batch>> {
        let Some(dim) = self.dim.filter(|_| !self.ended) else {
            return Ok(None);
        };
        let (mut ids, mut values, mut payloads) = (Vec::new(), Vec::new(), Payloads::default());
        self.first_row = self.next_row;
        self.lines.clear();
        let row_bytes = (dim * self.dtype().size()).max(size_of::<PointId>());
        let reserve = if self.has_payloads { limits::MAX_PAYLOAD_BYTES } else { 0 };
        for rows in 1..=max_rows {
            let has_room = rows * row_bytes + payloads.bytes() + reserve <= BATCH_BYTES;
            if !has_room
                || !self
                    .take(&mut ids, &mut values, &mut payloads)
                    .map_err(|error| self.at_row(error))?
            {
                break;
            }
        }
        let vectors = Vectors::new(self.dtype(), dim, values)?;
        let ids = (!ids.is_empty()).then_some(ids);
        let first_row = self.first_row;
        Ok((!vectors.is_empty()).then_some(Batch { first_row, ids, vectors, payloads }))
    }

    fn line(&self, row: u64) -> Option<u64> {
        self.lines.get(usize::try_from(row.checked_sub(self.first_row)?).ok()?).copied()
    }
}
