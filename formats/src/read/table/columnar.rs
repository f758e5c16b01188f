//! Reads rows from a file that stores groups of rows column by column: Parquet or Arrow.

use dblsh_common::{Error, Result};

use super::payload_columns::PayloadColumns;
use super::{Column, Kind, Outset, Row, Rows, Selection};
use crate::read::element::{Element, Number};
use crate::read::options::ReadOptions;
use crate::read::source::Opened;
use crate::read::strips::{Run, Strips};

/// The deepest lists and structs that go into a payload, and the most columns within one.
pub(in crate::read) const MAX_NESTING: usize = 32;
pub(in crate::read) const MAX_NESTED_COLUMNS: usize = 1 << 10;

/// A file's row groups or record batches, in order.
pub(in crate::read) trait Groups: Send {
    /// Moves on to the next group and returns its number of rows, or `None` at the end.
    fn advance(&mut self) -> Result<Option<u64>>;

    /// Starts on a column of numbers, lists or text in the present group.
    fn cells(&mut self, column: usize) -> Result<Box<dyn Cells>>;

    /// Whether JSON can hold a column's type.
    fn fits_json(&self, column: usize) -> bool;

    /// Starts on such a column in the present group.
    fn json(&mut self, column: usize) -> Result<Box<dyn JsonCells>>;
}

/// The cells of one column in one group.
pub(in crate::read) trait Cells: Send {
    /// Appends the next cell, as little-endian numbers or as UTF-8; or returns false for a null.
    fn next(&mut self, bytes: &mut Vec<u8>) -> Result<bool>;
}

/// The cells of one column in one group, for payloads.
pub(in crate::read) trait JsonCells: Send {
    /// Appends the next cell as JSON; or appends nothing and returns false for a null.
    fn next(&mut self, json: &mut String) -> Result<bool>;
}

pub(in crate::read) fn null_in_list(position: usize) -> Error {
    Error::invalid(format!("value {position} of the list is null"))
}

pub(in crate::read) fn open(
    groups: Box<dyn Groups>,
    columns: Vec<Column>,
    rows: Option<u64>,
    options: &ReadOptions,
) -> Result<Opened> {
    let selection = Selection::choose_with(&columns, None, &|at| groups.fits_json(at), options)?;
    let number_of = |&at: &usize| match &columns[at] {
        Column { kind: Kind::List(number), .. } if selection.is_list => Ok(*number),
        Column { kind: Kind::Number(number), .. } => Ok(*number),
        Column { name, .. } => Err(Error::invalid(format!(
            "the column {name:?} cannot be read as numbers; --vector-column takes one column of \
             lists of numbers, or several columns of numbers"
        ))),
    };
    let numbers = selection.vector.iter().map(number_of).collect::<Result<Vec<_>>>()?;
    let number = match numbers[..] {
        [first, ..] if numbers.iter().all(|&number| number == first) => first,
        _ => Number::F32,
    };
    // Gathering a group's columns is slow, so a first row is read only if text ids may be refused.
    let has_text_ids = selection.id.is_some_and(|id| columns[id].kind == Kind::Text);
    let dim = (!selection.is_list && !has_text_ids).then_some(numbers.len());
    let reader = Columnar {
        groups,
        columns,
        selection: selection.clone(),
        numbers,
        number,
        group: None,
        id_bytes: Vec::new(),
    };
    super::open(Box::new(reader), Outset { number, dim, rows }, selection, options)
}

struct Columnar {
    groups: Box<dyn Groups>,
    columns: Vec<Column>,
    selection: Selection,
    /// The type of each of the vector's columns, and the type that they are all brought to.
    numbers: Vec<Number>,
    number: Number,
    group: Option<Group>,
    id_bytes: Vec<u8>,
}

struct Group {
    ids: Option<(usize, Box<dyn Cells>)>,
    vectors: Vectors,
    payloads: PayloadColumns,
    next_row: u64,
    /// The sound rows, which are all rows unless there is a `fault` in the one after them.
    rows: u64,
    fault: Option<Error>,
}

enum Vectors {
    Lists(Box<dyn Cells>),
    Dimensions(Strips),
}

fn read_cell(cells: &mut dyn Cells, column: &Column, bytes: &mut Vec<u8>) -> Result<()> {
    match cells.next(bytes) {
        Ok(true) => Ok(()),
        Ok(false) => Err(Error::invalid(format!("column {:?} is null", column.name))),
        Err(error) => Err(error.context(format_args!("column {:?}", column.name))),
    }
}

