//! Vectors with their ids as an Arrow IPC file: `id`, `vector` as a list of fixed size, and
//! perhaps `payload` as text.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use dblsh_common::{Dtype, Payloads, Points};
use polars_arrow_format::ipc::planus::Builder;
use polars_arrow_format::ipc::{
    Block, Buffer, Field, FieldNode, FixedSizeList, FloatingPoint, Footer, Int, Message,
    MessageHeader, MetadataVersion, Precision, RecordBatch, Schema, Type, Utf8,
};

use super::export::{Encoder, Layout};
use super::whole_file::WholeFile;

const MAGIC: &[u8] = b"ARROW1";
const MESSAGE_MARKER: [u8; 4] = [0xff; 4];
const VERSION: MetadataVersion = MetadataVersion::V5;

/// Every piece of the file starts at a multiple of this.
const ALIGNMENT: usize = 8;

pub(super) fn start(file: &WholeFile, layout: Layout) -> io::Result<Box<dyn Encoder>> {
    let file = BufWriter::new(file.handle()?);
    let (schema, has_payloads) = (Box::new(schema(layout)), layout.has_payloads);
    let mut arrow = Arrow { file, position: 0, schema, has_payloads, batches: Vec::new() };
    arrow.put(MAGIC)?;
    arrow.message(MessageHeader::Schema(arrow.schema.clone()), &[])?;
    Ok(Box::new(arrow))
}

fn schema(Layout { dim, dtype, has_payloads, .. }: Layout) -> Schema {
    let integer = |bit_width, is_signed| Type::Int(Box::new(Int { bit_width, is_signed }));
    let float = |precision| Type::FloatingPoint(Box::new(FloatingPoint { precision }));
    let field = |name: &str, nullable, kind, children| Field {
        name: Some(name.to_owned()),
        nullable,
        type_: Some(kind),
        children: Some(children),
        ..Field::default()
    };
    let value = match dtype {
        Dtype::F32 => float(Precision::Single),
        Dtype::F16 => float(Precision::Half),
        Dtype::U8 => integer(8, false),
        Dtype::I8 => integer(8, true),
    };
    let list = Type::FixedSizeList(Box::new(FixedSizeList { list_size: dim as i32 }));
    // Items that may be null make the type that other tools give such a list.
    let vector = field("vector", false, list, vec![field("item", true, value, Vec::new())]);
    let mut fields = vec![field("id", false, integer(64, false), Vec::new()), vector];
    if has_payloads {
        fields.push(field("payload", true, Type::Utf8(Box::new(Utf8 {})), Vec::new()));
    }
    Schema { fields: Some(fields), ..Schema::default() }
}

struct Arrow {
    file: BufWriter<File>,
    position: i64,
    schema: Box<Schema>,
    has_payloads: bool,
    batches: Vec<Block>,
}

fn padded(bytes: &[u8]) -> i64 {
    bytes.len().next_multiple_of(ALIGNMENT) as i64
}

/// An array of text, as the bits of those that are not null, the offsets and the letters.
fn text_array(payloads: &Payloads, rows: usize) -> (FieldNode, [Vec<u8>; 3]) {
    let (mut valid, mut offsets, mut text) = (vec![0; rows.div_ceil(8)], vec![0; 4], Vec::new());
    let mut null_count = 0;
    for row in 0..rows {
        match payloads.get(row) {
            Some(payload) => {
                valid[row / 8] |= 1 << (row % 8);
                text.extend(payload.as_bytes());
            }
            None => null_count += 1,
        }
        offsets.extend((text.len() as i32).to_le_bytes());
    }
    (FieldNode { length: rows as i64, null_count }, [valid, offsets, text])
}

impl Arrow {
    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.position += padded(bytes);
        self.file.write_all(bytes)?;
        self.file.write_all(&[0; ALIGNMENT][..padded(bytes) as usize - bytes.len()])
    }

    fn message(&mut self, header: MessageHeader, body: &[&[u8]]) -> io::Result<Block> {
        let body_length = body.iter().map(|buffer| padded(buffer)).sum();
        let message =
            Message { version: VERSION, header: Some(header), body_length, custom_metadata: None };
        let mut builder = Builder::new();
        let metadata = builder.finish(&message, None);
        let offset = self.position;
        self.put(&[MESSAGE_MARKER, (padded(metadata) as u32).to_le_bytes()].concat())?;
        self.put(metadata)?;
        let meta_data_length = (self.position - offset) as i32;
        body.iter().try_for_each(|buffer| self.put(buffer))?;
        Ok(Block { offset, meta_data_length, body_length })
    }
}

impl Encoder for Arrow {
    fn write(&mut self, Points { ids, vectors, payloads, .. }: &Points) -> io::Result<()> {
        let rows = ids.len() as i64;
        let (text_node, text) = self.has_payloads.then(|| text_array(payloads, ids.len())).unzip();
        let ids: Vec<u8> = ids.iter().flat_map(|id| id.0.to_le_bytes()).collect();
        // The empty buffers would mark the nulls of the ids, the lists and their values.
        let mut body: Vec<&[u8]> = vec![&[], &ids, &[], &[], vectors.as_bytes()];
        body.extend(text.iter().flatten().map(Vec::as_slice));
        let mut end = 0;
        let buffers = body.iter().map(|buffer| {
            let offset = end;
            end += padded(buffer);
            Buffer { offset, length: buffer.len() as i64 }
        });
        let nodes = [rows, rows, rows * vectors.dim() as i64]
            .map(|length| FieldNode { length, null_count: 0 });
        let batch = RecordBatch {
            length: rows,
            nodes: Some(nodes.into_iter().chain(text_node).collect()),
            buffers: Some(buffers.collect()),
            ..RecordBatch::default()
        };
        let block = self.message(MessageHeader::RecordBatch(Box::new(batch)), &body)?;
        self.batches.push(block);
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.put(&[MESSAGE_MARKER, [0; 4]].concat())?;
        let footer = Footer {
            version: VERSION,
            schema: Some(self.schema),
            dictionaries: Some(Vec::new()),
            record_batches: Some(self.batches),
            custom_metadata: None,
        };
        let mut builder = Builder::new();
        let footer = builder.finish(&footer, None);
        self.file.write_all(&[footer, &(footer.len() as u32).to_le_bytes(), MAGIC].concat())?;
        self.file.flush()
    }
}
