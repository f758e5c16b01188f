//! The name by which one request is found in the logs of every node that it touches.

use std::fmt;

use tonic::metadata::AsciiMetadataValue;

tokio::task_local! {
    static CURRENT: RequestId;
}

/// A request's name. Calls that a task makes to other nodes carry the name of its scope.
#[derive(Clone, Debug)]
pub struct RequestId(pub(super) AsciiMetadataValue);

impl RequestId {
    /// The header that it travels in.
    pub const HEADER: &str = "x-request-id";

    /// Takes 1 to 64 of `A-Z a-z 0-9 . _ -`, which need no quoting in a log.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"._-".contains(byte);
        let is_plain = (1..=64).contains(&text.len()) && text.iter().all(plain);
        text.try_into().ok().filter(|_| is_plain).map(Self)
    }

    /// Runs `work` under this name.
    pub fn scope<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        CURRENT.scope(self.clone(), work)
    }

    /// [`Self::scope`] for one poll.
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        CURRENT.sync_scope(self.clone(), work)
    }

    pub(super) fn current() -> Option<Self> {
        CURRENT.try_with(Self::clone).ok()
    }
}

impl From<u64> for RequestId {
    fn from(number: u64) -> Self {
        Self(number.into())
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0.to_str().unwrap_or_default())
    }
}
