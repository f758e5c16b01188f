//! A batch of vectors, packed as it is stored and sent: row after row, little-endian.

mod buffer;

use std::ops::Range;

use bytes::Bytes;
use half::f16;
use serde::{Deserialize, Serialize};

use crate::names::spelled;
use crate::{Error, Result, RowError, limits};
use buffer::Buffer;

/// The type of a vector's values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Dtype {
    /// 32-bit floats.
    #[default]
    F32,
    /// 16-bit floats.
    F16,
    /// Whole numbers from 0 to 255.
    U8,
    /// Whole numbers from -128 to 127.
    I8,
}

spelled!(Dtype, "dtype", { F32 => "f32", F16 => "f16", U8 => "u8", I8 => "i8" });

impl Dtype {
    /// Bytes in one value.
    #[inline]
    pub const fn size(self) -> usize {
        match self {
            Self::F32 => 4,
            Self::F16 => 2,
            Self::U8 | Self::I8 => 1,
        }
    }

    /// Widens packed values of this type, which loses nothing.
    #[inline(always)]
    pub fn decode(self, bytes: &[u8], values: &mut [f32]) {
        #[inline(always)]
        fn widen<const N: usize>(bytes: &[u8], values: &mut [f32], read: impl Fn([u8; N]) -> f32) {
            for (value, packed) in values.iter_mut().zip(bytes.chunks_exact(N)) {
                *value = read(std::array::from_fn(|index| packed[index]));
            }
        }
        match self {
            Self::F32 => widen(bytes, values, f32::from_le_bytes),
            Self::F16 => widen(bytes, values, |packed| f16::from_le_bytes(packed).to_f32()),
            Self::U8 => widen(bytes, values, |[byte]| f32::from(byte)),
            Self::I8 => widen(bytes, values, |[byte]| f32::from(byte as i8)),
        }
    }

    /// Appends `value` in this type, or returns false if it does not fit. Only `F16` rounds.
    fn encode(self, value: f32, bytes: &mut Vec<u8>) -> bool {
        match self {
            Self::F32 => bytes.extend(value.to_le_bytes()),
            Self::F16 if f16::from_f32(value).is_finite() == value.is_finite() => {
                bytes.extend(f16::from_f32(value).to_le_bytes());
            }
            Self::U8 if f32::from(value as u8) == value => bytes.push(value as u8),
            Self::I8 if f32::from(value as i8) == value => bytes.push(value as i8 as u8),
            _ => return false,
        }
        true
    }
}

/// Vectors of one length and one type.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Vectors {
    dtype: Dtype,
    dim: usize,
    bytes: Buffer,
}

#[derive(Deserialize)]
struct Unchecked {
    dtype: Dtype,
    dim: usize,
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
}

impl TryFrom<Unchecked> for Vectors {
    type Error = Error;

    fn try_from(Unchecked { dtype, dim, bytes }: Unchecked) -> Result<Self> {
        Self::new(dtype, dim, bytes)
    }
}

impl Vectors {
    /// Takes packed rows of `dim` little-endian values each.
    pub fn new(dtype: Dtype, dim: usize, bytes: Vec<u8>) -> Result<Self> {
        Self::of_buffer(dtype, dim, Buffer::Own(bytes))
    }

    /// [`Self::new`] for bytes that stay where they are, such as a NumPy array's. Clones share them.
    pub fn lent(
        dtype: Dtype,
        dim: usize,
        owner: impl AsRef<[u8]> + Send + 'static,
    ) -> Result<Self> {
        Self::of_buffer(dtype, dim, Buffer::Lent(Bytes::from_owner(owner)))
    }

    fn of_buffer(dtype: Dtype, dim: usize, bytes: Buffer) -> Result<Self> {
        limits::check("dim", dim, 1..=limits::MAX_DIM)?;
        let row_bytes = dim * dtype.size();
        if !bytes.len().is_multiple_of(row_bytes) {
            return Err(Error::invalid(format!(
                "row {}: cut off after {} of the {row_bytes} bytes of {dim} {dtype} values",
                bytes.len() / row_bytes,
                bytes.len() % row_bytes,
            )));
        }
        Ok(Self { dtype, dim, bytes })
    }

    /// Copies rows of `dim` floats each.
    pub fn from_f32(dim: usize, values: &[f32]) -> Result<Self> {
        Self::new(Dtype::F32, dim, values.iter().flat_map(|value| value.to_le_bytes()).collect())
    }

