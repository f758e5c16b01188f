//! A data folder that is open in this process, and the calls on it.

use std::num::NonZeroUsize;
use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, Result};
use dblsh_node::OpenFolder;
use futures::future::{BoxFuture, FutureExt, Shared};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use tokio::runtime::Runtime;
use tokio::task::AbortHandle;
use tokio::time::timeout;

use crate::failure::{failure, panicked};

/// How long a wait goes without seeing to Python's signals.
const SPELL: Duration = Duration::from_millis(100);
/// For the Raft groups and the audits. Searching and sealing have threads of their own.
const THREADS: usize = 2;

/// What the process that opened the folder has.
struct Open {
    folder: OpenFolder,
    runtime: Arc<Runtime>,
}

#[pyclass(frozen)]
pub(crate) struct Folder {
    /// Until it is dropped.
    open: Option<Open>,
    process: u32,
}

impl Drop for Folder {
    /// The child of a `fork` would wait for threads that it does not have, and unlock its parent's folder.
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(self.open.take());
        }
    }
}

#[pymethods]
impl Folder {
    #[new]
    fn new(py: Python<'_>, path: PathBuf, threads: Option<NonZeroUsize>) -> PyResult<Self> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(THREADS).thread_name("dblsh").enable_all().build();
        let runtime = runtime
            .map_err(|cause| failure(Error::internal(format!("cannot start threads: {cause}"))))?;
        let folder = wait(py, &runtime, OpenFolder::open(&path, threads))?;
        Ok(Self {
            open: Some(Open { folder, runtime: Arc::new(runtime) }),
            process: std::process::id(),
        })
    }

    /// Makes a call on this thread, within so many seconds.
    fn call<'py>(
        &self,
        py: Python<'py>,
        path: &str,
        request: PyBackedBytes,
        seconds: Option<f64>,
    ) -> PyResult<Vec<Bound<'py, PyBytes>>> {
        let open = self.own()?;
        let call = within(seconds, open.folder.call(path, &request));
        wait(py, &open.runtime, call).map(|replies| to_python(py, &replies))
    }

    /// Starts a call on the folder's threads.
    fn start(&self, path: String, request: &[u8], seconds: Option<f64>) -> PyResult<Sent> {
        let open = self.own()?;
        let (folder, request) = (open.folder.clone(), request.to_vec());
        let task =
            open.runtime.spawn(async move { within(seconds, folder.call(&path, &request)).await });
        let task_end = |cause: tokio::task::JoinError| {
            Err(cause.try_into_panic().map_or(Error::unavailable("cancelled"), |it| panicked(&*it)))
        };
        Ok(Sent {
            task: task.abort_handle(),
            replies: task.map(move |outcome| outcome.unwrap_or_else(task_end)).boxed().shared(),
            runtime: open.runtime.clone(),
        })
    }

    /// Returns once the folder is unlocked. It does nothing in the child of a `fork`.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        let Ok(open) = self.own() else { return Ok(()) };
        py.detach(|| open.runtime.block_on(open.folder.close())).map_err(failure)
    }
}

impl Folder {
    fn own(&self) -> PyResult<&Open> {
        if let Some(open) = self.open.as_ref().filter(|_| self.process == std::process::id()) {
            return Ok(open);
        }
        let message = "the folder was opened before this process was forked; to share it among \
                       processes, run `dblsh serve` on it";
        Err(failure(Error::new(ErrorCode::FailedPrecondition, message)))
    }
}

/// A call that runs by itself.
#[pyclass(frozen)]
struct Sent {
    replies: Shared<BoxFuture<'static, Result<Vec<Bytes>>>>,
    task: AbortHandle,
    runtime: Arc<Runtime>,
}

#[pymethods]
impl Sent {
    fn replies<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyBytes>>> {
        wait(py, &self.runtime, self.replies.clone()).map(|replies| to_python(py, &replies))
    }

    fn done(&self) -> bool {
        self.task.is_finished()
    }

    fn cancel(&self) {
        self.task.abort();
    }
}

/// Drives `work` without the GIL. Ctrl-C drops it.
fn wait<T: Send>(
    py: Python<'_>,
    runtime: &Runtime,
    work: impl Future<Output = Result<T>> + Send,
) -> PyResult<T> {
    let mut work = pin!(AssertUnwindSafe(work).catch_unwind());
    loop {
        match py.detach(|| runtime.block_on(async { timeout(SPELL, &mut work).await })) {
            Ok(outcome) => {
                return outcome.unwrap_or_else(|it| Err(panicked(&*it))).map_err(failure);
            }
            Err(_) => py.check_signals()?,
        }
    }
}

async fn within<T>(seconds: Option<f64>, call: impl Future<Output = Result<T>>) -> Result<T> {
    let Some(seconds) = seconds else { return call.await };
    let late = |_| Err(Error::new(ErrorCode::DeadlineExceeded, "the timeout has passed"));
    timeout(Duration::try_from_secs_f64(seconds).unwrap_or_default(), call)
        .await
        .unwrap_or_else(late)
}

fn to_python<'py>(py: Python<'py>, replies: &[Bytes]) -> Vec<Bound<'py, PyBytes>> {
    replies.iter().map(|reply| PyBytes::new(py, reply)).collect()
}
