//! NumPy's arrays as vectors, without a copy.

use dblsh_common::{Error, Result, Vectors};
use pyo3::buffer::PyBuffer;

/// The bytes of a matrix, the name of its type, and its columns.
pub(crate) type Matrix = (PyBuffer<u8>, String, usize);

/// A contiguous buffer.
struct Lent(PyBuffer<u8>);

impl AsRef<[u8]> for Lent {
    #[allow(unsafe_code, reason = "the safe view of a buffer lasts only while the GIL is held")]
    fn as_ref(&self) -> &[u8] {
        if self.0.len_bytes() == 0 {
            return &[];
        }
        // SAFETY: Python keeps these contiguous bytes in place until the buffer is released. As with any
        // function that releases the GIL, the caller must not write to them meanwhile.
        unsafe { std::slice::from_raw_parts(self.0.buf_ptr().cast(), self.0.len_bytes()) }
    }
}

pub(crate) fn vectors((buffer, dtype, dim): Matrix) -> Result<Vectors> {
    if !buffer.is_c_contiguous() {
        return Err(Error::invalid("the array is not contiguous"));
    }
    Vectors::lent(dtype.parse()?, dim, Lent(buffer))
}