    /// The type of the values.
    pub fn dtype(&self) -> Dtype {
        self.dtype
    }

    /// Values in each row.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.bytes.len() / self.row_bytes()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The size of one packed row.
    pub fn row_bytes(&self) -> usize {
        self.dim * self.dtype.size()
    }

    /// All rows, packed.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Gives up the packed rows.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes.into_vec()
    }

    /// One packed row. Panics if there is no such row.
    pub fn row(&self, row: usize) -> &[u8] {
        &self.bytes[row * self.row_bytes()..][..self.row_bytes()]
    }

    /// All values as floats, row after row.
    pub fn to_f32(&self) -> Vec<f32> {
        let mut values = vec![0.0; self.len() * self.dim];
        self.dtype.decode(&self.bytes, &mut values);
        values
    }

    /// A copy of a run of rows. Panics if it reaches past the end.
    pub fn slice(&self, rows: Range<usize>) -> Self {
        let bytes = &self.bytes[rows.start * self.row_bytes()..rows.end * self.row_bytes()];
        Self { bytes: Buffer::Own(bytes.to_vec()), ..*self }
    }

    /// A copy of the given rows, in the given order. Panics if one does not exist.
    pub fn select(&self, rows: &[usize]) -> Self {
        let mut bytes = Vec::with_capacity(rows.len() * self.row_bytes());
        for &row in rows {
            bytes.extend_from_slice(self.row(row));
        }
        Self { bytes: Buffer::Own(bytes), ..*self }
    }

    /// Adds rows of the same length and type.
    pub fn append(&mut self, other: &Self) -> Result<()> {
        if (self.dim, self.dtype) != (other.dim, other.dtype) {
            return Err(Error::invalid(format!(
                "rows of {} {} values cannot follow rows of {} {} values",
                other.dim, other.dtype, self.dim, self.dtype
            )));
        }
        self.bytes.extend_from_slice(&other.bytes);
        Ok(())
    }

    /// The same rows in another type. Values are rounded for `F16`, and must fit the others exactly.
    pub fn convert(self, dtype: Dtype) -> Result<Self, RowError> {
        if dtype == self.dtype {
            return Ok(self);
        }
        let mut bytes = Vec::with_capacity(self.len() * self.dim * dtype.size());
        let mut values = vec![0.0; self.dim];
        for row in 0..self.len() {
            self.dtype.decode(self.row(row), &mut values);
            if let Some(column) = values.iter().position(|&value| !dtype.encode(value, &mut bytes))
            {
                let value = values[column];
                let cause = format!("the value {value} in column {column} does not fit {dtype}");
                return Err(RowError { row: row as u64, cause });
            }
        }
        Ok(Self { dtype, dim: self.dim, bytes: Buffer::Own(bytes) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lent_rows_are_copied_only_when_they_grow() {
        static ROWS: [u8; 4] = [1, 2, 3, 4];
        let mut lent = Vectors::lent(Dtype::U8, 2, ROWS.as_slice()).unwrap();
        assert_eq!(lent.clone().as_bytes().as_ptr(), ROWS.as_ptr());
        lent.append(&lent.slice(0..1)).unwrap();
        assert_eq!(lent, Vectors::new(Dtype::U8, 2, vec![1, 2, 3, 4, 1, 2]).unwrap());
    }

    #[test]
    fn values_that_fit_survive_every_type() {
        let values = [0.0, 1.0, 100.0, 127.0];
        for dtype in [Dtype::F32, Dtype::F16, Dtype::U8, Dtype::I8] {
            let converted = Vectors::from_f32(2, &values).unwrap().convert(dtype).unwrap();
            assert_eq!((converted.dtype(), converted.to_f32()), (dtype, values.to_vec()));
        }
    }

    #[test]
    fn a_value_that_does_not_fit_is_named() {
        for (dtype, value) in
            [(Dtype::U8, -1.0), (Dtype::U8, 0.5), (Dtype::I8, 128.0), (Dtype::F16, 1e6)]
        {
            let error = Vectors::from_f32(1, &[1.0, value]).unwrap().convert(dtype).unwrap_err();
            let expected = format!("row 1: the value {value} in column 0 does not fit {dtype}");
            assert_eq!(error.to_string(), expected);
        }
    }

    #[test]
    fn a_partial_row_is_refused() {
        let error = Vectors::new(Dtype::F32, 2, vec![0; 11]).unwrap_err();
        assert!(error.message().starts_with("row 1: cut off"), "{error}");
    }
}
