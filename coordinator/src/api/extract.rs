//! Reading an HTTP request, with every fault reported as JSON that names its place.

use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::header;
use axum::http::request::Parts;
use dblsh_common::{Error, ErrorCode, Result, limits};
use futures::StreamExt;
use memchr::{memchr_iter, memchr2_iter};
use serde::de::DeserializeOwned;

use super::meter;
use super::refusal::Refusal;
use crate::cluster::{Ticket, offload};

/// No string in a valid request is this long. A parser's error quotes a string whole, escaped.
const MAX_STRING_BYTES: usize = 2 * limits::MAX_FILTER_BYTES;
/// The characters kept at each end of a long error.
const QUOTED_CHARACTERS: usize = 300;
/// The shortest text of a value in an array: a digit and a comma.
const SHORTEST_VALUE_BYTES: usize = 2;

/// The collection named in the path.
pub(super) struct Name(pub(super) String);

impl<S: Send + Sync> FromRequestParts<S> for Name {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Refusal> {
        let name = Path::from_request_parts(parts, state)
            .await
            .map_err(|cause| Error::invalid(cause.body_text()))?;
        Ok(Self(name.0))
    }
}

/// A JSON body, whatever its content type says. Each value in its arrays takes `VALUE_BYTES` once parsed.
pub(super) struct Body<T, const VALUE_BYTES: usize = 4>(pub(super) T);

/// A body whose arrays hold ids, which are kept as they are spelled before they are read.
pub(super) type BodyOfIds<T> = Body<T, 18>;

impl<S: Sync, T: DeserializeOwned + Send + 'static, const VALUE_BYTES: usize> FromRequest<S>
    for Body<T, VALUE_BYTES>
{
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        let ticket = meter::ticket(request.extensions())?;
        let (bytes, charge) = read(request, &ticket).await?;
        let parsed = offload(bytes.len(), move || {
            let _until_parsed = charge;
            let values = memchr_iter(b',', &bytes).count();
            ticket.grow(bytes.len() + values * (VALUE_BYTES - SHORTEST_VALUE_BYTES))?;
            check_strings(&bytes)?;
            parse(&bytes)
        });
        Ok(Self(parsed.await?))
    }
}

pub(super) fn check_size(bytes: usize) -> Result<()> {
    match bytes {
        ..=limits::MAX_REQUEST_BYTES => Ok(()),
        _ => Err(Error::new(ErrorCode::TooLarge, "a request may have 64 MiB at most")),
    }
}

pub(super) fn broke_off(cause: axum::Error) -> Error {
    Error::unavailable(format!("the request broke off: {cause}"))
}

/// Charges the body as it arrives, so that a flood is refused before it is read.
async fn read(request: Request, ticket: &Ticket) -> Result<(Vec<u8>, Ticket)> {
    let claimed = request
        .headers()
        .get(header::CONTENT_LENGTH)
        .and_then(|length| length.to_str().ok()?.parse().ok());
    check_size(claimed.unwrap_or(0))?;
    let (mut chunks, mut bytes) = (request.into_body().into_data_stream(), Vec::new());
    let charge = ticket.take(0)?;
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(broke_off)?;
        check_size(bytes.len() + chunk.len())?;
        charge.grow(chunk.len())?;
        bytes.extend_from_slice(&chunk);
    }
    Ok((bytes, charge))
}

fn check_strings(json: &[u8]) -> Result<()> {
    if json.len() <= MAX_STRING_BYTES {
        return Ok(());
    }
    let (mut start, mut escaped) = (None, None);
    for at in memchr2_iter(b'"', b'\\', json) {
        match start {
            _ if escaped == Some(at) => {}
            _ if json[at] == b'\\' => escaped = Some(at + 1),
            None => start = Some(at),
            Some(start) if at - start > MAX_STRING_BYTES => {
                return Err(Error::invalid(format!(
                    "the body: the string at byte {start} has {} bytes; the limit is 64 KiB for a payload and 1 MiB for a filter",
                    at - start - 1
                )));
            }
            Some(_) => start = None,
        }
    }
    Ok(())
}

fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    serde_json::from_slice(bytes).map_err(|cause| {
        // Tracking the place is slow, so it is done only once there is a fault to place. The first
        // attempt has been freed by now.
        let placed = serde_path_to_error::deserialize::<_, T>(
            &mut serde_json::Deserializer::from_slice(bytes),
        )
        .err();
        let place = placed
            .map(|placed| placed.path().to_string())
            .filter(|place| !matches!(&place[..], "." | "?"));
        Error::invalid(shortened(format!("{}: {cause}", place.as_deref().unwrap_or("the body"))))
    })
}

fn shortened(message: String) -> String {
    let mut places = message.char_indices().map(|(place, _)| place);
    match (places.nth(QUOTED_CHARACTERS), places.nth_back(QUOTED_CHARACTERS)) {
        (Some(head), Some(tail)) => format!("{}...{}", &message[..head], &message[tail..]),
        _ => message,
    }
}
