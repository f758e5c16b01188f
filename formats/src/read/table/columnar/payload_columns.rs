//! Reads the columns of one row group or record batch that go into the payload.
//!
//! A column's decoder holds a page or a window of megabytes, so only a few stay open. The other
//! columns are set aside as JSON, one after another, in a temporary file if they are large.

use std::io::{BufReader, Read};

use dblsh_common::{Error, Result};

use super::cursor::Cursor;
use super::place::at_column;
use super::{Groups, Shape, json};
use crate::read::payload::Draft;
use crate::read::region::{Region, Scratch, scratch_failure};
use crate::read::table::Field;

const MAX_OPEN_COLUMNS: usize = 16;

/// The cells of one column.
trait JsonCells: Send {
    /// Appends the next cell as JSON; or appends nothing and returns false for a null.
    fn next(&mut self, json: &mut String) -> Result<bool>;
}

struct Open {
    shape: Shape,
    cursor: Cursor,
}

impl JsonCells for Open {
    fn next(&mut self, json: &mut String) -> Result<bool> {
        json::write(&self.shape, self.cursor.next()?, json)
    }
}

pub(super) struct PayloadColumns {
    /// One for each field.
    cells: Vec<Box<dyn JsonCells>>,
    json: String,
}

impl PayloadColumns {
    /// `shapes` has one for each column, and `rows` are those of the present group.
    pub(super) fn open(
        groups: &mut dyn Groups,
        fields: &[Field],
        shapes: &[Shape],
        rows: u64,
    ) -> Result<Self> {
        let mut open = |field: &Field| -> Result<Box<dyn JsonCells>> {
            let slices = groups.slices(field.column).map_err(at_column(&field.name))?;
            let (shape, cursor) = (shapes[field.column].clone(), Cursor::new(slices, rows));
            Ok(Box::new(Open { shape, cursor }))
        };
        let (first, others) = fields.split_at(fields.len().min(MAX_OPEN_COLUMNS));
        let mut cells = first.iter().map(&mut open).collect::<Result<Vec<_>>>()?;
        let (mut scratch, mut runs) = (Scratch::new(), Vec::new());
        for field in others {
            let start = scratch.len();
            let fault = set_aside(&mut *open(field)?, rows, &mut scratch)?;
            runs.push((start, scratch.len() - start, fault));
        }
        let region = scratch.into_region();
        for (start, left, fault) in runs {
            let bytes = BufReader::with_capacity(1 << 12, region.slice(start, left)?);
            cells.push(Box::new(SetAside { bytes, left, fault }));
        }
        Ok(Self { cells, json: String::new() })
    }

    /// Adds the next row's cells. `fields` are those given on opening.
    pub(super) fn next(&mut self, fields: &[Field], payload: &mut Draft) -> Result<()> {
        for (cells, field) in self.cells.iter_mut().zip(fields) {
            self.json.clear();
            let add = if field.is_requested { Draft::add_requested } else { Draft::add_json };
            if cells.next(&mut self.json).map_err(at_column(&field.name))? {
                add(payload, &field.name, &self.json)?;
            }
        }
        Ok(())
    }
}

/// Copies each cell behind its length, up to the first fault, which it returns.
fn set_aside(cells: &mut dyn JsonCells, rows: u64, scratch: &mut Scratch) -> Result<Option<Error>> {
    let (mut json, mut bytes, mut fault) = (String::new(), Vec::new(), None);
    for _ in 0..rows {
        json.clear();
        fault = cells.next(&mut json).err();
        if fault.is_some() {
            break;
        }
        bytes.extend((json.len() as u32).to_le_bytes());
        bytes.extend(json.as_bytes());
        if bytes.len() >= 1 << 16 {
            scratch.append(&std::mem::take(&mut bytes))?;
        }
    }
    scratch.append(&bytes)?;
    Ok(fault)
}

struct SetAside {
    bytes: BufReader<Region>,
    left: u64,
    /// What is wrong with the cell after the last.
    fault: Option<Error>,
}

impl JsonCells for SetAside {
    fn next(&mut self, json: &mut String) -> Result<bool> {
        if let Some(fault) = self.fault.take_if(|_| self.left == 0) {
            return Err(fault);
        }
        let mut length = [0; 4];
        self.bytes.read_exact(&mut length).map_err(scratch_failure)?;
        let length = u64::from(u32::from_le_bytes(length));
        (&mut self.bytes).take(length).read_to_string(json).map_err(scratch_failure)?;
        self.left = self.left.saturating_sub(4 + length);
        Ok(length > 0)
    }
}
