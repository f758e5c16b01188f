//! MNIST's idx: two zero bytes, a type code, the number of axes, their lengths, then the values.
//! All of it is big-endian.

use dblsh_common::{Error, Result};

use super::element::{Element, Number};
use super::input::Input;
use super::matrix::{Matrix, RowMajor, Shape};

/// The first axis counts the rows, and the others are flattened.
pub(super) fn open(mut input: Input) -> Result<Matrix> {
    let (number, axes) = parse_magic(&input.header(4)?)
        .ok_or_else(|| Error::invalid("it does not start as an idx file does"))?;
    let mut read_axis = || input.header_field().map(|axis| u64::from(u32::from_be_bytes(axis)));
    let rows = read_axis()?;
    let row_axes = (1..axes).map(|_| read_axis()).collect::<Result<Vec<_>>>()?;
    RowMajor::open(input, Shape::new(Element { number, big_endian: true }, rows, &row_axes)?)
}

pub(super) fn has_magic(head: &[u8]) -> bool {
    parse_magic(head).is_some()
}

/// The type and the number of axes.
fn parse_magic(head: &[u8]) -> Option<(Number, u8)> {
    let [0, 0, code, axes @ 1..=u8::MAX, ..] = *head else {
        return None;
    };
    let number = match code {
        0x08 => Number::U8,
        0x09 => Number::I8,
        0x0b => Number::I16,
        0x0c => Number::I32,
        0x0d => Number::F32,
        0x0e => Number::F64,
        _ => return None,
    };
    Some((number, axes))
}
