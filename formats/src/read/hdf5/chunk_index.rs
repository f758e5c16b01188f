//! Lists the chunks of a dataset in the order of their rows, and decodes them.
//!
//! The array indexes of HDF5's newest layout number the chunks by the dataset's largest shape, with
//! the unlimited axis first. `hdf5_reader` goes through them in that order, and takes the present
//! shape for the largest unless an axis is unlimited. So a dataset that may grow in width is listed
//! here, and any other is left to that crate.

use dblsh_common::Result;
use hdf5_reader::chunk_index::{ChunkEntry, collect_implicit_chunk_entries};
use hdf5_reader::extensible_array::collect_extensible_array_chunk_entries_storage;
use hdf5_reader::filters::apply_pipeline_with_limit;
use hdf5_reader::fixed_array::collect_fixed_array_chunk_entries_storage;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::{Dataset, DatasetChunk, Hdf5File};

use super::{FORMAT, Hdf5};
use crate::read::guard::guarded;

pub(super) enum Chunk {
    Listed(DatasetChunk),
    Sorted { corner: Vec<u64>, bytes: Vec<u8> },
}

impl Chunk {
    /// The position of its first value, and its values.
    pub(super) fn parts(&self) -> (&[u64], &[u8]) {
        match self {
            Self::Listed(chunk) => (chunk.offsets(), chunk.bytes()),
            Self::Sorted { corner, bytes } => (corner, bytes),
        }
    }
}

pub(super) type Chunks = Box<dyn Iterator<Item = Result<Chunk>> + Send>;

pub(super) fn open(
    hdf5: &Hdf5,
    dataset: &Dataset,
    chunk: &[u32],
    chunk_bytes: usize,
) -> Result<Chunks> {
    let header = guarded(FORMAT, || hdf5.file.get_or_parse_header(dataset.address()))?;
    let (mut entries, mut filters) = (None, Vec::new());
    for message in &header.messages {
        match message {
            HdfMessage::DataLayout(message) => {
                entries = guarded(FORMAT, || list(&hdf5.file, dataset, chunk, &message.layout))?;
            }
            HdfMessage::FilterPipeline(pipeline) => filters.clone_from(&pipeline.filters),
            _ => {}
        }
    }
    let Some(entries) = entries else {
        return as_listed(dataset);
    };
    let value_bytes = guarded(FORMAT, || dataset.raw_element_size())?;
    let (file, base) = (hdf5.bytes.clone(), hdf5.file.superblock().base_address);
    Ok(Box::new(entries.into_iter().map(move |entry| {
        let length = if entry.size == 0 { chunk_bytes } else { entry.size as usize };
        let packed = file.bytes(entry.address.saturating_add(base), length)?;
        let (mask, limit) = (entry.filter_mask, Some(chunk_bytes + 1));
        let bytes = guarded(FORMAT, || {
            apply_pipeline_with_limit(&packed, &filters, mask, value_bytes, None, limit)
        })?;
        Ok(Chunk::Sorted { corner: entry.offsets, bytes })
    })))
}

fn as_listed(dataset: &Dataset) -> Result<Chunks> {
    let mut chunks = guarded(FORMAT, || dataset.iter_chunks())?;
    Ok(Box::new(std::iter::from_fn(move || {
        let chunk = guarded(FORMAT, || chunks.next().transpose()).transpose()?;
        Some(chunk.map(Chunk::Listed))
    })))
}

/// `None` unless the dataset has an array index and may grow in width.
fn list(
    file: &Hdf5File,
    dataset: &Dataset,
    chunk: &[u32],
    layout: &DataLayout,
) -> hdf5_reader::error::Result<Option<Vec<ChunkEntry>>> {
    let shape = dataset.shape();
    let largest = dataset.max_dims().filter(|largest| largest.get(1..) != shape.get(1..));
    let (Some(largest), &DataLayout::Chunked { address, chunk_indexing: Some(ref index), .. }) =
        (largest, layout)
    else {
        return Ok(None);
    };
    let storage = file.storage();
    let (offsets, lengths) = (file.superblock().offset_size, file.superblock().length_size);
    let mut entries = match index {
        _ if address == u64::MAX => return Ok(None),
        ChunkIndexing::ExtensibleArray { .. } => collect_extensible_array_chunk_entries_storage(
            storage,
            address,
            offsets,
            lengths,
            shape,
            Some(largest),
            chunk,
            None,
        )?,
        ChunkIndexing::FixedArray { .. } => collect_fixed_array_chunk_entries_storage(
            storage, address, offsets, lengths, largest, chunk, None,
        )?,
        ChunkIndexing::Implicit => {
            let size = dataset.raw_element_size()?;
            collect_implicit_chunk_entries(address, largest, chunk, size, None, storage.len())?
        }
        _ => return Ok(None),
    };
    entries.retain(|entry| entry.offsets.iter().zip(shape).all(|(offset, axis)| offset < axis));
    entries.sort_unstable_by(|a, b| a.offsets.cmp(&b.offsets));
    Ok(Some(entries))
}
