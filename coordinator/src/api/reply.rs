//! Writes a JSON reply that may be large, and charges for it as it grows.

use std::convert::Infallible;
use std::io::{self, Write};
use std::sync::Arc;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use dblsh_common::{Error, Result};
use futures::stream;
use serde::Serialize;

use super::refusal::Refusal;
use crate::cluster::{Ticket, offload};

/// A reply is kept in pieces of this size, so that it is never copied as it grows.
const PIECE_BYTES: usize = 256 << 10;

/// `bytes` is about the size of what is in `reply`. If that is much, it is written off tokio's threads.
pub(super) async fn large(
    ticket: Arc<Ticket>,
    bytes: usize,
    reply: impl Serialize + Send + 'static,
) -> Result<Response, Refusal> {
    Ok(offload(bytes, move || encode(&ticket, &reply)).await?)
}

fn encode(ticket: &Ticket, reply: &impl Serialize) -> Result<Response> {
    let mut pieces = Pieces { ticket, full: Vec::new(), last: Vec::with_capacity(1024) };
    serde_json::to_writer(&mut pieces, reply).map_err(|cause| {
        io::Error::from(cause).downcast().unwrap_or_else(|cause| Error::internal(cause.to_string()))
    })?;
    let Pieces { mut full, last, .. } = pieces;
    let kind = [(header::CONTENT_TYPE, "application/json")];
    if full.is_empty() {
        return Ok((kind, last).into_response());
    }
    full.push(last);
    let length = [(header::CONTENT_LENGTH, full.iter().map(Vec::len).sum::<usize>())];
    let body = Body::from_stream(stream::iter(full.into_iter().map(Ok::<_, Infallible>)));
    Ok((kind, length, body).into_response())
}

struct Pieces<'a> {
    ticket: &'a Ticket,
    full: Vec<Vec<u8>>,
    last: Vec<u8>,
}

impl Write for Pieces<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.last.len() + bytes.len() > PIECE_BYTES {
            self.ticket.grow(PIECE_BYTES).map_err(io::Error::other)?;
            self.full.push(std::mem::replace(&mut self.last, Vec::with_capacity(PIECE_BYTES)));
        }
        self.last.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
