//! Puts the vectors of one group together from a column for each dimension.

use dblsh_common::{Error, Result};

use super::cell::Cell;
use super::place::{Place, at_column};
use super::vector::{self, Found};
use super::{Groups, Shape};
use crate::read::element::{Element, Number};
use crate::read::payload::Scalar;
use crate::read::strips::{Run, Strips};
use crate::read::table::Row;

/// Values go to the strips in pieces of this size.
const PIECE_BYTES: usize = 1 << 16;

pub(super) struct Dimensions {
    strips: Strips,
    /// The type that all columns are brought to.
    number: Number,
    /// Whether a row's values are followed by a byte for each, which marks a null.
    marks_nulls: bool,
    /// The sound rows, which are all rows unless there is a `fault` in the one after them.
    rows: u64,
    fault: Option<Error>,
}

impl Dimensions {
    pub(super) fn gather(
        groups: &mut dyn Groups,
        places: &[Place],
        number: Number,
        rows: u64,
        skips_bad_rows: bool,
    ) -> Result<Self> {
        let (size, mark) = (number.size(), usize::from(skips_bad_rows));
        let strips = Strips::new(places.len() * (size + mark));
        let mut all = Self { strips, number, marks_nulls: skips_bad_rows, rows, fault: None };
        for (dimension, place) in places.iter().enumerate() {
            let mut runs = vec![Run { within_strip: 0..size, place_in_row: dimension * size }];
            let place_in_row = places.len() * size + dimension;
            runs.extend(skips_bad_rows.then(|| Run { within_strip: size..size + 1, place_in_row }));
            all.strips.begin(size + mark, runs);
            all.set_aside(groups, place, rows)?;
        }
        Ok(all)
    }

    /// Fills in the vector of the group's row `at`. `places` are those given on gathering.
    pub(super) fn read(&mut self, at: u64, places: &[Place], row: &mut Row) -> Result<()> {
        if let Some(fault) = self.fault.as_ref().filter(|_| at >= self.rows) {
            return Err(fault.clone());
        }
        let bytes = self.strips.read(at..self.rows, 1)?;
        let (values, marks) = bytes.split_at(places.len() * self.number.size());
        row.values.extend_from_slice(values);
        let null = marks.iter().position(|&mark| mark != 0);
        if let Some(fault) = null.and_then(|null| Found::Null.fault(&places[null].name)) {
            row.reject_vector(fault);
        }
        Ok(())
    }

    /// Copies one column up to the first fault in it, or in an earlier one.
    fn set_aside(&mut self, groups: &mut dyn Groups, place: &Place, all_rows: u64) -> Result<()> {
        let mut cursor = place.cursor(groups, all_rows)?;
        let is_copied_as_is = place.is_column()
            && place.shape == Shape::Scalar(Scalar::Number(self.number))
            && !self.marks_nulls;
        let (mut bytes, mut value, mut row) = (Vec::new(), Vec::new(), 0);
        while row < self.rows {
            let mut append = |cell: Option<Cell<'_>>, bytes: &mut Vec<u8>, row: &mut u64| {
                self.append(place, cell, &mut value, bytes).map(|()| *row += 1)
            };
            let copied = if is_copied_as_is {
                let run = cursor.next_run(self.rows - row).map_err(at_column(&place.name));
                run.and_then(|run| match run.packed() {
                    Some(packed) => {
                        bytes.extend_from_slice(packed);
                        row += run.len() as u64;
                        Ok(())
                    }
                    None => run.iter().try_for_each(|cell| append(cell, &mut bytes, &mut row)),
                })
            } else {
                place.next(&mut cursor).and_then(|cell| append(cell, &mut bytes, &mut row))
            };
            if let Err(fault) = copied {
                (self.rows, self.fault) = (row, Some(fault));
            }
            if bytes.len() >= PIECE_BYTES {
                self.strips.append(&bytes)?;
                bytes.clear();
            }
        }
        self.strips.append(&bytes)
    }

    /// `value` is room to work in.
    fn append(
        &self,
        place: &Place,
        cell: Option<Cell<'_>>,
        value: &mut Vec<u8>,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        value.clear();
        let found = vector::append(&place.shape, cell, value).map_err(at_column(&place.name))?;
        match (found.fault(&place.name), vector::number_of(&place.shape)) {
            (Some(fault), _) if !self.marks_nulls => return Err(fault),
            (Some(_), _) => bytes.resize(bytes.len() + self.number.size(), 0),
            (None, Some(own)) if own != self.number => append_as_f32(own, value, place, bytes)?,
            (None, _) => bytes.extend_from_slice(value),
        }
        bytes.extend(self.marks_nulls.then_some(u8::from(found != Found::Vector)));
        Ok(())
    }
}

/// Converts one value of a table whose dimensions differ in type.
fn append_as_f32(number: Number, cell: &[u8], place: &Place, floats: &mut Vec<u8>) -> Result<()> {
    let mut value = [0.0];
    match cell.first_chunk().map(|&packed| f64::from_le_bytes(packed)) {
        _ if number.is_kept() => number.dtype().decode(cell, &mut value),
        // On its own, a value too near zero would count as a whole row of such values.
        Some(double) if number == Number::F64 && double.abs() < 1.0 => value[0] = double as f32,
        _ => {
            return Element::little_endian(number).append_as_f32(cell, floats).map_err(|_| {
                Error::invalid(format!("the value in column {:?} does not fit f32", place.name))
            });
        }
    }
    floats.extend(value[0].to_le_bytes());
    Ok(())
}
