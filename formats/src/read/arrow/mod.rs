//! Arrow IPC files (Feather version 2) and streams.
//!
//! A record batch can be as large as its file, and the reader of `arrow-ipc` loads one whole. So
//! that crate decodes only the metadata, and the buffers are streamed here.

mod arrays;
mod buffers;
mod dictionaries;
mod extent;
mod messages;
mod parts;
mod views;

use arrow_schema::{DataType, FieldRef};
use dblsh_common::{Error, Result};

use super::guard::unreadable;
use super::input::Input;
use super::options::ReadOptions;
use super::region::Region;
use super::source::Opened;
use super::table::columnar::{self, Groups, Schema, Shape, Slices, StoredColumn};
use dictionaries::Dictionaries;
use extent::Extent;
use messages::{Content, Footer, Message, RecordBatch};

const FORMAT: &str = "Arrow";
const MAGIC: &[u8; 6] = b"ARROW1";

pub(super) fn open(mut input: Input, options: &ReadOptions) -> Result<Opened> {
    let mut dictionaries = Dictionaries::default();
    let (schema, rows, container) = match input.header_field()? {
        [b'A', b'R', b'R', b'O'] => open_file(input.into_region()?, &mut dictionaries)?,
        start => {
            let not_arrow = || Error::invalid("it does not start as an Arrow file or stream does");
            let first = messages::read(start, &mut input);
            let first =
                first.map_err(|error| if start == [0xff; 4] { error } else { not_arrow() })?;
            let Some(Message { content: Content::Schema(schema), .. }) = first else {
                return Err(not_arrow());
            };
            (schema, None, Container::Stream(input))
        }
    };
    let (mut columns, mut fields, mut extent) = (Vec::new(), Vec::new(), Extent::default());
    for field in schema.fields() {
        columns.push(StoredColumn {
            name: field.name().clone(),
            shape: Shape::of(field, &mut Shape::of_arrow_leaf),
            is_encoded: matches!(
                field.data_type(),
                DataType::Dictionary(..) | DataType::RunEndEncoded(..)
            ),
        });
        fields.push((field.clone(), extent));
        extent.add(field.data_type());
    }
    let pandas = schema.metadata.get("pandas").cloned();
    let batches = Batches { container, fields, dictionaries, present: None };
    columnar::open(Box::new(batches), &Schema { columns, rows, pandas }, options)
}

/// `file` lacks the first four bytes, which told it from a stream.
fn open_file(
    file: Region,
    dictionaries: &mut Dictionaries,
) -> Result<(arrow_schema::Schema, Option<u64>, Container)> {
    let Some(end) = file.len().checked_sub(10).filter(|_| file.ends_with(MAGIC)) else {
        return Err(Error::invalid("cut off: the footer, which lists the rows, is missing"));
    };
    let length = file.bytes(end, 4)?.first_chunk().map_or(0, |&field| u32::from_le_bytes(field));
    let length = messages::checked_length(length)?;
    let footer = file.slice(0, end)?.bytes(end.saturating_sub(length as u64), length)?;
    let Footer { schema, dictionaries: places, batches: offsets } = messages::footer(&footer)?;
    for offset in places {
        let Some((Content::Dictionary(batch), body)) = message_at(&file, offset)? else {
            return Err(unreadable(FORMAT, &"the footer points to no dictionary"));
        };
        dictionaries.add(batch, body);
    }
    let (mut rows, mut lengths) = (0u64, Vec::new());
    for &offset in &offsets {
        let batch =
            batch_at(&file, offset).map_err(|error| error.context(format_args!("row {rows}")))?;
        rows = rows.saturating_add(batch.0.rows);
        lengths.push(batch.0.rows);
    }
    Ok((schema, Some(rows), Container::File { file, offsets: offsets.into_iter(), lengths }))
}

/// A message and its body, by its offset from the file's first byte.
fn message_at(file: &Region, offset: u64) -> Result<Option<(Content, Region)>> {
    let rest = file.up_to(offset.saturating_sub(4), u64::MAX)?;
    let mut input = Input::sequential(Box::new(rest.clone()), Some(rest.len()));
    let Some(Message { content, body_bytes }) = messages::read(input.header_field()?, &mut input)?
    else {
        return Ok(None);
    };
    Ok(Some((content, rest.slice(rest.len() - input.remaining().unwrap_or(0), body_bytes)?)))
}

fn batch_at(file: &Region, offset: u64) -> Result<(RecordBatch, Region)> {
    match message_at(file, offset)? {
        Some((Content::Batch(batch), body)) => Ok((batch, body)),
        _ => Err(unreadable(FORMAT, &"the footer points to no record batch")),
    }
}

fn next_in_stream(
    input: &mut Input,
    dictionaries: &mut Dictionaries,
) -> Result<Option<(RecordBatch, Region)>> {
    loop {
        let mut start = Vec::new();
        input.read_up_to(4, &mut start)?;
        // The end marker is optional, and a writer that is never closed leaves it out.
        if start.is_empty() {
            return Ok(None);
        }
        let start = start.first_chunk().ok_or_else(|| Error::invalid("cut off in the metadata"))?;
        let Some(Message { content, body_bytes }) = messages::read(*start, input)? else {
            return match input.skip_rest()? {
                0 => Ok(None),
                extra => Err(Error::invalid(format!("{extra} trailing bytes follow the stream"))),
            };
        };
        let body = input.take_region(body_bytes)?.slice(0, body_bytes)?;
        match content {
            Content::Batch(batch) => return Ok(Some((batch, body))),
            Content::Dictionary(batch) => dictionaries.add(batch, body),
            Content::Schema(_) => return Err(unreadable(FORMAT, &"it has a second schema")),
        }
    }
}

enum Container {
    File { file: Region, offsets: std::vec::IntoIter<u64>, lengths: Vec<u64> },
    Stream(Input),
}

struct Batches {
    container: Container,
    /// Each with what the fields before it take up.
    fields: Vec<(FieldRef, Extent)>,
    dictionaries: Dictionaries,
    present: Option<(RecordBatch, Region)>,
}

impl Groups for Batches {
    fn advance(&mut self) -> Result<Option<u64>> {
        self.present = None;
        self.present = match &mut self.container {
            Container::File { file, offsets, .. } => {
                offsets.next().map(|at| batch_at(file, at)).transpose()?
            }
            Container::Stream(input) => next_in_stream(input, &mut self.dictionaries)?,
        };
        Ok(self.present.as_ref().map(|(batch, _)| batch.rows))
    }

    fn lengths(&self) -> Option<Vec<u64>> {
        match &self.container {
            Container::File { lengths, .. } => Some(lengths.clone()),
            Container::Stream(_) => None,
        }
    }

    fn slices(&mut self, column: usize) -> Result<Slices> {
        let (batch, body) =
            self.present.as_ref().ok_or_else(|| Error::internal("no record batch"))?;
        let (field, start) = &self.fields[column];
        let (array, bytes) = parts::open(field, *start, batch, body, &mut self.dictionaries)?;
        Ok(array.into_slices(bytes))
    }
}
