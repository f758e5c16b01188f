//! NumPy's `.npy`, versions 1 to 3: a magic, a version, a header in Python syntax, then the values.

mod header;

use dblsh_common::{Error, Result};

use super::input::Input;
use super::matrix::{ColumnMajor, Matrix, OneAxis, RowMajor, Shape};
use header::Header;

pub(super) const MAGIC: &[u8; 6] = b"\x93NUMPY";

/// Far above the header of any array of numbers.
const MAX_HEADER_BYTES: u32 = 1 << 20;

/// One axis is a single row. Of more, the first counts the rows and the others are flattened.
pub(super) fn open(input: Input) -> Result<Matrix> {
    open_as(input, OneAxis::Row)
}

pub(super) fn open_as(mut input: Input, one_axis: OneAxis) -> Result<Matrix> {
    let header = read_header(&mut input)?;
    let shape = Shape::of_array(header.element, &header.axes, one_axis)?;
    if let (true, [_, row_axes @ ..]) = (header.fortran_order, header.axes.as_slice())
        && !row_axes.is_empty()
    {
        ColumnMajor::open(input, shape, row_axes)
    } else {
        RowMajor::open(input, shape)
    }
}

/// The lengths of an array's axes, if it is an array of numbers.
pub(super) fn axes(mut input: Input) -> Result<Vec<u64>> {
    read_header(&mut input).map(|header| header.axes)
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
