//! Charges the messages of a gRPC request: for their bytes as they arrive, so that a flood is refused
//! before it is read, and for what they will take once decoded, before tonic decodes them.

use std::sync::Arc;

use axum::body::{Body, BodyDataStream, Bytes};
use dblsh_common::{Error, Result};
use dblsh_proto::{Framing, to_status};
use futures::{StreamExt, stream};
use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};

use super::Grant;
use super::extract::{broke_off, check_size};
use crate::cluster::{Ticket, offload};

/// The number of the field that names a collection or a node, in every request.
const NAME: u32 = 1;
/// No name is this long, and errors quote names.
const MAX_NAME_BYTES: usize = 1024;
/// The numbers of `UpsertRequest.points` and `Points.payloads`.
const POINTS: u32 = 2;
const PAYLOADS: u32 = 3;
/// The numbers of all other lists of strings, in requests and in `Points`: text ids and fields' names.
const LISTS: [u32; 3] = [15, 16, 17];
/// The number of `SearchRequest.per_query`, and those of its packed lists of small numbers.
const PER_QUERY: u32 = 18;
const COUNTS: [u32; 2] = [1, 2];
/// What a decoded string takes beyond its text. On the wire, that is two bytes.
const STRING_BYTES: usize = 48;

/// The same body, in whole messages that have been charged to `ticket`, and that name only
/// collections of the `grant`.
pub(super) fn charged(
    body: Body,
    ticket: Arc<Ticket>,
    is_upsert: bool,
    grant: Option<Grant>,
) -> Body {
    let (chunks, unread, framing) = (body.into_data_stream(), Bytes::new(), Framing::default());
    let messages = Messages { chunks, unread, framing, ticket, is_upsert, grant };
    Body::from_stream(stream::try_unfold(messages, |mut messages| async move {
        let message = messages.next().await.map_err(to_status)?;
        Ok::<_, tonic::Status>(message.map(|message| (message, messages)))
    }))
}

struct Messages {
    chunks: BodyDataStream,
    /// What is left of the last chunk.
    unread: Bytes,
    framing: Framing,
    ticket: Arc<Ticket>,
    is_upsert: bool,
    grant: Option<Grant>,
}

impl Messages {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        let charge = self.ticket.take(0)?;
        let Some(message) = self.read(&charge).await? else { return Ok(None) };
        let (whole, is_upsert, grant) = (message.clone(), self.is_upsert, self.grant.clone());
        let examine = move || {
            let mut names = values(whole.get(Framing::HEADER_BYTES..).unwrap_or_default(), NAME);
            grant.map_or(Ok(()), |grant| names.try_for_each(|name| grant.check(name)))?;
            growth(&whole, is_upsert)
        };
        // It passes over most bytes without reading them.
        charge.grow(offload(message.len() / 16, examine).await?)?;
        self.ticket.absorb(charge);
        Ok(Some(message))
    }

    /// A message with its header, or as much of one as the body has.
    async fn read(&mut self, charge: &Ticket) -> Result<Option<Bytes>> {
        let mut message = Vec::new();
        loop {
            while self.unread.is_empty() {
                let Some(chunk) = self.chunks.next().await else {
                    return Ok((!message.is_empty()).then(|| message.into()));
                };
                self.unread = chunk.map_err(broke_off)?;
            }
            let part = self.unread.split_to(self.framing.advance(&self.unread));
            charge.grow(part.len())?;
            if let Some(length) = self.framing.length() {
                check_size(length)?;
                message.reserve_exact(Framing::HEADER_BYTES + length - message.len());
            }
            if self.framing.is_between_messages() && message.is_empty() {
                return Ok(Some(part));
            }
            message.extend_from_slice(&part);
            if self.framing.is_between_messages() {
                return Ok(Some(message.into()));
            }
        }
    }
}

/// How much more than its size a message takes once decoded.
fn growth(message: &[u8], is_upsert: bool) -> Result<usize> {
    let encoded = message.get(Framing::HEADER_BYTES..).unwrap_or_default();
    if let Some(name) = values(encoded, NAME).find(|name| name.len() > MAX_NAME_BYTES) {
        return Err(Error::invalid(format!("a name cannot have {} bytes", name.len())));
    }
    let listed =
        |message: &[u8]| LISTS.iter().map(|&list| values(message, list).count()).sum::<usize>();
    let of_points = |points: &[u8]| values(points, PAYLOADS).count() + listed(points);
    let points = values(encoded, POINTS).filter(|_| is_upsert);
    let conditions = || values(encoded, PER_QUERY);
    let counts =
        conditions().flat_map(|own| COUNTS.iter().flat_map(move |&list| values(own, list)));
    let strings =
        listed(encoded) + points.map(of_points).chain(conditions().map(listed)).sum::<usize>();
    Ok(strings * STRING_BYTES + counts.map(size_of_val).sum::<usize>() * size_of::<u32>())
}

/// The values of a field of strings or messages, up to the first fault, where decoding will stop too.
fn values(mut message: &[u8], field: u32) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        while !message.is_empty() {
            let (number, kind) = decode_key(&mut message).ok()?;
            if (number, kind) == (field, WireType::LengthDelimited) {
                let length = usize::try_from(decode_varint(&mut message).ok()?).ok()?;
                return message.split_off(..length);
            }
            skip_field(kind, number, &mut message, DecodeContext::default()).ok()?;
        }
        None
    })
}

#[cfg(test)]
mod tests {
    use dblsh_proto::v1::*;
    use prost::Message;

    use super::*;

    #[test]
    fn the_field_numbers_are_those_of_the_proto() {
        let points = Points { ids: vec![3], payloads: vec!["{}".into(); 2], ..Points::default() };
        let request =
            UpsertRequest { collection: "c".into(), points: Some(points), ..Default::default() };
        let encoded = request.encode_to_vec();
        assert_eq!(Vec::from_iter(values(&encoded, NAME)), [b"c"]);
        let payloads = values(&encoded, POINTS).flat_map(|points| values(points, PAYLOADS));
        assert_eq!(Vec::from_iter(payloads), [b"{}"; 2]);
    }

    #[test]
    fn every_list_of_strings_is_charged() {
        let (two, header) = (|| vec![String::new(); 2], [0; Framing::HEADER_BYTES]);
        let points = Some(Points { text_ids: two(), ..Points::default() });
        for (encoded, is_upsert) in [
            (UpsertRequest { points, ..Default::default() }.encode_to_vec(), true),
            (GetRequest { text_ids: two(), ..Default::default() }.encode_to_vec(), false),
            (DeleteRequest { text_ids: two(), ..Default::default() }.encode_to_vec(), false),
            (UpdateRequest { text_ids: two(), ..Default::default() }.encode_to_vec(), false),
            (UpdateRequest { unset: two(), ..Default::default() }.encode_to_vec(), false),
            (SearchRequest { payload_fields: two(), ..Default::default() }.encode_to_vec(), false),
        ] {
            assert_eq!(growth(&[&header[..], &encoded].concat(), is_upsert), Ok(2 * STRING_BYTES));
        }
    }
}
