//! Has the `parquet` crate decode one column of one row group, a few rows at a time.

use dblsh_common::{Error, Result, limits};
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups};
use parquet::basic::Type;
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};

use super::FORMAT;
use super::pages::{MAX_PAGE_BYTES, Pages};
use super::schema::Root;
use crate::read::guard::{guarded, unreadable};
use crate::read::region::Region;
use crate::read::table::columnar::{Slices, slice_rows};

/// No payload has more values than this, and no vector.
const MAX_VALUES_A_ROW: u64 = limits::MAX_PAYLOAD_BYTES as u64;

pub(super) fn open(
    file: &Region,
    metadata: &ParquetMetaData,
    group: usize,
    root: &Root,
) -> Result<Slices> {
    let group = metadata.row_group(group);
    let (chunks, rows) = (group.columns().get(root.leaves.clone()), group.num_rows() as u64);
    let (Some(chunks), Some(levels)) = (chunks, &root.levels) else {
        return Err(unreadable(FORMAT, &"a column is missing, or of an unknown type"));
    };
    let mut bytes = 0u64;
    for chunk in chunks {
        bytes = bytes.saturating_add(decoded_bytes(chunk, rows)?);
    }
    if bytes / rows.max(1) > MAX_PAGE_BYTES as u64 {
        return Err(unreadable(FORMAT, &format!("it claims {bytes} bytes for {rows} rows")));
    }
    let are_even = chunks.iter().all(|chunk| {
        chunk.column_descr().max_rep_level() == 0 && chunk.column_type() != Type::BYTE_ARRAY
    });
    let (column, at_once) =
        (Column { file, metadata, group, chunks }, slice_rows(bytes, rows, are_even));
    let mut reader = guarded(FORMAT, || {
        ParquetRecordBatchReader::try_new_with_row_groups(levels, &column, at_once, None)
    })?;
    Ok(Box::new(std::iter::from_fn(move || {
        let slice = || reader.next().transpose().map(|rows| Some(rows?.column(0).clone()));
        guarded(FORMAT, slice).transpose()
    })))
}

/// About how much memory a whole chunk would take. Its claims are checked, since they size slices.
fn decoded_bytes(chunk: &ColumnChunkMetaData, rows: u64) -> Result<u64> {
    let (leaf, claimed) = (chunk.column_descr(), chunk.num_values());
    let most = rows.saturating_mul(if leaf.max_rep_level() > 0 { MAX_VALUES_A_ROW } else { 1 });
    let Some(values) = u64::try_from(claimed).ok().filter(|&values| values <= most) else {
        return Err(Error::invalid(format!(
            "it claims {claimed} values for {rows} rows, which is more than a vector or a payload has"
        )));
    };
    // Each value also has two levels.
    let value_bytes = 4 + u64::try_from(leaf.type_length()).unwrap_or(0).max(8);
    Ok(values.saturating_mul(value_bytes).max(chunk.uncompressed_size().max(0) as u64))
}

/// One column's chunks in one group, as if the file had no others.
struct Column<'a> {
    file: &'a Region,
    metadata: &'a ParquetMetaData,
    group: &'a RowGroupMetaData,
    chunks: &'a [ColumnChunkMetaData],
}

impl RowGroups for Column<'_> {
    fn num_rows(&self) -> usize {
        self.group.num_rows() as usize
    }

    fn column_chunks(&self, leaf: usize) -> Result<Box<dyn PageIterator>, ParquetError> {
        let pages = Pages::open(self.file, &self.chunks[leaf], self.num_rows() as u64)?;
        Ok(Box::new(OneChunk(Some(pages))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.group))
    }

    fn metadata(&self) -> &ParquetMetaData {
        self.metadata
    }
}

struct OneChunk(Option<Pages>);

impl Iterator for OneChunk {
    type Item = Result<Box<dyn PageReader>, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(Ok(Box::new(self.0.take()?)))
    }
}

impl PageIterator for OneChunk {}
