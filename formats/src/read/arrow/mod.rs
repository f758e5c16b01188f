//! Arrow IPC files (Feather version 2) and streams.
//!
//! A record batch can be as large as its file, so its buffers are streamed and never loaded.

mod cells;
mod messages;
mod schema;

use dblsh_common::{Error, Result};

use super::guard::unreadable;
use super::input::Input;
use super::options::ReadOptions;
use super::region::Region;
use super::source::Opened;
use super::table::columnar::{self, Cells, Groups};
use messages::{Content, Message, RecordBatch};
use schema::Field;

const FORMAT: &str = "Arrow";
const MAGIC: &[u8; 6] = b"ARROW1";

pub(super) fn open(mut input: Input, options: &ReadOptions) -> Result<Opened> {
    let (fields, rows, container) = match input.header_field()? {
        [b'A', b'R', b'R', b'O'] => open_file(input.into_region()?)?,
        start => {
            let not_arrow = || Error::invalid("it does not start as an Arrow file or stream does");
            let first = messages::read(start, &mut input);
            let first =
                first.map_err(|error| if start == [0xff; 4] { error } else { not_arrow() })?;
            let Some(Message { content: Content::Schema(fields), .. }) = first else {
                return Err(not_arrow());
            };
            (fields, None, Container::Stream(input))
        }
    };
    let columns = fields.iter().map(|field| field.column.clone()).collect();
    columnar::open(Box::new(Batches { container, fields, present: None }), columns, rows, options)
}

/// `file` lacks the first four bytes, which told it from a stream.
fn open_file(file: Region) -> Result<(Vec<Field>, Option<u64>, Container)> {
    let Some(end) = file.len().checked_sub(10).filter(|_| file.ends_with(MAGIC)) else {
        return Err(Error::invalid("cut off: the footer, which lists the rows, is missing"));
    };
    let length = file.bytes(end, 4)?.first_chunk().map_or(0, |&field| u32::from_le_bytes(field));
    let length = messages::checked_length(length)?;
    let footer = file.slice(0, end)?.bytes(end.saturating_sub(length as u64), length)?;
    let (fields, offsets) = messages::footer(&footer)?;
    let mut rows = 0u64;
    for &offset in &offsets {
        let batch =
            batch_at(&file, offset).map_err(|error| error.context(format_args!("row {rows}")))?;
        rows = rows.saturating_add(batch.0.rows);
    }
    Ok((fields, Some(rows), Container::File { file, offsets: offsets.into_iter() }))
}

/// A record batch and its body, by its offset from the file's first byte.
fn batch_at(file: &Region, offset: u64) -> Result<(RecordBatch, Region)> {
    let rest = file.up_to(offset.saturating_sub(4), u64::MAX)?;
    let mut input = Input::sequential(Box::new(rest.clone()), Some(rest.len()));
    match messages::read(input.header_field()?, &mut input)? {
        Some(Message { content: Content::Batch(batch), body_bytes }) => {
            Ok((batch, rest.slice(rest.len() - input.remaining().unwrap_or(0), body_bytes)?))
        }
        _ => Err(unreadable(FORMAT, &"the footer points to no record batch")),
    }
}

fn next_in_stream(input: &mut Input) -> Result<Option<(RecordBatch, Region)>> {
    loop {
        input.leave_region()?;
        let mut start = Vec::new();
        input.read_up_to(4, &mut start)?;
        let start = start.first_chunk();
        let start =
            start.ok_or_else(|| Error::invalid("cut off: the stream lacks its end marker"))?;
        let Some(Message { content, body_bytes }) = messages::read(*start, input)? else {
            return match input.skip_rest()? {
                0 => Ok(None),
                extra => Err(Error::invalid(format!("{extra} trailing bytes follow the stream"))),
            };
        };
        let body = input.take_region(body_bytes)?.slice(0, body_bytes)?;
        match content {
            Content::Batch(batch) => return Ok(Some((batch, body))),
            Content::Dictionary => {}
            Content::Schema(_) => return Err(unreadable(FORMAT, &"it has a second schema")),
        }
    }
}

enum Container {
    File { file: Region, offsets: std::vec::IntoIter<u64> },
    Stream(Input),
}

struct Batches {
    container: Container,
    fields: Vec<Field>,
    present: Option<(RecordBatch, Region)>,
}

impl Groups for Batches {
    fn advance(&mut self) -> Result<Option<u64>> {
        self.present = None;
        self.present = match &mut self.container {
            Container::File { file, offsets } => {
                offsets.next().map(|at| batch_at(file, at)).transpose()?
            }
            Container::Stream(input) => next_in_stream(input)?,
        };
        Ok(self.present.as_ref().map(|(batch, _)| batch.rows))
    }

    fn cells(&mut self, column: usize) -> Result<Box<dyn Cells>> {
        let (batch, body) =
            self.present.as_ref().ok_or_else(|| Error::internal("no record batch"))?;
        cells::open(&self.fields[column], batch, body)
    }
}
