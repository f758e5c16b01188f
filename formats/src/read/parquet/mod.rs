//! Parquet, read a page at a time, so that the size of a row group does not matter.

mod cells;
mod pages;
mod schema;

use dblsh_common::{Error, Result};
use parquet::file::metadata::{
    ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader, ParquetStatisticsPolicy,
};

use super::guard::{guarded, unreadable};
use super::input::Input;
use super::options::ReadOptions;
use super::region::Region;
use super::source::Opened;
use super::table::columnar::{self, Cells, Groups};
use schema::Leaves;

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
    let (columns, leaves) =
        schema::columns(metadata.file_metadata().schema_descr()).into_iter().unzip();
    let groups = RowGroups { file, metadata, leaves, started: 0 };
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
    started: usize,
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
        let group = self.metadata.row_group(self.started - 1);
        let open = |leaf: usize| {
            let chunk = group.columns().get(leaf);
            let chunk = chunk.ok_or_else(|| unreadable(FORMAT, &"a column is missing"))?;
            cells::open(&self.file, chunk, group.num_rows() as u64)
        };
        let Leaves { values, spark_tag } = self.leaves[column];
        Ok(match spark_tag {
            Some(tag) => Box::new(SparkVectors { tags: open(tag)?, values: open(values)? }),
            None => open(values)?,
        })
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
