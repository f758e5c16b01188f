//! Vectors with their ids as an Arrow IPC file: `id`, `vector` as a list of fixed size, and
//! perhaps `payload` as text.

use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use arrow_array::types::{Float16Type, Float32Type, Int8Type, UInt8Type};
use arrow_array::{
    ArrayRef, ArrowPrimitiveType, FixedSizeListArray, PrimitiveArray, RecordBatch, StringArray,
    UInt64Array,
};
use arrow_buffer::Buffer;
use arrow_ipc::writer::FileWriter;
use arrow_schema::{ArrowError, DataType, Field, Schema};
use dblsh_common::{Dtype, IdKind, Points};

use super::export::{Encoder, Layout};
use super::whole_file::{Handle, WholeFile};

pub(super) fn start(file: &WholeFile, layout: Layout) -> io::Result<Box<dyn Encoder>> {
    let id = if layout.ids == IdKind::Text { DataType::Utf8 } else { DataType::UInt64 };
    // Items that may be null make the type that other tools give such a list.
    let item = Field::new_list_field(values(layout.dtype, &[]).data_type().clone(), true);
    let item = Arc::new(item);
    let vector = DataType::FixedSizeList(item.clone(), layout.dim as i32);
    let mut fields = vec![Field::new("id", id, false), Field::new("vector", vector, false)];
    fields.extend(layout.has_payloads.then(|| Field::new("payload", DataType::Utf8, true)));
    let writer = FileWriter::try_new_buffered(file.handle()?, &Schema::new(fields));
    Ok(Box::new(Arrow {
        writer: writer.map_err(failure)?,
        item,
        has_payloads: layout.has_payloads,
    }))
}

struct Arrow {
    writer: FileWriter<BufWriter<Handle>>,
    item: Arc<Field>,
    has_payloads: bool,
}

fn values(dtype: Dtype, bytes: &[u8]) -> ArrayRef {
    fn typed<T: ArrowPrimitiveType>(bytes: &[u8]) -> ArrayRef {
        Arc::new(PrimitiveArray::<T>::new(Buffer::from_slice_ref(bytes).into(), None))
    }
    match dtype {
        Dtype::F32 => typed::<Float32Type>(bytes),
        Dtype::F16 => typed::<Float16Type>(bytes),
        Dtype::U8 => typed::<UInt8Type>(bytes),
        Dtype::I8 => typed::<Int8Type>(bytes),
    }
}

fn failure(cause: ArrowError) -> io::Error {
    match cause {
        ArrowError::IoError(_, cause) => cause,
        other => io::Error::other(other),
    }
}

impl Encoder for Arrow {
    fn write(
        &mut self,
        Points { ids, vectors, payloads, text_ids, .. }: &Points,
    ) -> io::Result<()> {
        let id: ArrayRef = match text_ids {
            Some(texts) => Arc::new(StringArray::from_iter_values(texts.iter())),
            None => Arc::new(UInt64Array::from_iter_values(ids.iter().map(|id| id.0))),
        };
        let values = values(vectors.dtype(), vectors.as_bytes());
        let lists =
            FixedSizeListArray::try_new(self.item.clone(), vectors.dim() as i32, values, None);
        let mut columns = vec![id, Arc::new(lists.map_err(failure)?)];
        if self.has_payloads {
            let texts: StringArray = (0..ids.len()).map(|row| payloads.get(row)).collect();
            columns.push(Arc::new(texts));
        }
        let batch = RecordBatch::try_new(self.writer.schema().clone(), columns);
        batch.and_then(|batch| self.writer.write(&batch)).map_err(failure)
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.writer.into_inner().map_err(failure)?.flush()
    }
}
