//! The big-ann benchmarks' files: the rows and the width as little-endian `u32`s, then the rows.

use dblsh_common::{Error, Result};

use super::element::{Element, Number};
use super::input::Input;
use super::matrix::{Matrix, RowMajor, Shape};

/// Opens a `.fbin`, `.f16bin`, `.u8bin` or `.i8bin`.
pub(super) fn open(mut input: Input, number: Number) -> Result<Matrix> {
    let (rows, width) = read_header(&mut input)?;
    if Shape::is_void(&[rows, width]) && input.remaining() == Some(0) {
        return Ok(Matrix::empty());
    }
    let shape = Shape::new(Element::little_endian(number), rows, &[width])?;
    let values = shape.bytes() / number.size() as u128;
    // Nothing but the ending states the type, so the length is the only sign of a wrong one.
    let fitting = match input.remaining().map(u128::from) {
        Some(held) if held == values => Some(".u8bin or .i8bin"),
        Some(held) if held == values * 2 => Some(".f16bin"),
        Some(held) if held == values * 4 => Some(".fbin"),
        _ => None,
    };
    RowMajor::open(input, shape).map_err(|error| match fitting {
        Some(ending) => Error::new(error.code(), format!("{error}; its length fits {ending}")),
        None => error,
    })
}

/// Opens ground truth: `u32` ids, which as many `f32` distances may follow.
pub(super) fn open_truth(mut input: Input) -> Result<Matrix> {
    let (rows, width) = read_header(&mut input)?;
    let shape = Shape::new(Element::little_endian(Number::U32), rows, &[width])?;
    RowMajor::open_with_tail(input, shape, shape.bytes())
}

fn read_header(input: &mut Input) -> Result<(u64, u64)> {
    let rows = u32::from_le_bytes(input.header_field()?);
    let width = u32::from_le_bytes(input.header_field()?);
    Ok((rows.into(), width.into()))
}
