//! Threads for long computations. On tokio's own, they would make a busy worker miss heartbeats.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dblsh_common::{Error, ErrorCode, Result};
use parking_lot::Mutex;
use tokio::sync::oneshot;

/// Jobs that may wait or run, for each thread: however long they take, and however short.
const QUEUE_PER_THREAD: std::ops::RangeInclusive<usize> = 3..=64;
/// Between those bounds, a job is refused if it could expect to wait this long.
const LONGEST_WAIT: Duration = Duration::from_millis(500);

tokio::task_local! {
    static LENT: ();
}

/// Marks `call` as one whose thread belongs to its caller, who has nothing else to do. A single
/// query is then answered right there, since waking another thread takes as long as the search.
pub fn lending_this_thread<F: Future>(call: F) -> impl Future<Output = F::Output> {
    LENT.scope((), call)
}

pub(crate) fn is_thread_lent() -> bool {
    LENT.try_with(|()| ()).is_ok()
}

pub(crate) struct Pool {
    threads: Arc<rayon::ThreadPool>,
    queue: Arc<Mutex<Queue>>,
}

#[derive(Default)]
struct Queue {
    /// Those that wait or run.
    jobs: usize,
    /// A running mean.
    job_time: Duration,
}

/// One job's place in the queue.
struct Place(Arc<Mutex<Queue>>);

impl Drop for Place {
    fn drop(&mut self) {
        self.0.lock().jobs -= 1;
    }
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

    /// The jobs that wait or run.
    pub(crate) fn jobs(&self) -> usize {
        self.queue.lock().jobs
    }

    /// Runs `job`, or refuses at once if the queue is full. A job whose caller has gone is skipped.
    ///
    /// There is always room for `burst` jobs, so that a request to many shards is not its own overload.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        burst: usize,
        job: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (place, span) = (self.enter(burst)?, tracing::Span::current());
        let (reply, replied) = oneshot::channel();
        self.threads.spawn_fifo(move || {
            let start = Instant::now();
            let outcome = (!reply.is_closed()).then(|| span.in_scope(job));
            if outcome.is_some() {
                let mut queue = place.0.lock();
                queue.job_time = (7 * queue.job_time + start.elapsed().min(LONGEST_WAIT)) / 8;
            }
            drop(place);
            if let Some(outcome) = outcome {
                // The caller may have gone meanwhile.
                let _ = reply.send(outcome);
            }
        });
        replied.await.map_err(|_| Error::internal("the worker failed on this request"))?
    }

    fn enter(&self, burst: usize) -> Result<Place> {
        let mut queue = self.queue.lock();
        let per_thread = LONGEST_WAIT.div_duration_f64(queue.job_time) as usize;
        let per_thread = per_thread.clamp(*QUEUE_PER_THREAD.start(), *QUEUE_PER_THREAD.end());
        if queue.jobs >= burst.max(per_thread * self.threads.current_num_threads()) {
            let message = "the worker's queue is full; try again shortly";
            return Err(Error::new(ErrorCode::ResourceExhausted, message));
        }
        queue.jobs += 1;
        Ok(Place(self.queue.clone()))
    }

    fn on(threads: Arc<rayon::ThreadPool>) -> Self {
        Self { threads, queue: Arc::default() }
    }
}

/// Runs file work off tokio's threads.
pub(crate) async fn blocking<T: Send + 'static>(
    job: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    off_tokio(job).await?
}

/// [`blocking`] for work that cannot fail, but may wait for a lock.
pub(crate) async fn off_tokio<T: Send + 'static>(
    job: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(job).await.map_err(|cause| Error::internal(cause.to_string()))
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
            for _ in 0..*QUEUE_PER_THREAD.end() {
                let gate = gate.clone();
                let mut job = pool.run(0, move || Ok(size_of_val(&*gate.lock()))).boxed();
                assert!((&mut job).now_or_never().is_none());
                waiting.push(job);
            }
            let refusal = pool.run(0, || Ok(())).now_or_never().unwrap().unwrap_err();
            assert_eq!(refusal.code(), ErrorCode::ResourceExhausted);
        }
        futures::future::try_join_all(waiting).await.unwrap();
        assert_eq!(pool.run(0, || Ok(7)).await, Ok(7));
    }

    #[test]
    fn long_jobs_get_a_short_queue_but_a_burst_always_fits() {
        let pool = Pool::new("test", Some(NonZeroUsize::MIN)).unwrap();
        pool.queue.lock().job_time = LONGEST_WAIT / 5;
        let places =
            |burst| std::iter::from_fn(|| pool.enter(burst).ok()).collect::<Vec<_>>().len();
        assert_eq!([places(0), places(100)], [5, 100]);
    }
}
