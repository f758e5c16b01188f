//! The pages of a column chunk, with their claims checked before the decoder allocates by them.

use std::io::BufReader;
use std::sync::Arc;

use bytes::Bytes;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

use crate::read::region::Region;

/// A page is decoded whole. Most writers make them 1 MiB, and DuckDB up to 100 MiB.
pub(super) const MAX_PAGE_BYTES: i64 = 256 << 20;

fn damaged(cause: impl ToString) -> ParquetError {
    ParquetError::General(cause.to_string())
}

pub(super) struct Pages {
    reader: SerializedPageReader<Chunk>,
    /// What the footer leaves for the pages to come.
    values_left: i64,
}

impl Pages {
    pub(super) fn open(file: &Region, chunk: &ColumnChunkMetaData, rows: u64) -> Result<Self> {
        let max_page_bytes = chunk.uncompressed_size().min(MAX_PAGE_BYTES);
        let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
        let mut file = file.clone();
        file.set_horizon(start.saturating_add(chunk.compressed_size()).max(0) as u64);
        let bytes = Arc::new(Chunk { file, max_page_bytes });
        let reader = SerializedPageReader::new(bytes, chunk, rows as usize, None)?;
        Ok(Self { reader, values_left: chunk.num_values() })
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        while let Some(page) = self.reader.get_next_page()? {
            let values = page.num_values();
            if page.is_dictionary_page() {
                if values as usize > page.buffer().len() {
                    return Err(damaged(format!("a dictionary claims {values} values")));
                }
                return Ok(Some(page));
            }
            self.values_left = self.values_left.saturating_sub(values.into());
            if self.values_left < 0 {
                return Err(damaged("its pages claim more values than its footer"));
            }
            // The decoder would take an empty page for the end.
            if values > 0 {
                return Ok(Some(page));
            }
        }
        Ok(None)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        Err(damaged("pages are only read in order"))
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.get_next_page().map(drop)
    }

    /// Never looks ahead, so that every read of [`Chunk`] starts at a page's header. Only the
    /// last page is then known to end with a row.
    fn at_record_boundary(&mut self) -> Result<bool> {
        Ok(self.values_left == 0)
    }
}

impl Iterator for Pages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.get_next_page().transpose()
    }
}

struct Chunk {
    file: Region,
    max_page_bytes: i64,
}

impl Length for Chunk {
    fn len(&self) -> u64 {
        self.file.len()
    }
}

impl ChunkReader for Chunk {
    type T = BufReader<Region>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        let rest = self.file.up_to(start, u64::MAX).map_err(damaged)?;
        let header = rest.bytes(0, rest.len().min(8) as usize).map_err(damaged)?;
        match unpacked_bytes(&header) {
            Some(bytes) if bytes <= self.max_page_bytes => Ok(BufReader::with_capacity(256, rest)),
            Some(bytes) => Err(damaged(format!("a page claims {bytes} bytes"))),
            None => Err(damaged("the header of a page is damaged")),
        }
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        if length as u64 > MAX_PAGE_BYTES as u64 {
            return Err(damaged(format!("a page claims {length} bytes")));
        }
        self.file.bytes(start, length).map(Bytes::from).map_err(damaged)
    }
}

/// A page's header starts with two integers in Thrift's compact encoding, each behind the byte
/// 0x15: the page's type, and its size once unpacked, doubled and in groups of seven bits.
fn unpacked_bytes(header: &[u8]) -> Option<i64> {
    let [0x15, _, 0x15, groups @ ..] = header else {
        return None;
    };
    let last = groups.iter().position(|group| group & 0x80 == 0)?;
    Some(
        groups[..=last].iter().rev().fold(0, |high, group| (high << 7) | i64::from(group & 0x7f))
            / 2,
    )
}
