//! The levels and values of a column chunk of any type, decoded in whole rows.

use std::collections::VecDeque;

use dblsh_common::{Error, Result, limits};
use parquet::basic::Type;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{ByteArray, DataType, Int96};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;

use super::FORMAT;
use super::pages::Pages;
use crate::read::guard::{guarded, unreadable};
use crate::read::payload::Scalar;
use crate::read::region::Region;

/// Values of a fixed size are decoded this many at a time, and all others a row at a time.
const ROWS_AT_ONCE: usize = 256;

/// The Julian day of 1 January 1970.
const FIRST_JULIAN_DAY: i128 = 2_440_588;

pub(super) fn out_of_step() -> Error {
    unreadable(FORMAT, &"the levels of a column do not match its schema")
}

pub(super) struct Leaf {
    reader: ColumnReader,
    rows_at_once: usize,
    decoded: Decoded,
    next_level: usize,
}

#[derive(Default)]
struct Decoded {
    levels: usize,
    /// Each is empty if the column has no such levels, which are then 0.
    definitions: Vec<i16>,
    repetitions: Vec<i16>,
    values: VecDeque<Value>,
}

enum Value {
    /// An integer, or the bits of a float.
    Packed(i128),
    Bytes(ByteArray),
}

impl Decoded {
    fn fill<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        rows: usize,
        convert: fn(T::T) -> Value,
    ) -> Result<(), ParquetError> {
        self.definitions.clear();
        self.repetitions.clear();
        self.values.clear();
        let mut values = Vec::new();
        let (definitions, repetitions) = (Some(&mut self.definitions), Some(&mut self.repetitions));
        (_, _, self.levels) = reader.read_records(rows, definitions, repetitions, &mut values)?;
        self.values.extend(values.into_iter().map(convert));
        Ok(())
    }
}

/// Spark's timestamp is the nanoseconds of a day, and then that day.
fn nanoseconds(timestamp: Int96) -> Value {
    let [low, high, day] = [0, 1, 2].map(|at| i128::from(timestamp.data()[at]));
    Value::Packed((day - FIRST_JULIAN_DAY) * 86_400_000_000_000 + (high << 32) + low)
}

impl Leaf {
    pub(super) fn open(file: &Region, chunk: &ColumnChunkMetaData, rows: u64) -> Result<Self> {
        let leaf = chunk.column_descr_ptr();
        let is_repeated = leaf.max_rep_level() > 0;
        let most = if is_repeated { limits::MAX_PAYLOAD_BYTES as u64 } else { 1 };
        let claimed = chunk.num_values();
        if !u64::try_from(claimed).is_ok_and(|values| values <= rows.saturating_mul(most)) {
            return Err(Error::invalid(format!(
                "it claims {claimed} values for {rows} rows, and a payload has at most 64 KiB"
            )));
        }
        let is_bytes =
            matches!(leaf.physical_type(), Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY);
        let pages = guarded(FORMAT, || Pages::open(file, chunk, rows))?;
        Ok(Self {
            reader: get_column_reader(leaf, Box::new(pages)),
            rows_at_once: if is_repeated || is_bytes { 1 } else { ROWS_AT_ONCE },
            decoded: Decoded::default(),
            next_level: 0,
        })
    }

    /// Decodes the next row if need be, and says whether there is one.
    pub(super) fn start_row(&mut self) -> Result<bool> {
        if self.next_level >= self.decoded.levels {
            self.decode()?;
        }
        if self.repetition() != 0 {
            return Err(out_of_step());
        }
        Ok(self.next_level < self.decoded.levels)
    }

    /// The definition level of the next entry.
    pub(super) fn definition(&self) -> Result<i16> {
        if self.next_level >= self.decoded.levels {
            return Err(out_of_step());
        }
        Ok(self.decoded.definitions.get(self.next_level).copied().unwrap_or(0))
    }

    /// The repetition level of the next entry; 0 at the end of a row.
    pub(super) fn repetition(&self) -> i16 {
        self.decoded.repetitions.get(self.next_level).copied().unwrap_or(0)
    }

    /// Passes an entry whose definition level is below `present`, and so has no value.
    pub(super) fn skip(&mut self, present: i16) -> Result<()> {
        if self.definition()? >= present {
            return Err(out_of_step());
        }
        self.next_level += 1;
        Ok(())
    }

    /// Takes an entry that has a value, as [`Scalar::write`] does.
    pub(super) fn write(&mut self, scalar: Scalar, json: &mut String) -> Result<bool> {
        self.next_level += 1;
        match self.decoded.values.pop_front().ok_or_else(out_of_step)? {
            Value::Packed(value) => scalar.write(&value.to_le_bytes(), json),
            Value::Bytes(big_endian) if matches!(scalar, Scalar::Decimal { .. }) => {
                scalar.write(&big_endian.data().iter().rev().copied().collect::<Vec<_>>(), json)
            }
            Value::Bytes(bytes) => scalar.write(bytes.data(), json),
        }
    }

    fn decode(&mut self) -> Result<()> {
        let (decoded, rows) = (&mut self.decoded, self.rows_at_once);
        self.next_level = 0;
        guarded(FORMAT, || match &mut self.reader {
            ColumnReader::BoolColumnReader(reader) => {
                decoded.fill(reader, rows, |value| Value::Packed(value.into()))
            }
            ColumnReader::Int32ColumnReader(reader) => {
                decoded.fill(reader, rows, |value| Value::Packed(value.into()))
            }
            ColumnReader::Int64ColumnReader(reader) => {
                decoded.fill(reader, rows, |value| Value::Packed(value.into()))
            }
            ColumnReader::Int96ColumnReader(reader) => decoded.fill(reader, rows, nanoseconds),
            ColumnReader::FloatColumnReader(reader) => {
                decoded.fill(reader, rows, |value| Value::Packed(value.to_bits().into()))
            }
            ColumnReader::DoubleColumnReader(reader) => {
                decoded.fill(reader, rows, |value| Value::Packed(value.to_bits().into()))
            }
            ColumnReader::ByteArrayColumnReader(reader) => decoded.fill(reader, rows, shared),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                decoded.fill(reader, rows, |value| shared(value.into()))
            }
        })
    }
}

/// `data` panics on a value that a damaged page left unset, so it is called under the guard.
fn shared(bytes: ByteArray) -> Value {
    Value::Bytes(if bytes.data().is_empty() { Vec::new().into() } else { bytes })
}
