//! Gathers a table's rows into batches, and leaves out the bad ones if that is asked for.

use dblsh_common::{Dtype, Error, Payloads, PointId, Result, RowError, Vectors, limits};

use super::{Row, Rows, Selection};
use crate::read::element::{Element, Number};
use crate::read::ids::IdCollector;
use crate::read::matrix::checked_width;
use crate::read::options::ReadOptions;
use crate::read::source::{BATCH_BYTES, Batch, Opened, Source, place};

/// What a format knows before it reads a row.
pub(in crate::read) struct Outset {
    /// The type of [`Row::values`].
    pub(in crate::read) number: Number,
    /// If this is unknown, the first row is read on opening.
    pub(in crate::read) dim: Option<usize>,
    pub(in crate::read) rows: Option<u64>,
}

pub(in crate::read) fn open(
    rows: Box<dyn Rows>,
    outset: Outset,
    selection: Selection,
    options: &ReadOptions,
) -> Result<Opened> {
    let Outset { number, dim, rows: count } = outset;
    let mut table = Table {
        rows,
        number,
        dim: dim.map(|dim| checked_width(dim as i128)).transpose()?,
        count,
        has_payloads: selection.has_payloads,
        skips_bad_rows: options.skip_bad_rows,
        ids: selection.id.map(|_| IdCollector::new(options.ids)),
        row: Row::default(),
        holds_row: false,
        ended: false,
        next_row: 0,
        lines: Vec::new(),
        first_row: 0,
        skipped: Vec::new(),
    };
    while table.dim.is_none() && table.fetch().map_err(|error| table.at_row(error))? {
        table.skip_if_bad();
    }
    if table.ended {
        table.count = Some(table.next_row);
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
    skips_bad_rows: bool,
    ids: Option<IdCollector>,
    row: Row,
    /// Whether `row` is yet to go into a batch.
    holds_row: bool,
    ended: bool,
    next_row: u64,
    /// The lines of the latest batch, which starts at `first_row`.
    lines: Vec<u64>,
    first_row: u64,
    skipped: Vec<RowError>,
}

impl Table {
    /// Makes `self.row` the next row, unless there is none.
    fn fetch(&mut self) -> Result<bool> {
        if self.holds_row || self.ended {
            return Ok(self.holds_row);
        }
        self.row.clear();
        self.holds_row = self.rows.next(&mut self.row)?;
        self.ended = !self.holds_row;
        match &self.row.bad_vector {
            _ if self.ended => return Ok(false),
            Some(_) if self.skips_bad_rows => return Ok(true),
            Some(cause) => return Err(cause.clone()),
            None => {}
        }
        if let Some(ids) = &mut self.ids {
            ids.push(&self.row.id)?;
        }
        let length = self.row.values.len() / self.number.size();
        match self.dim {
            None => self.dim = Some(checked_width(length as i128)?),
            Some(dim) if dim == length => {}
            Some(dim) => {
                let cause = format!("its vector has {length} values, but that of row 0 has {dim}");
                return Err(Error::invalid(cause));
            }
        }
        Ok(true)
    }

    fn skip_if_bad(&mut self) -> bool {
        let Some(cause) = self.row.bad_vector.take() else {
            return false;
        };
        self.skipped.push(RowError { row: self.next_row, cause: cause.to_string() });
        self.pass_row();
        true
    }

    fn pass_row(&mut self) {
        self.lines.extend(self.row.line);
        self.holds_row = false;
        self.next_row += 1;
    }

    /// Moves the next row into a batch, unless there is none.
    fn take(&mut self, values: &mut Vec<u8>, payloads: &mut Payloads) -> Result<bool> {
        if !self.fetch()? {
            return Ok(false);
        }
        if self.skip_if_bad() {
            return Ok(true);
        }
        if self.number.is_kept() {
            values.extend_from_slice(&self.row.values);
        } else {
            let element = Element::little_endian(self.number);
            element.append_as_f32(&self.row.values, values).map_err(Error::invalid)?;
        }
        if self.has_payloads {
            let kept = (self.next_row - self.first_row) as usize - self.skipped.len();
            self.row.payload.finish(kept, payloads)?;
        }
        self.pass_row();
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
        let dim = self.dim.unwrap_or(1);
        let (mut values, mut payloads) = (Vec::new(), Payloads::default());
        if self.skipped.is_empty() {
            self.first_row = self.next_row;
            self.lines.clear();
        }
        let row_bytes = (dim * self.dtype().size()).max(size_of::<PointId>());
        let reserve = if self.has_payloads { limits::MAX_PAYLOAD_BYTES } else { 0 };
        for rows in 1..=max_rows {
            let has_room = rows * row_bytes + payloads.bytes() + reserve <= BATCH_BYTES;
            if !has_room
                || !self.take(&mut values, &mut payloads).map_err(|error| self.at_row(error))?
            {
                break;
            }
        }
        let vectors = Vectors::new(self.dtype(), dim, values)?;
        let skipped = std::mem::take(&mut self.skipped);
        let mut batch = Batch { payloads, skipped, ..Batch::bare(self.first_row, vectors) };
        if let Some(ids) = &mut self.ids {
            ids.finish(&mut batch);
        }
        Ok((batch.end_row() > batch.first_row).then_some(batch))
    }

    fn line(&self, row: u64) -> Option<u64> {
        self.lines.get(usize::try_from(row.checked_sub(self.first_row)?).ok()?).copied()
    }
}
