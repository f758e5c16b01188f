//! Parquet files of results, and of vectors with their ids, written one row group at a time.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use dblsh_common::{Dtype, IdKind, Payloads, Points, TextIds};
use parquet::basic::Compression;
use parquet::data_type::{
    ByteArray, ByteArrayType, DataType, DoubleType, FixedLenByteArray, FixedLenByteArrayType,
    FloatType, Int32Type, Int64Type,
};
use parquet::errors::{ParquetError, Result};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::{
    SerializedColumnWriter, SerializedFileWriter, SerializedRowGroupWriter,
};
use parquet::schema::parser::parse_message_type;

use super::export::{Encoder, Layout};
use super::id_text::IdRef;
use super::result_format::{Answer, ResultColumns};
use super::whole_file::{Handle, WholeFile};

/// The neighbours in a row group of results: 8 MiB of them.
const RESULT_GROUP_ROWS: usize = 1 << 18;
/// A row group of results also ends once its payloads, vectors and text ids have this size.
const RESULT_GROUP_TEXT_BYTES: usize = 8 << 20;

/// The repetition and definition levels of a column of lists.
type Levels<'a> = Option<(&'a [i16], &'a [i16])>;

fn start(
    file: &WholeFile,
    columns: &str,
    has_payloads: bool,
) -> Result<SerializedFileWriter<Handle>> {
    let payload = if has_payloads { "optional binary payload (STRING);" } else { "" };
    let schema = parse_message_type(&format!("message schema {{ {columns} {payload} }}"))?;
    // Without statistics for each page, the footer that waits in memory stays small.
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_offset_index_disabled(true);
    SerializedFileWriter::new(file.handle()?, Arc::new(schema), Arc::new(properties.build()))
}

fn next_column<'a>(
    group: &'a mut SerializedRowGroupWriter<'_, Handle>,
) -> Result<SerializedColumnWriter<'a>> {
    group.next_column()?.ok_or_else(|| ParquetError::General("too many columns".to_owned()))
}

fn put<T: DataType>(
    column: &mut SerializedColumnWriter<'_>,
    values: &[T::T],
    levels: Levels<'_>,
) -> Result<()> {
    let (repetitions, definitions) = levels.unzip();
    column.typed::<T>().write_batch(values, definitions, repetitions).map(drop)
}

fn put_column<T: DataType>(
    group: &mut SerializedRowGroupWriter<'_, Handle>,
    values: &[T::T],
) -> Result<()> {
    let mut column = next_column(group)?;
    put::<T>(&mut column, values, None)?;
    column.close()
}

fn id_field(name: &str, ids: IdKind) -> String {
    match ids {
        IdKind::Number => format!("required int64 {name} (INTEGER(64,false));"),
        IdKind::Text => format!("required binary {name} (STRING);"),
    }
}

fn vector_field(element: &str) -> String {
    format!("required group vector (LIST) {{ repeated group list {{ required {element}; }} }}")
}

/// The [`Levels`] of one list of `len` values.
fn list_levels(len: usize) -> (Vec<i16>, Vec<i16>) {
    ((0..len).map(|at| i16::from(at > 0)).collect(), vec![1; len])
}

/// All ids share one copy of their text.
fn put_texts(group: &mut SerializedRowGroupWriter<'_, Handle>, ids: &TextIds) -> Result<()> {
    let (text, ends) = ids.as_parts();
    let mut rest = Bytes::copy_from_slice(text.as_bytes());
    let next = |&end: &u64| rest.split_to(end as usize + rest.len() - text.len()).into();
    put_column::<ByteArrayType>(group, &ends.iter().map(next).collect::<Vec<_>>())
}

/// Fills the last column, if the file has one for payloads.
fn put_payloads(
    group: &mut SerializedRowGroupWriter<'_, Handle>,
    payloads: &Payloads,
    rows: usize,
) -> Result<()> {
    let Some(mut column) = group.next_column()? else {
        return Ok(());
    };
    // The encoder ends a page only between calls, so one row at a time keeps pages small.
    for payload in (0..rows).map(|row| payloads.get(row)) {
        let (text, definition) = (payload.map(ByteArray::from), i16::from(payload.is_some()));
        column.typed::<ByteArrayType>().write_batch(text.as_slice(), Some(&[definition]), None)?;
    }
    column.close()
}

pub(super) fn start_vectors(
    file: &WholeFile,
    Layout { dtype, ids, has_payloads, .. }: Layout,
) -> io::Result<Box<dyn Encoder>> {
    let element = match dtype {
        Dtype::F32 => "float element",
        Dtype::F16 => "fixed_len_byte_array(2) element (FLOAT16)",
        Dtype::U8 => "int32 element (INTEGER(8,false))",
        Dtype::I8 => "int32 element (INTEGER(8,true))",
    };
    let columns = format!("{} {}", id_field("id", ids), vector_field(element));
    Ok(Box::new(VectorTable(start(file, &columns, has_payloads)?)))
}

struct VectorTable(SerializedFileWriter<Handle>);

