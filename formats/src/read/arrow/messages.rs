//! The metadata of Arrow IPC: the messages before each body, and a file's footer.

use arrow_ipc::convert::try_fb_to_schema;
use arrow_ipc::{CompressionType, Endianness, root_as_footer, root_as_message};
use arrow_schema::{DataType, Field, Schema};
use dblsh_common::{Error, Result};

use super::FORMAT;
use crate::read::compression::Compression;
use crate::read::guard::{guarded, unreadable};
use crate::read::input::Input;

/// Far above the metadata of the widest table.
const MAX_METADATA_BYTES: u32 = 32 << 20;

/// Why metadata cannot be decoded.
type Flaw = Box<dyn std::error::Error>;

pub(super) struct Message {
    pub(super) content: Content,
    pub(super) body_bytes: u64,
}

pub(super) enum Content {
    Schema(Schema),
    Batch(RecordBatch),
    Dictionary(DictionaryBatch),
}

pub(super) struct DictionaryBatch {
    pub(super) id: i64,
    /// Whether the values follow the earlier ones, instead of replacing them.
    pub(super) is_delta: bool,
    pub(super) values: RecordBatch,
}

/// A file's schema, and the offsets of its messages.
pub(super) struct Footer {
    pub(super) schema: Schema,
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
    let message = root_as_message(bytes).map_err(|_| "its metadata is damaged")?;
    let content = if let Some(batch) = message.header_as_record_batch() {
        Content::Batch(record_batch(batch)?)
    } else if let Some(batch) = message.header_as_dictionary_batch() {
        let values = record_batch(batch.data().ok_or("a dictionary has no values")?)?;
        Content::Dictionary(DictionaryBatch { id: batch.id(), is_delta: batch.isDelta(), values })
    } else {
        Content::Schema(schema(message.header_as_schema().ok_or("it holds no table")?)?)
    };
    Ok(Message { content, body_bytes: message.bodyLength().try_into()? })
}

fn schema(schema: arrow_ipc::Schema<'_>) -> Result<Schema, Flaw> {
    if schema.endianness() == Endianness::Big {
        return Err("it is big-endian".into());
    }
    // Polars writes integers of 128 bits, which Arrow does not have. Its decimals have the same bytes.
    let is_wide = |field: arrow_ipc::Field<'_>| {
        field.dictionary().is_none()
            && field.type_as_int().is_some_and(|it| it.bitWidth() == 128 && it.is_signed())
    };
    let Some(fields) = schema.fields().filter(|fields| fields.iter().any(is_wide)) else {
        return Ok(try_fb_to_schema(schema)?);
    };
    let convert = |field: arrow_ipc::Field<'_>| match is_wide(field) {
        true => Field::new(
            field.name().unwrap_or_default(),
            DataType::Decimal128(38, 0),
            field.nullable(),
        ),
        false => Field::from(field),
    };
    let converted = guarded(FORMAT, || Ok::<_, Error>(Vec::from_iter(fields.iter().map(convert))));
    Ok(Schema::new(converted.map_err(|_| "a column has a type that Arrow does not know")?))
}

fn record_batch(batch: arrow_ipc::RecordBatch<'_>) -> Result<RecordBatch, Flaw> {
    let pair = |a: i64, b: i64| Ok::<(u64, u64), Flaw>((a.try_into()?, b.try_into()?));
    let nodes = batch.nodes().into_iter().flatten();
    let buffers = batch.buffers().into_iter().flatten();
    let view_buffers = batch.variadicBufferCounts().into_iter().flatten();
    Ok(RecordBatch {
        rows: batch.length().try_into()?,
        compression: match batch.compression().map(|compression| compression.codec()) {
            None => None,
            Some(CompressionType::LZ4_FRAME) => Some(Compression::Lz4),
            Some(CompressionType::ZSTD) => Some(Compression::Zstd),
            Some(_) => return Err("its compression is unknown".into()),
        },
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
        let footer = root_as_footer(bytes).map_err(|_| "its footer is damaged")?;
        let schema = schema(footer.schema().ok_or("its footer has no schema")?)?;
        let [dictionaries, batches] =
            [footer.dictionaries(), footer.recordBatches()].map(|blocks| {
                let blocks = blocks.into_iter().flatten();
                blocks.map(|block| u64::try_from(block.offset())).collect::<Result<Vec<_>, _>>()
            });
        Ok::<_, Flaw>(Footer { schema, dictionaries: dictionaries?, batches: batches? })
    })
}
