//! The metadata of Arrow IPC: the messages before each body, and a file's footer.

use dblsh_common::{Error, Result};
use polars_arrow_format::ipc::planus::ReadAsRoot;
use polars_arrow_format::ipc::{
    CompressionType, FooterRef, MessageHeaderRef, MessageRef, RecordBatchRef,
};

use super::FORMAT;
use super::schema::{self, Field};
use crate::read::compression::Compression;
use crate::read::guard::{guarded, unreadable};
use crate::read::input::Input;

/// Far above the metadata of the widest table.
const MAX_METADATA_BYTES: u32 = 32 << 20;

/// Why metadata cannot be decoded.
pub(super) type Flaw = Box<dyn std::error::Error>;

pub(super) struct Message {
    pub(super) content: Content,
    pub(super) body_bytes: u64,
}

pub(super) enum Content {
    Schema(Vec<Field>),
    Batch(RecordBatch),
    Dictionary(DictionaryBatch),
}

pub(super) struct DictionaryBatch {
    pub(super) id: i64,
    /// Whether the values follow the earlier ones, instead of replacing them.
    pub(super) is_delta: bool,
    pub(super) values: RecordBatch,
}

/// A file's fields, and the offsets of its messages.
pub(super) struct Footer {
    pub(super) fields: Vec<Field>,
    pub(super) dictionaries: Vec<u64>,
    pub(super) batches: Vec<u64>,
}

pub(super) struct RecordBatch {
    pub(super) rows: u64,
    pub(super) compression: Option<Compression>,
    /// The length and the number of nulls of every array, nested ones included.
    pub(super) nodes: Vec<(u64, u64)>,
    /// The offset in the body and the length of every buffer.
    pub(super) buffers: Vec<(u64, u64)>,
    /// For each array of views, how many buffers it adds.
    pub(super) view_buffers: Vec<usize>,
}

pub(super) fn checked_length(length: u32) -> Result<usize> {
    if length > MAX_METADATA_BYTES {
        return Err(unreadable(FORMAT, &format!("its metadata claims {length} bytes")));
    }
    Ok(length as usize)
}

/// Reads the message that begins with `start`, up to its body. `None` marks the end of a stream.
pub(super) fn read(start: [u8; 4], input: &mut Input) -> Result<Option<Message>> {
    // Before Arrow 0.15, no marker preceded the length.
    let length = if start == [0xff; 4] { input.header_field()? } else { start };
    let length = checked_length(u32::from_le_bytes(length))?;
    if length == 0 {
        return Ok(None);
    }
    let mut bytes = Vec::new();
    input.read_up_to(length, &mut bytes)?;
    if bytes.len() < length {
        return Err(Error::invalid("cut off in the metadata"));
    }
    guarded(FORMAT, || decode(&bytes)).map(Some)
}

fn decode(bytes: &[u8]) -> Result<Message, Flaw> {
    let message = MessageRef::read_as_root(bytes)?;
    let content = match message.header()? {
        Some(MessageHeaderRef::Schema(schema)) => Content::Schema(schema::fields(schema)?),
        Some(MessageHeaderRef::RecordBatch(batch)) => Content::Batch(record_batch(batch)?),
        Some(MessageHeaderRef::DictionaryBatch(batch)) => Content::Dictionary(DictionaryBatch {
            id: batch.id()?,
            is_delta: batch.is_delta()?,
            values: record_batch(batch.data()?.ok_or("a dictionary has no values")?)?,
        }),
        _ => return Err("it holds no table".into()),
    };
    Ok(Message { content, body_bytes: message.body_length()?.try_into()? })
}

fn record_batch(batch: RecordBatchRef<'_>) -> Result<RecordBatch, Flaw> {
    let pair = |a: i64, b: i64| Ok::<(u64, u64), Flaw>((a.try_into()?, b.try_into()?));
    let nodes = batch.nodes()?.into_iter().flatten();
    let buffers = batch.buffers()?.into_iter().flatten();
    let view_buffers = batch.variadic_buffer_counts()?.into_iter().flatten();
    let codec = batch.compression()?.map(|compression| compression.codec()).transpose()?;
    Ok(RecordBatch {
        rows: batch.length()?.try_into()?,
        compression: codec.map(|codec| match codec {
            CompressionType::Lz4Frame => Compression::Lz4,
            CompressionType::Zstd => Compression::Zstd,
        }),
        nodes: nodes
            .map(|node| pair(node.length(), node.null_count()))
            .collect::<Result<_, _>>()?,
        buffers: buffers
            .map(|buffer| pair(buffer.offset(), buffer.length()))
            .collect::<Result<_, _>>()?,
        view_buffers: view_buffers.map(usize::try_from).collect::<Result<_, _>>()?,
    })
}

pub(super) fn footer(bytes: &[u8]) -> Result<Footer> {
    guarded(FORMAT, || {
        let footer = FooterRef::read_as_root(bytes)?;
        let fields = schema::fields(footer.schema()?.ok_or("its footer has no schema")?)?;
        let [dictionaries, batches] =
            [footer.dictionaries()?, footer.record_batches()?].map(|blocks| {
                let blocks = blocks.into_iter().flatten();
                blocks.map(|block| u64::try_from(block.offset())).collect::<Result<Vec<_>, _>>()
            });
        Ok::<_, Flaw>(Footer { fields, dictionaries: dictionaries?, batches: batches? })
    })
}
