//! Gathers a table's rows into batches, and leaves out the bad ones if that is asked for.

use std::ops::Range;

use dblsh_common::{Dtype, Error, Payloads, PointId, Result, RowError, Vectors, limits};

use super::ahead::Ahead;
use super::{Row, Rows, Selection};
use crate::read::element::{Element, Number};
use crate::read::ids::{IdCollector, TextId};
use crate::read::matrix::checked_width;
use crate::read::options::{IdChoice, ReadOptions};
use crate::read::source::{BATCH_BYTES, Batch, Opened, Reach, Source, place};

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
        rows: Ahead::new(rows),
        number,
        dim: dim.map(|dim| checked_width(dim as i128)).transpose()?,
        measured_row: 0,
        count,
        has_payloads: selection.has_payloads,
        skips_bad_rows: options.skip_bad_rows,
        ids: selection.id.map(|_| IdCollector::new(options.ids)),
        row: Row::default(),
        next_row: 0,
        lines: Vec::new(),
        first_row: 0,
    };
    if dim.is_none() {
        table.measure(options.ids)?;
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
    rows: Ahead,
    number: Number,
    dim: Option<usize>,
    /// The row that gave `dim`.
    measured_row: u64,
    count: Option<u64>,
    has_payloads: bool,
    skips_bad_rows: bool,
    ids: Option<IdCollector>,
    row: Row,
    next_row: u64,
    /// The lines of the latest batch, which starts at `first_row`.
    lines: Vec<u64>,
    first_row: u64,
}

/// A batch in the making.
#[derive(Default)]
struct Gathered {
    values: Vec<u8>,
    payloads: Payloads,
    kept: usize,
    skipped: Vec<RowError>,
    skipped_bytes: usize,
}

/// Why a row is skipped, if it is.
fn cause_to_skip(row: &Row, skips_bad_rows: bool) -> Result<Option<String>> {
    match &row.bad_vector {
        Some(cause) if skips_bad_rows || row.is_no_point => Ok(Some(cause.to_string())),
        Some(cause) => Err(cause.clone()),
        None if skips_bad_rows && row.values.is_empty() => Ok(Some("its vector is empty".into())),
        None => Ok(None),
    }
}

impl Table {
    /// Takes the width from the first row that is kept. A fault in that row fails the opening.
    fn measure(&mut self, choice: IdChoice) -> Result<()> {
        while let Some((number, row)) = self.rows.read() {
            let at_row = |error: Error| error.context(place(number, row.line));
            if cause_to_skip(row, self.skips_bad_rows).map_err(at_row)?.is_some() {
                continue;
            }
            if self.ids.is_some() && choice != IdChoice::Auto {
                IdCollector::new(choice).push(&row.id).map_err(at_row)?;
            }
            let length = row.values.len() / self.number.size();
            self.dim = Some(checked_width(length as i128).map_err(at_row)?);
            self.measured_row = number;
            return Ok(());
        }
        self.count = Some(self.rows.count());
        match self.rows.fault() {
            Some((error, line)) => Err(error.clone().context(place(self.rows.count(), *line))),
            None => Ok(()),
        }
    }

    /// Moves the next row into a batch, unless there is none.
    fn take(&mut self, dim: usize, batch: &mut Gathered) -> Result<bool> {
        if !self.rows.next(&mut self.row)? {
            return Ok(false);
        }
        match cause_to_skip(&self.row, self.skips_bad_rows)? {
            Some(cause) => {
                batch.skipped_bytes += size_of::<RowError>() + cause.len();
                batch.skipped.push(RowError { row: self.next_row, cause });
            }
            None => self.keep(dim, batch)?,
        }
        self.lines.extend(self.row.line);
        self.next_row += 1;
        Ok(true)
    }

    fn keep(&mut self, dim: usize, batch: &mut Gathered) -> Result<()> {
        if let Some(ids) = &mut self.ids {
            ids.push(&self.row.id)?;
        }
        let length = self.row.values.len() / self.number.size();
        if length != dim {
            return Err(Error::invalid(format!(
                "its vector has {length} values, but that of row {} has {dim}",
                self.measured_row
            )));
        }
        if self.number.is_kept() {
            batch.values.extend_from_slice(&self.row.values);
        } else {
            let element = Element::little_endian(self.number);
            element.append_as_f32(&self.row.values, &mut batch.values).map_err(Error::invalid)?;
        }
        if self.has_payloads {
            self.row.payload.finish(batch.kept, &mut batch.payloads)?;
        }
        batch.kept += 1;
        Ok(())
    }

    fn has_room(&self, dim: usize, batch: &Gathered) -> bool {
        let row_bytes = (dim * self.dtype().size()).max(size_of::<PointId>());
        let reserve = if self.has_payloads { limits::MAX_PAYLOAD_BYTES } else { 0 };
        let id_bytes = self.ids.as_ref().map_or(0, IdCollector::text_bytes);
        let others = batch.payloads.bytes() + reserve + id_bytes + batch.skipped_bytes;
        (batch.kept + 1) * row_bytes + others <= BATCH_BYTES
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
        // The width stays unknown only if no row is kept.
        let dim = self.dim.unwrap_or(1);
        let mut gathered = Gathered::default();
        self.first_row = self.next_row;
        self.lines.clear();
        while self.next_row - self.first_row < max_rows as u64 && self.has_room(dim, &gathered) {
            let taken = self.take(dim, &mut gathered);
            if !taken.map_err(|error| error.context(place(self.next_row, self.row.line)))? {
                break;
            }
        }
        let Gathered { values, payloads, skipped, .. } = gathered;
        let vectors = Vectors::new(self.dtype(), dim, values)?;
        let mut batch = Batch { payloads, skipped, ..Batch::bare(self.first_row, vectors) };
        if let Some(ids) = &mut self.ids {
            ids.finish(&mut batch);
        }
        Ok((self.next_row > self.first_row).then_some(batch))
    }

    fn line(&self, row: u64) -> Option<u64> {
        self.lines.get(usize::try_from(row.checked_sub(self.first_row)?).ok()?).copied()
    }

    fn cut_near(&self, row: u64) -> Option<u64> {
        self.rows.cut_near(row)
    }

    fn narrow(&mut self, rows: Range<u64>) -> Result<()> {
        self.next_row = rows.start;
        self.rows.skip(rows.start)
    }

    fn find_text_id(&mut self, reach: Reach) -> Option<TextId> {
        self.ids.as_ref().and_then(|_| self.rows.find_text_id(reach))
    }

    fn use_text_ids(&mut self) {
        self.ids = self.ids.take().map(|_| IdCollector::new(IdChoice::Text));
    }

    fn is_spent(&self) -> bool {
        self.rows.is_spent()
    }
}
