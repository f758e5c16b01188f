//! The header of a two-dimensional `.npy` file.

/// Fits any shape, so the header can be written again once the rows are counted. NumPy asks for
/// a multiple of 64.
const HEADER_BYTES: usize = 128;

/// A version 1.0 header for `rows` by `width` values of NumPy's type `descr`.
pub(super) fn header(descr: &str, rows: u64, width: usize) -> Vec<u8> {
    let mut header = b"\x93NUMPY\x01\x00".to_vec();
    let text_bytes = HEADER_BYTES - header.len() - size_of::<u16>();
    let text =
        format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({rows}, {width}), }}");
    header.extend((text_bytes as u16).to_le_bytes());
    header.extend(text.bytes());
    header.resize(HEADER_BYTES - 1, b' ');
    header.push(b'\n');
    header
}