impl Columnar {
    fn start_group(&mut self, mut rows: u64) -> Result<Group> {
        let mut fault = None;
        let vectors = if self.selection.is_list {
            Vectors::Lists(self.groups.cells(self.selection.vector[0])?)
        } else {
            let mut strips = Strips::new(self.numbers.len() * self.number.size());
            for dimension in 0..self.numbers.len() {
                if let Some((row, error)) = self.set_aside(dimension, rows, &mut strips)? {
                    (rows, fault) = (row, Some(error));
                }
            }
            Vectors::Dimensions(strips)
        };
        let ids = self.selection.id.map(|id| self.groups.cells(id).map(|cells| (id, cells)));
        let ids = ids.transpose()?;
        let payloads = PayloadColumns::open(&mut *self.groups, &self.selection.fields, rows)?;
        Ok(Group { ids, vectors, payloads, next_row: 0, rows, fault })
    }

    /// Copies one dimension's column up to its first fault, which it returns with its row.
    fn set_aside(
        &mut self,
        dimension: usize,
        rows: u64,
        strips: &mut Strips,
    ) -> Result<Option<(u64, Error)>> {
        let (at, own) = (self.selection.vector[dimension], self.numbers[dimension]);
        let (column, size) = (&self.columns[at], self.number.size());
        let mut cells = self.groups.cells(at)?;
        strips.begin(size, vec![Run { within_strip: 0..size, place_in_row: dimension * size }]);
        let (mut bytes, mut cell) = (Vec::new(), Vec::new());
        for row in 0..rows {
            let read = if own == self.number {
                read_cell(&mut *cells, column, &mut bytes)
            } else {
                cell.clear();
                read_cell(&mut *cells, column, &mut cell)
                    .and_then(|()| append_as_f32(own, &cell, column, &mut bytes))
            };
            if read.is_err() || bytes.len() >= 1 << 16 || row + 1 == rows {
                strips.append(&bytes)?;
                bytes.clear();
            }
            if let Err(error) = read {
                return Ok(Some((row, error)));
            }
        }
        Ok(None)
    }
}

/// Converts one value of a table whose dimensions differ in type.
fn append_as_f32(number: Number, cell: &[u8], column: &Column, floats: &mut Vec<u8>) -> Result<()> {
    let mut value = [0.0];
    match cell.first_chunk().map(|&packed| f64::from_le_bytes(packed)) {
        _ if number.is_kept() => number.dtype().decode(cell, &mut value),
        // On its own, a value too near zero would count as a whole row of such values.
        Some(double) if number == Number::F64 && double.abs() < 1.0 => value[0] = double as f32,
        _ => {
            return Element::little_endian(number).append_as_f32(cell, floats).map_err(|_| {
                Error::invalid(format!("the value in column {:?} does not fit f32", column.name))
            });
        }
    }
    floats.extend(value[0].to_le_bytes());
    Ok(())
}

impl Rows for Columnar {
    fn next(&mut self, row: &mut Row) -> Result<bool> {
        let group = loop {
            match &mut self.group {
                Some(group) if group.next_row < group.rows => break group,
                Some(Group { fault: Some(fault), .. }) => return Err(fault.clone()),
                _ => self.group = None,
            }
            match self.groups.advance()? {
                None => return Ok(false),
                Some(0) => {}
                Some(rows) => self.group = Some(self.start_group(rows)?),
            }
        };
        if let Some((at, cells)) = &mut group.ids {
            self.id_bytes.clear();
            read_cell(&mut **cells, &self.columns[*at], &mut self.id_bytes)?;
            match self.columns[*at].kind {
                Kind::Number(number) => row.id.set_number(number, &self.id_bytes),
                _ => row.id.set_text(&self.id_bytes),
            }
        }
        match &mut group.vectors {
            Vectors::Lists(cells) => {
                read_cell(&mut **cells, &self.columns[self.selection.vector[0]], &mut row.values)?;
            }
            Vectors::Dimensions(strips) => {
                row.values.extend_from_slice(strips.read(group.next_row..group.rows, 1)?);
            }
        }
        group.payloads.next(&self.selection.fields, &mut row.payload)?;
        group.next_row += 1;
        Ok(true)
    }
}
