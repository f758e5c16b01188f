//! The one place where error codes meet HTTP's.

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use dblsh_common::{Error, ErrorCode};

use super::json::{Cause, Failure};

pub(super) fn is_grpc(request: &Request) -> bool {
    let kind = request.headers().get(header::CONTENT_TYPE);
    kind.is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"))
}

/// An error as the reply to `request`, in the protocol that it came in.
pub fn refuse(request: &Request, error: Error) -> Response {
    if is_grpc(request) {
        dblsh_proto::to_status(error).into_http()
    } else {
        Refusal(error).into_response()
    }
}

/// An error as an HTTP reply.
pub(super) struct Refusal(pub(super) Error);

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let (code, status) = (
            self.0.code().name(),
            match self.0.code() {
                ErrorCode::InvalidArgument => StatusCode::BAD_REQUEST,
                ErrorCode::Unauthenticated => StatusCode::UNAUTHORIZED,
                ErrorCode::PermissionDenied => StatusCode::FORBIDDEN,
                ErrorCode::NotFound => StatusCode::NOT_FOUND,
                ErrorCode::AlreadyExists | ErrorCode::FailedPrecondition => StatusCode::CONFLICT,
                ErrorCode::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
                ErrorCode::ResourceExhausted => StatusCode::TOO_MANY_REQUESTS,
                ErrorCode::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
                ErrorCode::DeadlineExceeded => StatusCode::GATEWAY_TIMEOUT,
                _ => StatusCode::INTERNAL_SERVER_ERROR,
            },
        );
        let retry = self.0.is_transient().then_some([(header::RETRY_AFTER, "1")]);
        let failure = Failure { error: Cause { code, message: self.0.message().to_owned() } };
        // The extension is for the metrics.
        (status, retry, Extension(self.0), Json(failure)).into_response()
    }
}
