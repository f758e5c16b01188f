//! What a gRPC request comes with beside its messages, and reading its fields within its memory.

use std::sync::Arc;
use std::time::Duration;

use dblsh_common::{Error, Filter, Ids, Result, Selector};
use dblsh_proto::{TIMEOUT_HEADER, read_filter, read_ids, read_timeout, to_status};
use futures::{Stream, stream};
use prost::Message;
use tokio::time::Instant;
use tonic::{Request, Status, Streaming};

use super::meter;
use crate::cluster::{Deadline, Ticket};

#[derive(Clone)]
pub(super) struct Call {
    pub(super) ticket: Arc<Ticket>,
    pub(super) deadline: Deadline,
}

impl Call {
    pub(super) fn open<T>(request: Request<T>) -> Result<(Self, T), Status> {
        let ticket = meter::ticket(request.extensions()).map_err(to_status)?;
        Ok((Self { ticket, deadline: deadline(&request) }, request.into_inner()))
    }

    pub(super) fn filter(&self, json: &str) -> Result<Option<Filter>> {
        self.ticket.grow_for_filter(json)?;
        read_filter(json)
    }

    pub(super) fn ids(&self, numbers: Vec<u64>, texts: Vec<String>) -> Result<Ids> {
        self.ticket.grow_for_ids(numbers.len() + texts.len())?;
        self.ticket.grow(2 * texts.iter().map(String::len).sum::<usize>())?;
        read_ids(numbers, texts)
    }

    pub(super) fn selector(
        &self,
        numbers: Vec<u64>,
        texts: Vec<String>,
        filter: &str,
    ) -> Result<Selector> {
        match (self.ids(numbers, texts)?, self.filter(filter)?) {
            (ids, None) => Ok(Selector::Ids(ids)),
            (ids, Some(filter)) if ids.is_empty() => Ok(Selector::Filter(filter)),
            _ => Err(Error::invalid("give ids or a filter, not both")),
        }
    }

    /// Charges for a reply's encoding, which tonic holds until the client has read it.
    pub(super) fn reply<T: Message>(&self, reply: T) -> Result<T> {
        self.ticket.grow(reply.encoded_len()).map(|()| reply)
    }

    /// A stream's messages. Asking for the next says that the last is done with, and frees its charge.
    pub(super) fn one_by_one<T: Send + 'static>(
        &self,
        messages: Streaming<T>,
    ) -> impl Stream<Item = Result<T, Status>> + use<T> {
        stream::try_unfold((messages, self.ticket.clone()), |(mut messages, ticket)| async move {
            ticket.reset();
            Ok(messages.message().await?.map(|message| (message, (messages, ticket))))
        })
    }
}

/// A little before the caller's deadline, so that the reply can still say which shard was late.
fn deadline<T>(request: &Request<T>) -> Deadline {
    let timeout = read_timeout(request.metadata().get(TIMEOUT_HEADER)?.as_bytes())?;
    Instant::now().checked_add(timeout - (timeout / 5).min(Duration::from_secs(1)))
}
