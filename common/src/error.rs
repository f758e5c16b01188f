//! One error type, whose small code decides what a caller may do about it.

use std::fmt::Display;
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The kind of a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorCode {
    /// The input is wrong, and sending it again will not help.
    InvalidArgument,
    /// The thing named does not exist.
    NotFound,
    /// The name is taken by something different.
    AlreadyExists,
    /// The request is past a size limit.
    TooLarge,
    /// A queue is full; a retry may succeed.
    ResourceExhausted,
    /// A node or a quorum is out of reach; a retry may succeed.
    Unavailable,
    /// The caller's deadline passed.
    DeadlineExceeded,
    /// The state of a folder or a node forbids the request.
    FailedPrecondition,
    /// Stored data is damaged.
    DataLoss,
    /// Anything else, such as a failing disk.
    Internal,
    /// The caller has shown no valid key.
    Unauthenticated,
    /// The caller's key does not allow this.
    PermissionDenied,
}

impl ErrorCode {
    /// The spelling used in JSON and in metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::InvalidArgument => "invalid_argument",
            Self::NotFound => "not_found",
            Self::AlreadyExists => "already_exists",
            Self::TooLarge => "too_large",
            Self::ResourceExhausted => "resource_exhausted",
            Self::Unavailable => "unavailable",
            Self::DeadlineExceeded => "deadline_exceeded",
            Self::FailedPrecondition => "failed_precondition",
            Self::DataLoss => "data_loss",
            Self::Internal => "internal",
            Self::Unauthenticated => "unauthenticated",
            Self::PermissionDenied => "permission_denied",
        }
    }
}

/// A failure, with a message that names its cause.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    code: ErrorCode,
    message: String,
}

impl Error {
    /// An error of the given kind.
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    /// An [`ErrorCode::InvalidArgument`].
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::InvalidArgument, message)
    }

    /// An [`ErrorCode::Unavailable`].
    pub fn unavailable(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::Unavailable, message)
    }

    /// An [`ErrorCode::DataLoss`].
    pub fn damaged(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::DataLoss, message)
    }

    /// An [`ErrorCode::Internal`].
    pub fn internal(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::Internal, message)
    }

    /// A failed operation on the file at `path`.
    pub fn io(path: &Path, cause: io::Error) -> Self {
        let missing = cause.kind() == io::ErrorKind::NotFound;
        let code = if missing { ErrorCode::NotFound } else { ErrorCode::Internal };
        Self::new(code, cause.to_string()).context(path.display())
    }

    /// Puts the place of the failure, such as a file, before the message.
    #[must_use]
    pub fn context(self, place: impl Display) -> Self {
        Self { code: self.code, message: format!("{place}: {}", self.message) }
    }

    /// The kind of failure.
    pub fn code(&self) -> ErrorCode {
        self.code
    }

    /// Whether the same request may succeed later.
    pub fn is_transient(&self) -> bool {
        matches!(self.code, ErrorCode::Unavailable | ErrorCode::ResourceExhausted)
    }

    /// The cause, in words.
    pub fn message(&self) -> &str {
        &self.message
    }
}

/// A row that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("row {row}: {cause}")]
pub struct RowError {
    /// The row's number, from 0.
    pub row: u64,
    /// What is wrong with it.
    pub cause: String,
}

impl RowError {
    /// Renumbers the row for a batch that follows `rows` earlier rows.
    #[must_use]
    pub fn after(self, rows: u64) -> Self {
        Self { row: self.row + rows, ..self }
    }
}

impl From<RowError> for Error {
    fn from(error: RowError) -> Self {
        Self::invalid(error.to_string())
    }
}
