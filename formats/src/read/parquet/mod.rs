//! Parquet, read a page at a time, so that the size of a row group does not matter.

mod cells;
mod json;
mod leaf;
mod pages;
mod schema;
mod shape;

use std::sync::Arc;

use dblsh_common::{Error, Result};
use parquet::file::metadata::{
    ColumnChunkMetaData, ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader,
    ParquetStatisticsPolicy,
};

use super::guard::{guarded, unreadable};
use super::input::Input;
use super::options::ReadOptions;
use super::region::Region;
use super::source::Opened;
use super::table::columnar::{self, Cells, Groups, JsonCells};
use json::Assembly;
use leaf::Leaf;
use schema::Leaves;
use shape::Shape;

const FORMAT: &str = "Parquet";
const MAGIC: &[u8] = b"PAR1";

/// The footer is decoded whole. This is room for about a million column chunks.
const MAX_FOOTER_BYTES: u32 = 128 << 20;

pub(super) fn open(input: Input, options: &ReadOptions) -> Result<Opened> {
    let file = input.into_region()?;
    let metadata = read_footer(&file)?;
    let claimed = metadata.file_metadata().num_rows();
    let held: i128 = metadata.row_groups().iter().map(|group| i128::from(group.num_rows())).sum();
    let rows = u64::try_from(held).ok().filter(|_| held == claimed.into()).ok_or_else(|| {
        let row = held.min(claimed.into()).max(0);
        Error::invalid(format!("row {row}: the footer claims {claimed} rows, but lists {held}"))
    })?;
    let schema = metadata.file_metadata().schema_descr();
    let (columns, leaves): (_, Vec<_>) = schema::columns(schema).into_iter().unzip();
    let shape = |leaves: &Leaves| Shape::of(schema, leaves.first).map(Arc::new);
    let shapes = if options.payloads { leaves.iter().map(shape).collect() } else { Vec::new() };
    let groups = RowGroups { file, metadata, leaves, shapes, started: 0 };
    columnar::open(Box::new(groups), columns, Some(rows), options)
}

fn read_footer(file: &Region) -> Result<ParquetMetaData> {
    if file.ends_with(b"PARE") {
        return Err(Error::invalid("it is encrypted"));
    }
    if !file.starts_with(MAGIC) {
        return Err(Error::invalid("it does not start as a Parquet file does"));
    }
    if file.len() < 12 || !file.ends_with(MAGIC) {
        return Err(Error::invalid("cut off: the footer, which lists the rows, is missing"));
    }
    let end = file.len() - 8;
    let length = file.bytes(end, 4)?.first_chunk().map_or(0, |&field| u32::from_le_bytes(field));
    let start = end.checked_sub(length.into()).filter(|_| length <= MAX_FOOTER_BYTES);
    let start =
        start.ok_or_else(|| unreadable(FORMAT, &format!("its footer claims {length} bytes")))?;
    let footer = file.bytes(start, length as usize)?;
    let options = ParquetMetaDataOptions::new()
        .with_column_stats_policy(ParquetStatisticsPolicy::SkipAll)
        .with_size_stats_policy(ParquetStatisticsPolicy::SkipAll);
    guarded(FORMAT, || ParquetMetaDataReader::decode_metadata_with_options(&footer, Some(&options)))
}

struct RowGroups {
    file: Region,
    metadata: ParquetMetaData,
    leaves: Vec<Leaves>,
    /// One for each column, if payloads are read.
    shapes: Vec<Option<Arc<Shape>>>,
    started: usize,
}

impl RowGroups {
    /// A leaf's chunk in the present group, and that group's rows.
    fn chunk(&self, leaf: usize) -> Result<(&ColumnChunkMetaData, u64)> {
        let group = self.metadata.row_group(self.started - 1);
        let chunk = group.columns().get(leaf);
        let chunk = chunk.ok_or_else(|| unreadable(FORMAT, &"a column is missing"))?;
        Ok((chunk, group.num_rows() as u64))
    }
}

impl Groups for RowGroups {
    fn advance(&mut self) -> Result<Option<u64>> {
        let Some(group) = self.metadata.row_groups().get(self.started) else {
            return Ok(None);
        };
        self.started += 1;
        u64::try_from(group.num_rows()).map(Some).map_err(|cause| unreadable(FORMAT, &cause))
    }

    fn cells(&mut self, column: usize) -> Result<Box<dyn Cells>> {
        let open = |leaf: usize| {
            let (chunk, rows) = self.chunk(leaf)?;
            cells::open(&self.file, chunk, rows)
        };
        let Leaves { values, spark_tag, .. } = self.leaves[column];
        Ok(match spark_tag {
            Some(tag) => Box::new(SparkVectors { tags: open(tag)?, values: open(values)? }),
            None => open(values)?,
        })
    }

    fn fits_json(&self, column: usize) -> bool {
        self.shapes[column].is_some()
    }

    fn json(&mut self, column: usize) -> Result<Box<dyn JsonCells>> {
        let shape = self.shapes[column].clone().ok_or_else(|| Error::internal("no shape"))?;
        let first = self.leaves[column].first;
        let open = |leaf: usize| {
            let (chunk, rows) = self.chunk(first + leaf)?;
            Leaf::open(&self.file, chunk, rows)
        };
        let leaves = shape.leaves.clone().map(open).collect::<Result<_>>()?;
        Ok(Box::new(Assembly { shape, leaves, rows_left: self.chunk(first)?.1 }))
    }
}

/// Spark ML's vectors. A sparse one lists only some of its values, and must not pass for dense.
struct SparkVectors {
    tags: Box<dyn Cells>,
    values: Box<dyn Cells>,
}

impl Cells for SparkVectors {
    fn next(&mut self, bytes: &mut Vec<u8>) -> Result<bool> {
        let mut tag = Vec::new();
        if self.tags.next(&mut tag)? && tag.first() != Some(&1) {
            return Err(Error::invalid("this is a sparse vector; convert it with vector_to_array"));
        }
        self.values.next(bytes)
    }
}
