//! Threads for long computations. On tokio's own, they would make a busy worker miss heartbeats.

use std::num::NonZeroUsize;
use std::sync::Arc;

use dblsh_common::{Error, ErrorCode, Result};
use tokio::sync::{Semaphore, oneshot};

/// Jobs that may wait or run, for each thread.
const QUEUE_PER_THREAD: usize = 64;

pub(crate) struct Pool {
    threads: Arc<rayon::ThreadPool>,
    queue: Arc<Semaphore>,
}

impl Pool {
    pub(crate) fn new(name: &'static str, threads: Option<NonZeroUsize>) -> Result<Self> {
        let threads = rayon::ThreadPoolBuilder::new()
            .num_threads(threads.map_or(0, NonZeroUsize::get))
            .thread_name(move |index| format!("{name}-{index}"))
            // Without a handler rayon would abort the process. The job's caller gets an error.
            .panic_handler(move |_| tracing::error!("a {name} job panicked"))
            .build()
            .map_err(|cause| Error::internal(format!("cannot start threads: {cause}")))?;
        Ok(Self::on(Arc::new(threads)))
    }

    /// A pool with the same threads and a queue of its own.
    pub(crate) fn sharing_threads(&self) -> Self {
        Self::on(self.threads.clone())
    }

    /// Runs `job`, or refuses at once if the queue is full. A job whose caller has gone is skipped.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let full = |_| {
            Error::new(
                ErrorCode::ResourceExhausted,
                "the worker's queue is full; try again shortly",
            )
        };
        let place = self.queue.clone().try_acquire_owned().map_err(full)?;
        let (reply, replied) = oneshot::channel();
        self.threads.spawn_fifo(move || {
            let outcome = (!reply.is_closed()).then(job);
            drop(place);
            if let Some(outcome) = outcome {
                // The caller may have gone meanwhile.
                let _ = reply.send(outcome);
            }
        });
        replied.await.map_err(|_| Error::internal("the worker failed on this request"))?
    }

    fn on(threads: Arc<rayon::ThreadPool>) -> Self {
        let queue = Arc::new(Semaphore::new(QUEUE_PER_THREAD * threads.current_num_threads()));
        Self { threads, queue }
    }
}

/// Runs file work off tokio's threads.
pub(crate) async fn blocking<T: Send + 'static>(
    job: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(job).await.map_err(|cause| Error::internal(cause.to_string()))?
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_full_queue_refuses_and_then_recovers() {
        let pool = Pool::new("test", Some(NonZeroUsize::MIN)).unwrap();
        let gate = Arc::new(parking_lot::Mutex::new(()));
        let mut waiting = Vec::new();
        {
            let _closed = gate.lock();
            for _ in 0..QUEUE_PER_THREAD {
                let gate = gate.clone();
                let mut job = pool.run(move || Ok(size_of_val(&*gate.lock()))).boxed();
                assert!((&mut job).now_or_never().is_none());
                waiting.push(job);
            }
            let refusal = pool.run(|| Ok(())).now_or_never().unwrap().unwrap_err();
            assert_eq!(refusal.code(), ErrorCode::ResourceExhausted);
        }
        futures::future::try_join_all(waiting).await.unwrap();
        assert_eq!(pool.run(|| Ok(7)).await, Ok(7));
    }
}
