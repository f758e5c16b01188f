//! What the parts of one replica share in order to stop: its tasks, and the reason if it failed.

use std::io;
use std::sync::{Arc, OnceLock};

use dblsh_common::{Error, Result};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

#[derive(Clone, Default)]
pub(crate) struct Lifecycle {
    /// Everything that may still touch the folder.
    pub(crate) tasks: TaskTracker,
    /// Cancelled on shutdown and on failure.
    pub(crate) stopping: CancellationToken,
    failure: Arc<OnceLock<Error>>,
}

impl Lifecycle {
    /// Runs `work` off tokio's threads. Shutdown waits for it, even if the caller stops waiting.
    pub(crate) async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        // The task is counted before this check, so a shutdown either waits for it or refuses it.
        let _counted = self.tasks.token();
        if self.stopping.is_cancelled() {
            return Err(self.stop_reason());
        }
        let outcome = self.tasks.spawn_blocking(work).await;
        outcome.map_err(|cause| Error::internal(cause.to_string()))?
    }

    /// Runs `work` until it ends or the replica stops.
    pub(crate) async fn until_stopped<T, E: From<Error>>(
        &self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let outcome = self.stopping.run_until_cancelled(work).await;
        outcome.unwrap_or_else(|| Err(self.stop_reason().into()))
    }

    /// Stops the replica for good. The first error is kept here, as openraft keeps only its text.
    pub(crate) fn fail(&self, error: Error) -> io::Error {
        if !self.stopping.is_cancelled() && self.failure.set(error.clone()).is_ok() {
            tracing::error!(%error, "a replica has failed");
            self.stopping.cancel();
        }
        io::Error::other(error)
    }

    pub(crate) fn failure(&self) -> Option<Error> {
        self.failure.get().cloned()
    }

    /// The answer to a request that a stopped replica cannot serve. Another replica may.
    pub(crate) fn stop_reason(&self) -> Error {
        Error::unavailable(match self.failure.get() {
            Some(failure) => format!("this replica has failed: {failure}"),
            None => "this replica has stopped".into(),
        })
    }
}
