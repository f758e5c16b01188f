//! Accepting connections within the limit on open files.

use std::fmt::Display;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// After a failure to accept. The connection is still queued, so trying again at once would spin.
const PAUSE: Duration = Duration::from_millis(50);
const WARN_EVERY: Duration = Duration::from_secs(60);

/// Raises the soft limit on open files to the hard one, and returns the limit.
pub(crate) fn raise_open_files_limit() -> u64 {
    rlimit::increase_nofile_limit(u64::MAX).unwrap_or_else(|error| {
        tracing::warn!(%error, "cannot raise the limit on open files");
        rlimit::Resource::NOFILE.get_soft().unwrap_or(u64::MAX)
    })
}

pub(super) struct Acceptor {
    /// A permit for each further connection.
    places: Arc<Semaphore>,
    warned: Option<Instant>,
}

impl Acceptor {
    /// Connections leave a quarter of `open_files` to logs and segments, which fail without them.
    pub(super) fn new(open_files: u64) -> Self {
        let places = (open_files - open_files / 4).min(Semaphore::MAX_PERMITS as u64);
        Self { places: Arc::new(Semaphore::new(places as usize)), warned: None }
    }

    /// The next connection, and its place, which is to be held for as long as it is open.
    pub(super) async fn next<T, F>(
        &mut self,
        mut accept: impl FnMut() -> F,
    ) -> (T, Option<OwnedSemaphorePermit>)
    where
        F: Future<Output = io::Result<T>>,
    {
        if self.places.available_permits() == 0 {
            self.warn("connections take three quarters of the limit on open files");
        }
        let place = self.places.clone().acquire_owned().await.ok();
        loop {
            match accept().await {
                Ok(connection) => return (connection, place),
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    self.warn(error);
                    tokio::time::sleep(PAUSE).await;
                }
            }
        }
    }

    fn warn(&mut self, cause: impl Display) {
        if self.warned.is_none_or(|warned| warned.elapsed() >= WARN_EVERY) {
            self.warned = Some(Instant::now());
            tracing::warn!(%cause, "new connections have to wait");
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::future::ready;
    use std::pin::pin;

    use futures::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_failure_to_accept_is_followed_by_a_pause() {
        let (mut acceptor, attempts) = (Acceptor::new(100), Cell::new(0));
        let mut next = pin!(acceptor.next(|| {
            attempts.set(attempts.get() + 1);
            ready(if attempts.get() < 3 { Err(io::Error::other("no files left")) } else { Ok(()) })
        }));
        assert!(next.as_mut().now_or_never().is_none());
        assert_eq!(attempts.get(), 1);
        drop(next.await);
        assert_eq!(attempts.get(), 3);
    }

    #[test]
    fn connections_leave_some_files_to_the_rest_of_the_node() {
        let mut acceptor = Acceptor::new(8);
        let mut next = || acceptor.next(|| ready(Ok(()))).now_or_never();
        let mut open: Vec<_> = std::iter::from_fn(&mut next).take(8).collect();
        assert_eq!(open.len(), 6);
        open.pop();
        assert!(next().is_some());
    }
}
