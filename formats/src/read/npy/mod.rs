//! NumPy's `.npy`, versions 1 to 3: a magic, a version, a header in Python syntax, then the values.

mod header;
mod values;

use dblsh_common::{Error, Result};

use super::arrays::IdArray;
use super::element::Number;
use super::input::Input;
use super::matrix::{ColumnMajor, Matrix, OneAxis, RowMajor, Shape};
use header::Header;
use values::Values;

pub(super) const MAGIC: &[u8; 6] = b"\x93NUMPY";

/// Far above the header of any array of numbers.
const MAX_HEADER_BYTES: u32 = 1 << 20;

/// One axis is a single row. Of more, the first counts the rows and the others are flattened.
pub(super) fn open(input: Input) -> Result<Matrix> {
    open_as(input, OneAxis::Row)
}

pub(super) fn open_as(mut input: Input, one_axis: OneAxis) -> Result<Matrix> {
    let header = read_header(&mut input)?;
    numbers(input, &header, one_axis)
}

fn numbers(input: Input, header: &Header, one_axis: OneAxis) -> Result<Matrix> {
    if Shape::is_void(&header.axes) {
        return Ok(Matrix::empty());
    }
    let shape = Shape::of_array(header.values.element()?, &header.axes, one_axis)?;
    if let (true, [_, row_axes @ ..]) = (header.fortran_order, header.axes.as_slice())
        && !row_axes.is_empty()
    {
        ColumnMajor::open(input, shape, row_axes)
    } else {
        RowMajor::open(input, shape)
    }
}

/// The lengths of an array's axes, if it is an array of numbers.
pub(super) fn axes(mut input: Input) -> Option<Vec<u64>> {
    let Header { values, axes, .. } = read_header(&mut input).ok()?;
    matches!(values, Values::Numbers(_) | Values::OtherFloats(_)).then_some(axes)
}

pub(super) fn open_ids(mut input: Input) -> Result<IdArray> {
    let header = read_header(&mut input)?;
    let axes = &header.axes;
    match header.values {
        Values::Strings { letter, length } => {
            let count = axes.iter().fold(1u64, |count, &axis| count.saturating_mul(axis));
            let matrix = RowMajor::open(input, Shape::new(letter, count, &[length])?)?;
            let decode = if letter.number == Number::U8 { append_bytes } else { append_utf32 };
            Ok(IdArray::of_strings(axes, matrix, decode))
        }
        Values::Objects if !Shape::is_void(axes) => Err(Error::invalid(
            "it holds Python objects, which only pickle reads; save it with astype(str)",
        )),
        _ => Ok(IdArray::of_numbers(axes, numbers(input, &header, OneAxis::Column)?)),
    }
}

fn append_bytes(padded: &[u8], text: &mut Vec<u8>) -> Result<()> {
    let length = padded.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    text.extend_from_slice(&padded[..length]);
    Ok(())
}

fn append_utf32(padded: &[u8], text: &mut Vec<u8>) -> Result<()> {
    let codes = padded.as_chunks().0;
    let length = codes.iter().rposition(|&code| code != [0; 4]).map_or(0, |last| last + 1);
    for &code in &codes[..length] {
        let letter = char::from_u32(u32::from_le_bytes(code));
        let letter = letter.ok_or_else(|| Error::invalid("the id is not valid Unicode"))?;
        text.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
    }
    Ok(())
}

fn read_header(input: &mut Input) -> Result<Header> {
    if input.header_field()? != *MAGIC {
        return Err(Error::invalid("it does not start as a .npy file does"));
    }
    let length = match input.header_field()? {
        [1, 0] => u16::from_le_bytes(input.header_field()?).into(),
        [2 | 3, 0] => u32::from_le_bytes(input.header_field()?),
        [major, minor] => {
            return Err(Error::invalid(format!(
                "it has .npy version {major}.{minor}; only 1.0, 2.0 and 3.0 are known"
            )));
        }
    };
    if length > MAX_HEADER_BYTES {
        return Err(Error::invalid(format!("the header is damaged: it claims {length} bytes")));
    }
    Header::parse(&String::from_utf8_lossy(&input.header(length as usize)?))
}
