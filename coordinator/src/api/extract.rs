//! Reading an HTTP request, with every fault reported as JSON that names its place.

use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::header;
use axum::http::request::Parts;
use dblsh_common::{Error, ErrorCode, Result, limits};
use dblsh_proto::from_status;
use futures::StreamExt;
use serde::de::DeserializeOwned;

use super::refusal::Refusal;
use crate::cluster::offload;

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

/// A JSON body, whatever its content type says.
pub(super) struct Body<T>(pub(super) T);

impl<S: Sync, T: DeserializeOwned + Send + 'static> FromRequest<S> for Body<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        let bytes = read(request).await?;
        Ok(Self(offload(bytes.len(), move || parse(&bytes)).await?))
    }
}

async fn read(request: Request) -> Result<Vec<u8>> {
    let check = |bytes: usize| match bytes {
        ..=limits::MAX_REQUEST_BYTES => Ok(()),
        _ => Err(Error::new(ErrorCode::TooLarge, "a request may have 64 MiB at most")),
    };
    let claimed = request
        .headers()
        .get(header::CONTENT_LENGTH)
        .and_then(|length| length.to_str().ok()?.parse().ok());
    check(claimed.unwrap_or(0))?;
    let (mut chunks, mut bytes) = (request.into_body().into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.next().await {
        bytes.extend_from_slice(
            &chunk.map_err(|cause| from_status(tonic::Status::from_error(cause.into())))?,
        );
        check(bytes.len())?;
    }
    Ok(bytes)
}

fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    serde_json::from_slice(bytes).map_err(|cause| {
        // Tracking the place is slow, so it is done only once there is a fault to place.
        let placed = serde_path_to_error::deserialize::<_, T>(
            &mut serde_json::Deserializer::from_slice(bytes),
        )
        .err();
        let place = placed
            .map(|placed| placed.path().to_string())
            .filter(|place| !matches!(&place[..], "." | "?"));
        Error::invalid(cause.to_string()).context(place.as_deref().unwrap_or("the body"))
    })
}
