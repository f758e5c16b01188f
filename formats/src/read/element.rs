//! The kinds of number that files hold, and how they become a [`Dtype`].

use dblsh_common::Dtype;

/// A type of number in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Number {
    F16,
    /// The upper half of an `f32`.
    Bf16,
    F32,
    F64,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
}

impl Number {
    /// Bytes in one value.
    pub(super) fn size(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::F16 | Self::Bf16 | Self::I16 | Self::U16 => 2,
            Self::F32 | Self::I32 | Self::U32 => 4,
            Self::F64 | Self::I64 | Self::U64 => 8,
        }
    }

    pub(super) fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::Bf16 | Self::F32 | Self::F64)
    }

    /// The integer type of so many bits.
    pub(super) fn integer(bits: i32, signed: bool) -> Option<Self> {
        let (with_sign, without) = match bits {
            8 => (Self::I8, Self::U8),
            16 => (Self::I16, Self::U16),
            32 => (Self::I32, Self::U32),
            64 => (Self::I64, Self::U64),
            _ => return None,
        };
        Some(if signed { with_sign } else { without })
    }

    /// The type in which these numbers are returned.
    pub(super) fn dtype(self) -> Dtype {
        match self {
            Self::F16 => Dtype::F16,
            Self::U8 => Dtype::U8,
            Self::I8 => Dtype::I8,
            _ => Dtype::F32,
        }
    }

    /// Whether the returned type is this very type.
    pub(super) fn is_kept(self) -> bool {
        matches!(self, Self::F16 | Self::F32 | Self::U8 | Self::I8)
    }
}

/// A type of number, and its byte order in the file.
#[derive(Clone, Copy, Debug)]
pub(super) struct Element {
    pub(super) number: Number,
    pub(super) big_endian: bool,
}

impl Element {
    pub(super) fn little_endian(number: Number) -> Self {
        Self { number, big_endian: false }
    }

    pub(super) fn make_little_endian(self, bytes: &mut [u8]) {
        if self.big_endian && self.number.size() > 1 {
            bytes.chunks_exact_mut(self.number.size()).for_each(<[u8]>::reverse);
        }
    }

    /// The values of a little-endian row of integers.
    pub(super) fn integers(self, row: &[u8]) -> impl Iterator<Item = i128> {
        let signed = matches!(self.number, Number::I8 | Number::I16 | Number::I32 | Number::I64);
        row.chunks_exact(self.number.size()).map(move |value| {
            let negative = signed && value.last().is_some_and(|top| top & 0x80 != 0);
            let sign = if negative { -1 } else { 0 };
            value.iter().rev().fold(sign, |high, &byte| (high << 8) | i128::from(byte))
        })
    }

    /// Appends a little-endian row of a type that is not kept as `f32`s, or says why it cannot.
    pub(super) fn append_as_f32(self, row: &[u8], floats: &mut Vec<u8>) -> Result<(), String> {
        if self.number == Number::F64 {
            return append_rounded(row, floats);
        }
        if self.number == Number::Bf16 {
            floats.extend(row.as_chunks().0.iter().flat_map(|&[low, high]| [0, 0, low, high]));
            return Ok(());
        }
        for (column, value) in self.integers(row).enumerate() {
            let magnitude = value.unsigned_abs() as u64;
            let significant_bits =
                u64::BITS.saturating_sub(magnitude.leading_zeros() + magnitude.trailing_zeros());
            if significant_bits > f32::MANTISSA_DIGITS {
                return Err(format!(
                    "the value {value} in column {column} does not fit f32 exactly"
                ));
            }
            let float = if value < 0 { -(magnitude as f32) } else { magnitude as f32 };
            floats.extend(float.to_le_bytes());
        }
        Ok(())
    }
}

/// Rounds a row of `f64`s.
///
/// A value too small for `f32` loses no more than a larger value beside it does by rounding, so it
/// is refused only if the whole row is that small.
fn append_rounded(row: &[u8], floats: &mut Vec<u8>) -> Result<(), String> {
    let mut first_underflow = None;
    let mut all_tiny = true;
    for (column, packed) in row.as_chunks().0.iter().enumerate() {
        let value = f64::from_le_bytes(*packed);
        let rounded = value as f32;
        if rounded.is_infinite() && value.is_finite() {
            return Err(format!("the value {value:e} in column {column} does not fit f32"));
        }
        let tiny = rounded.abs() < f32::MIN_POSITIVE;
        if tiny && f64::from(rounded) != value {
            first_underflow.get_or_insert((column, value));
        }
        all_tiny &= tiny;
        floats.extend(rounded.to_le_bytes());
    }
    match first_underflow {
        Some((column, value)) if all_tiny => Err(format!(
            "the value {value:e} in column {column} does not fit f32, and the whole row is too \
             near zero; scale the data up"
        )),
        _ => Ok(()),
    }
}
