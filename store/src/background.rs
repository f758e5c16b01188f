//! The threads and connections that all blocking calls of a process share.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use dblsh_common::{Error, Result};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;

use crate::bucket::Bucket;
use crate::outage::Patience;

/// They sign, encrypt and copy, and otherwise wait.
const THREADS: usize = 2;

static RUNTIME: LazyLock<Result<Runtime>> = LazyLock::new(|| {
    let runtime =
        Builder::new_multi_thread().worker_threads(THREADS).thread_name("s3").enable_all().build();
    runtime.map_err(|cause| Error::internal(format!("cannot start threads: {cause}")))
});

/// Opens each bucket once, so that its credentials and connections serve all objects.
pub(crate) fn bucket(name: &str) -> Result<Arc<Bucket>> {
    static OPEN: Mutex<BTreeMap<String, Arc<Bucket>>> = Mutex::new(BTreeMap::new());
    let mut open = OPEN.lock();
    if let Some(bucket) = open.get(name) {
        return Ok(bucket.clone());
    }
    let bucket = Arc::new(Bucket::open(name, Patience::from_environment()?)?);
    open.insert(name.to_owned(), bucket.clone());
    Ok(bucket)
}

/// A transfer that goes on by itself, until it is done or dropped.
pub(crate) struct Task<T>(JoinHandle<Result<T>>);

impl<T: Send + 'static> Task<T> {
    pub(crate) fn start(work: impl Future<Output = Result<T>> + Send + 'static) -> Result<Self> {
        Ok(Self(RUNTIME.as_ref().map_err(Error::clone)?.spawn(work)))
    }

    /// Only parks the thread, so it does not matter whether that belongs to another runtime.
    pub(crate) fn wait(mut self) -> Result<T> {
        let outcome = futures::executor::block_on(&mut self.0);
        outcome.map_err(|cause| Error::internal(cause.to_string()))?
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}

pub(crate) fn run<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    Task::start(work)?.wait()
}
