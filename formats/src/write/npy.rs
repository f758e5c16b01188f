//! The header of a `.npy` file.

use dblsh_common::Dtype;

/// Fits any shape, so the header can be written again once the rows are counted. NumPy asks for
/// a multiple of 64.
const HEADER_BYTES: usize = 128;

/// A version 1.0 header for `rows` by `width` values of NumPy's type `descr`.
pub(super) fn header(descr: &str, rows: u64, width: usize) -> Vec<u8> {
    header_of_shape(descr, &format!("({rows}, {width})"))
}

/// A version 1.0 header for one axis of `rows` values.
pub(super) fn column_header(descr: &str, rows: u64) -> Vec<u8> {
    header_of_shape(descr, &format!("({rows},)"))
}

/// NumPy's name for a type.
pub(super) fn descr(dtype: Dtype) -> &'static str {
    match dtype {
        Dtype::F32 => "<f4",
        Dtype::F16 => "<f2",
        Dtype::U8 => "|u1",
        Dtype::I8 => "|i1",
    }
}

fn header_of_shape(descr: &str, shape: &str) -> Vec<u8> {
    let mut header = b"\x93NUMPY\x01\x00".to_vec();
    let text_bytes = HEADER_BYTES - header.len() - size_of::<u16>();
    let text = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}, }}");
    header.extend((text_bytes as u16).to_le_bytes());
    header.extend(text.bytes());
    header.resize(HEADER_BYTES - 1, b' ');
    header.push(b'\n');
    header
}
