//! The one place where error codes meet gRPC's.

use dblsh_common::{Error, ErrorCode};
use tonic::metadata::MetadataValue;
use tonic::{Code, Response, Status};

/// Marks a status that dblsh wrote, as against one that the transport made up.
const MARK: &str = "dblsh-error";

const CODES: [(ErrorCode, Code); 12] = [
    (ErrorCode::InvalidArgument, Code::InvalidArgument),
    (ErrorCode::NotFound, Code::NotFound),
    (ErrorCode::AlreadyExists, Code::AlreadyExists),
    (ErrorCode::TooLarge, Code::OutOfRange),
    (ErrorCode::ResourceExhausted, Code::ResourceExhausted),
    (ErrorCode::Unavailable, Code::Unavailable),
    (ErrorCode::DeadlineExceeded, Code::DeadlineExceeded),
    (ErrorCode::FailedPrecondition, Code::FailedPrecondition),
    (ErrorCode::DataLoss, Code::DataLoss),
    (ErrorCode::Internal, Code::Internal),
    (ErrorCode::Unauthenticated, Code::Unauthenticated),
    (ErrorCode::PermissionDenied, Code::PermissionDenied),
];

/// An error as a gRPC status.
pub fn to_status(error: Error) -> Status {
    let code =
        CODES.iter().find(|codes| codes.0 == error.code()).map_or(Code::Internal, |codes| codes.1);
    let mut status = Status::new(code, error.message());
    status.metadata_mut().insert(MARK, MetadataValue::from_static("1"));
    status
}

/// What a gRPC method returns.
pub type Reply<T> = Result<Response<T>, Status>;

/// Turns a method's work into its reply.
pub async fn respond<T>(work: impl Future<Output = Result<T, Error>>) -> Reply<T> {
    work.await.map(Response::new).map_err(to_status)
}

/// Whether a dblsh server wrote the status.
pub fn is_from_dblsh(status: &Status) -> bool {
    status.metadata().contains_key(MARK)
}

/// A gRPC status as an error. A broken connection shows under many codes; all become `Unavailable`.
pub fn from_status(status: Status) -> Error {
    if is_from_dblsh(&status) || status.code() == Code::OutOfRange {
        let code = CODES.iter().find(|codes| codes.1 == status.code());
        return Error::new(code.map_or(ErrorCode::Internal, |codes| codes.0), status.message());
    }
    let mut cause: &dyn std::error::Error = &status;
    let mut words = status.message().to_owned();
    while let Some(deeper) = cause.source() {
        (cause, words) = (deeper, deeper.to_string());
    }
    if status.code() == Code::Unimplemented {
        words = "it does not offer this call; is it a worker, or another kind of server?".into();
    }
    Error::unavailable(words)
}