impl Encoder for VectorTable {
    fn write(&mut self, points: &Points) -> io::Result<()> {
        let Points { ids, text_ids, vectors, payloads, .. } = points;
        let mut group = self.0.next_row_group()?;
        if let Some(ids) = text_ids {
            put_texts(&mut group, ids)?;
        } else {
            // Parquet keeps an unsigned integer in the bits of a signed one.
            let ids: Vec<_> = ids.iter().map(|id| id.0 as i64).collect();
            put_column::<Int64Type>(&mut group, &ids)?;
        }
        let (repetitions, definitions) = list_levels(vectors.dim());
        let levels = Some((&repetitions[..], &definitions[..]));
        let mut column = next_column(&mut group)?;
        let mut floats = vec![0.0; vectors.dim()];
        for row in (0..vectors.len()).map(|row| vectors.row(row)) {
            vectors.dtype().decode(row, &mut floats);
            match vectors.dtype() {
                Dtype::F32 => put::<FloatType>(&mut column, &floats, levels)?,
                Dtype::U8 | Dtype::I8 => {
                    let integers: Vec<_> = floats.iter().map(|&value| value as i32).collect();
                    put::<Int32Type>(&mut column, &integers, levels)?;
                }
                Dtype::F16 => {
                    let row = Bytes::copy_from_slice(row);
                    let half = |at| FixedLenByteArray::from(ByteArray::from(row.slice(at..at + 2)));
                    let halves: Vec<_> = (0..row.len()).step_by(2).map(half).collect();
                    put::<FixedLenByteArrayType>(&mut column, &halves, levels)?;
                }
            }
        }
        column.close()?;
        put_payloads(&mut group, payloads, ids.len())?;
        group.close()?;
        Ok(())
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.0.close()?;
        Ok(())
    }
}

/// A column of results that waits for its row group. It holds either numbers or texts.
#[derive(Default)]
struct Waiting {
    numbers: Vec<i64>,
    texts: TextIds,
}

/// A table with a row for each neighbour.
pub(super) struct ResultTable {
    writer: SerializedFileWriter<Handle>,
    /// The queries, the ranks and the ids.
    keys: [Waiting; 3],
    has_ranks: bool,
    distances: Vec<f64>,
    /// One after the other, if there is a column for them.
    vectors: Option<Vec<f32>>,
    payloads: Payloads,
}

impl ResultTable {
    pub(super) fn start(file: &WholeFile, columns: ResultColumns) -> io::Result<Self> {
        let query = match columns.query_ids {
            Some(ids) => id_field("query", ids),
            None => "required int64 query;".to_owned(),
        };
        let id = id_field("id", columns.ids);
        let keys = if columns.duplicates {
            format!("{id} {}", id_field("duplicate_of", columns.ids))
        } else {
            format!("{query} required int64 rank; {id}")
        };
        let vector = if columns.vectors { vector_field("float element") } else { String::new() };
        let fields = format!("{keys} required double distance; {vector}");
        Ok(Self {
            writer: start(file, &fields, columns.payloads)?,
            keys: Default::default(),
            has_ranks: !columns.duplicates,
            distances: Vec::new(),
            vectors: columns.vectors.then(Vec::new),
            payloads: Payloads::default(),
        })
    }

    pub(super) fn append(&mut self, answer: &Answer<'_>) -> io::Result<()> {
        for (rank, neighbour) in answer.neighbours.iter().enumerate() {
            let keys = [answer.query, IdRef::Number(rank as u64), answer.id(rank)];
            for (column, key) in self.keys.iter_mut().zip(keys) {
                match key {
                    IdRef::Number(number) => column.numbers.push(number as i64),
                    IdRef::Text(text) => column.texts.push(text),
                }
            }
            self.payloads.push(self.distances.len(), answer.payload(rank));
            self.distances.push(neighbour.distance);
            self.vectors.iter_mut().for_each(|all| all.extend(answer.vector(rank)));
        }
        let id_bytes: usize = self.keys.iter().map(|column| column.texts.bytes()).sum();
        let vector_bytes = self.vectors.as_deref().map_or(0, size_of_val);
        let is_full = self.distances.len() >= RESULT_GROUP_ROWS
            || self.payloads.bytes() + id_bytes + vector_bytes >= RESULT_GROUP_TEXT_BYTES;
        if is_full { self.write_group() } else { Ok(()) }
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        if !self.distances.is_empty() {
            self.write_group()?;
        }
        self.writer.close()?;
        Ok(())
    }

    fn write_group(&mut self) -> io::Result<()> {
        let mut group = self.writer.next_row_group()?;
        for (column, Waiting { numbers, texts }) in self.keys.iter_mut().enumerate() {
            if column == 1 && !self.has_ranks {
                numbers.clear();
            } else if texts.is_empty() {
                put_column::<Int64Type>(&mut group, numbers)?;
                numbers.clear();
            } else {
                put_texts(&mut group, &std::mem::take(texts))?;
            }
        }
        put_column::<DoubleType>(&mut group, &self.distances)?;
        if let Some(vectors) = &mut self.vectors {
            let (dim, mut column) =
                (vectors.len() / self.distances.len(), next_column(&mut group)?);
            let (repetitions, definitions) = list_levels(dim);
            for vector in vectors.chunks(dim) {
                put::<FloatType>(&mut column, vector, Some((&repetitions, &definitions)))?;
            }
            column.close()?;
            vectors.clear();
        }
        put_payloads(&mut group, &std::mem::take(&mut self.payloads), self.distances.len())?;
        self.distances.clear();
        group.close()?;
        Ok(())
    }
}
