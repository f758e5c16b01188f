//! How a command ends when it does not finish, and the exit code of each way.

use dblsh_common::Error;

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

    pub(crate) fn report(self) -> u8 {
        let (error, code) = match self {
            Self::Usage(error) => (error, 2),
            Self::Failed(error) => (error, 1),
            Self::OutputClosed => return 0,
        };
        note(format_args!("error: {error}"));
        code
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}
