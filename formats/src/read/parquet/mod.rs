//! Parquet, read a page at a time, so that the size of a row group does not matter.

mod leaves;
mod pages;
mod schema;
mod slices;

use dblsh_common::{Error, Result};
use parquet::file::metadata::{
    ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader, ParquetStatisticsPolicy,
};

use super::guard::{guarded, unreadable};
use super::input::Input;
use super::options::ReadOptions;
use super::region::Region;
use super::source::Opened;
use super::table::columnar::{self, Groups, Schema, Slices};
use schema::Root;

const FORMAT: &str = "Parquet";
const MAGIC: &[u8] = b"PAR1";

/// The footer is decoded whole. This is room for about a million column chunks.
const MAX_FOOTER_BYTES: u32 = 128 << 20;

pub(super) fn open(input: Input, options: &ReadOptions) -> Result<Opened> {
    let file = input.into_region()?;
    let metadata = read_footer(&file)?;
    let rows = rows_in(&metadata)?;
    let (columns, roots) = schema::columns(metadata.file_metadata()).into_iter().unzip();
    let pandas = schema::metadata(metadata.file_metadata(), "pandas").map(str::to_owned);
    let groups = RowGroups { file, metadata, roots, started: 0 };
    columnar::open(Box::new(groups), &Schema { columns, rows: Some(rows), pandas }, options)
}

/// Reads nothing but the footer.
pub(super) fn rows(input: Input, _: &ReadOptions) -> Result<u64> {
    rows_in(&read_footer(&input.into_region()?)?)
}

fn rows_in(metadata: &ParquetMetaData) -> Result<u64> {
    let claimed = metadata.file_metadata().num_rows();
    let held: i128 = metadata.row_groups().iter().map(|group| i128::from(group.num_rows())).sum();
    u64::try_from(held).ok().filter(|_| held == claimed.into()).ok_or_else(|| {
        let row = held.min(claimed.into()).max(0);
        Error::invalid(format!("row {row}: the footer claims {claimed} rows, but lists {held}"))
    })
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
    /// One for each column.
    roots: Vec<Root>,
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

    fn lengths(&self) -> Option<Vec<u64>> {
        self.metadata.row_groups().iter().map(|group| group.num_rows().try_into().ok()).collect()
    }

    fn list_length(&self, column: usize) -> Option<usize> {
        let group = self.metadata.row_groups().get(self.started.checked_sub(1)?)?;
        let [chunk] = group.columns().get(self.roots[column].leaves.clone())? else { return None };
        let (values, rows) = (chunk.num_values(), group.num_rows());
        (values.checked_rem(rows)? == 0).then(|| usize::try_from(values / rows).ok())?
    }

    fn slices(&mut self, column: usize) -> Result<Slices> {
        slices::open(&self.file, &self.metadata, self.started - 1, &self.roots[column])
    }
}
