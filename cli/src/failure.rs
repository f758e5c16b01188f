//! How a command ends when it does not finish, and the exit code of each way.

use dblsh_common::{Error, ErrorCode};

use crate::output::note;

pub(crate) type Outcome<T = ()> = Result<T, Failure>;

pub(crate) enum Failure {
    /// The command line is wrong.
    Usage(Error),
    /// The job could not be done.
    Failed(Error),
    /// Whoever read standard output stopped, as `head` does. That is their choice, not a fault.
    OutputClosed,
}

impl Failure {
    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::Usage(Error::invalid(message))
    }

    pub(crate) fn report(self, permanent_code: u8) -> u8 {
        let (error, code) = match self {
            Self::Usage(error) => (error, 2),
            Self::Failed(error) if is_permanent(&error) => (error, permanent_code),
            Self::Failed(error) => (error, 1),
            Self::OutputClosed => return 0,
        };
        note(format_args!("error: {error}"));
        code
    }
}

fn is_permanent(error: &Error) -> bool {
    use ErrorCode::{
        AlreadyExists, InvalidArgument, NotFound, PermissionDenied, TooLarge, Unauthenticated,
    };
    [InvalidArgument, NotFound, AlreadyExists, TooLarge, Unauthenticated, PermissionDenied]
        .contains(&error.code())
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}
