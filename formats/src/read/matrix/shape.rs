//! What a header claims, and the errors for a file that holds less or more.

use std::fmt;

use dblsh_common::{Error, Result, limits};

use crate::read::element::Element;

/// Refuses a number of values in a row that no vector can have.
pub(in crate::read) fn checked_width(width: i128) -> Result<usize> {
    limits::check("dim", width, 1..=limits::MAX_DIM as i128)?;
    Ok(width as usize)
}

/// What an array with a single axis stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::read) enum OneAxis {
    Row,
    Column,
}

/// The size of a table, according to its header.
#[derive(Clone, Copy, Debug)]
pub(in crate::read) struct Shape {
    pub(super) element: Element,
    pub(in crate::read) rows: u64,
    pub(super) width: usize,
}

impl Shape {
    /// `row_axes` are the lengths of the axes that are flattened into one row.
    pub(in crate::read) fn new(element: Element, rows: u64, row_axes: &[u64]) -> Result<Self> {
        let width = row_axes.iter().fold(1i128, |width, &axis| width.saturating_mul(axis.into()));
        Ok(Self { element, rows, width: checked_width(width)? })
    }

    /// The first of an array's axes counts the rows, and the others are flattened.
    pub(in crate::read) fn of_array(
        element: Element,
        axes: &[u64],
        one_axis: OneAxis,
    ) -> Result<Self> {
        let (rows, row_axes) = match axes {
            [] => return Err(Error::invalid("it holds a single number, not an array")),
            [_] if one_axis == OneAxis::Row => (1, axes),
            [rows, row_axes @ ..] => (*rows, row_axes),
        };
        Self::new(element, rows, row_axes)
            .map_err(|error| Error::invalid(format!("{error}; the array's shape is {axes:?}")))
    }

    /// Whether an array is what an empty list becomes: it has no rows, and no width either.
    pub(in crate::read) fn is_void(axes: &[u64]) -> bool {
        matches!(axes, [0] | [0, 0, ..])
    }

    pub(in crate::read) fn row_bytes(self) -> usize {
        self.width * self.element.number.size()
    }

    /// The bytes of all rows, in a type that no claim overflows.
    pub(in crate::read) fn bytes(self) -> u128 {
        u128::from(self.rows) * self.row_bytes() as u128
    }

    /// The error for a file that ends within `row`.
    pub(super) fn cut_off(self, row: u64) -> Error {
        Error::invalid(format!("row {row}: cut off; the header claims {self}"))
    }

    /// Refuses `extra` bytes after the last row, unless there are none.
    pub(super) fn check_end(self, extra: u64) -> Result<()> {
        if extra == 0 {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "row {}: {extra} trailing bytes; the header claims only {self}",
            self.rows
        )))
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let number = format!("{:?}", self.element.number).to_ascii_lowercase();
        write!(formatter, "{} rows of {} {number} values", self.rows, self.width)
    }
}
