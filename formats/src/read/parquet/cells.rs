//! Decodes a column chunk's levels and values into cells.

use dblsh_common::{Error, Result, limits};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{AsBytes, DataType};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;

use super::pages::Pages;
use super::{FORMAT, schema};
use crate::read::guard::{guarded, unreadable};
use crate::read::region::Region;
use crate::read::table::columnar::{Cells, null_in_list};

/// Plain numbers are decoded this many at a time. Lists and text go one by one, because nothing
/// tells their size beforehand.
const NUMBERS_AT_ONCE: usize = 4_096;

pub(super) fn open(
    file: &Region,
    chunk: &ColumnChunkMetaData,
    rows: u64,
) -> Result<Box<dyn Cells>> {
    let leaf = chunk.column_descr_ptr();
    let (is_list, size) =
        (leaf.max_rep_level() > 0, schema::number_of(&leaf).map(|number| number.size()));
    let most = rows.saturating_mul(if is_list { limits::MAX_DIM as u64 } else { 1 });
    if !u64::try_from(chunk.num_values()).is_ok_and(|values| values <= most) {
        return Err(Error::invalid(format!(
            "column {} claims {} values for {rows} rows, and a vector has at most {}",
            leaf.path(),
            chunk.num_values(),
            limits::MAX_DIM
        )));
    }
    let pages = guarded(FORMAT, || Pages::open(file, chunk, rows))?;
    Ok(Box::new(Chunk {
        size,
        is_list,
        present: leaf.max_def_level(),
        listed: leaf.repeated_ancestor_def_level(),
        reader: get_column_reader(leaf, Box::new(pages)),
        decoded: Decoded::default(),
        rows_left: rows,
        next_level: 0,
        next_byte: 0,
    }))
}

struct Chunk {
    reader: ColumnReader,
    /// The bytes of a number; `None` for text.
    size: Option<usize>,
    is_list: bool,
    /// The definition levels of a value, and of any entry in a list.
    present: i16,
    listed: i16,
    decoded: Decoded,
    rows_left: u64,
    next_level: usize,
    next_byte: usize,
}

#[derive(Default)]
struct Decoded {
    levels: usize,
    definitions: Vec<i16>,
    repetitions: Vec<i16>,
    values: Vec<u8>,
}

impl Decoded {
    fn fill<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        rows: usize,
        append: impl Fn(&T::T, &mut Vec<u8>),
    ) -> Result<(), ParquetError> {
        self.definitions.clear();
        self.repetitions.clear();
        self.values.clear();
        let mut values = Vec::new();
        let (definitions, repetitions) = (Some(&mut self.definitions), Some(&mut self.repetitions));
        (_, _, self.levels) = reader.read_records(rows, definitions, repetitions, &mut values)?;
        values.iter().for_each(|value| append(value, &mut self.values));
        Ok(())
    }
}

impl Chunk {
    fn decode(&mut self) -> Result<()> {
        let rows = if self.is_list || self.size.is_none() { 1 } else { NUMBERS_AT_ONCE };
        let (decoded, size) = (&mut self.decoded, self.size.unwrap_or(4).min(4));
        (self.next_level, self.next_byte) = (0, 0);
        guarded(FORMAT, || match &mut self.reader {
            ColumnReader::FloatColumnReader(reader) => {
                decoded.fill(reader, rows, |value, bytes| {
                    bytes.extend_from_slice(&value.to_le_bytes())
                })
            }
            ColumnReader::DoubleColumnReader(reader) => {
                decoded.fill(reader, rows, |value, bytes| {
                    bytes.extend_from_slice(&value.to_le_bytes())
                })
            }
            ColumnReader::Int32ColumnReader(reader) => {
                decoded.fill(reader, rows, |value, bytes| {
                    bytes.extend_from_slice(&value.to_le_bytes()[..size])
                })
            }
            ColumnReader::Int64ColumnReader(reader) => {
                decoded.fill(reader, rows, |value, bytes| {
                    bytes.extend_from_slice(&value.to_le_bytes())
                })
            }
            ColumnReader::ByteArrayColumnReader(reader) => {
                decoded.fill(reader, rows, |value, bytes| bytes.extend_from_slice(value.as_bytes()))
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                decoded.fill(reader, rows, |value, bytes| bytes.extend_from_slice(value.as_bytes()))
            }
            _ => Err(ParquetError::General("a column is not of its stated type".to_owned())),
        })
    }

    fn list(&mut self, bytes: &mut Vec<u8>) -> Result<bool> {
        let Decoded { levels, definitions, values, .. } = &self.decoded;
        self.next_level = *levels;
        match definitions.iter().position(|&level| level != self.present) {
            None => bytes.extend_from_slice(values),
            Some(at) if definitions[at] >= self.listed => return Err(null_in_list(at)),
            // One level below an entry is an empty list, and any lower is a null.
            Some(at) => return Ok(definitions[at] == self.listed - 1),
        }
        Ok(true)
    }

    fn single(&mut self, bytes: &mut Vec<u8>) -> Result<bool> {
        let Decoded { definitions, values, .. } = &self.decoded;
        self.next_level += 1;
        if definitions.get(self.next_level - 1).is_some_and(|&level| level != self.present) {
            return Ok(false);
        }
        let end = self.size.map_or(values.len(), |size| self.next_byte + size);
        let value = values.get(self.next_byte..end);
        bytes.extend_from_slice(value.ok_or_else(|| unreadable(FORMAT, &"a value is missing"))?);
        self.next_byte = end;
        Ok(true)
    }

    fn has_more(&mut self) -> Result<bool> {
        if self.next_level == self.decoded.levels {
            self.decode()?;
        }
        Ok(self.next_level < self.decoded.levels)
    }
}

impl Cells for Chunk {
    fn next(&mut self, bytes: &mut Vec<u8>) -> Result<bool> {
        if !self.has_more()? {
            return Err(Error::invalid("cut off; the footer claims more rows"));
        }
        let is_present = if self.is_list { self.list(bytes)? } else { self.single(bytes)? };
        self.rows_left = self.rows_left.saturating_sub(1);
        if self.rows_left == 0 && self.has_more()? {
            return Err(Error::invalid("more rows follow than the footer claims"));
        }
        Ok(is_present)
    }
}
