//! A worker: it joins a cluster, holds the replicas that the catalog gives it, each an openraft
//! group over segments, and seals and merges them in the background.
//!
//! Its folder holds `assignments` (what the catalog last said), `replicas` (those that it has
//! opened), and `shards/<number>/` for each. No path comes from a collection's name.

mod compactor;
mod disk;
mod join;
mod ledger;
mod memory;
mod metrics;
mod policy;
mod pool;
mod probe;
mod readiness;
mod reading;
mod replica;
mod replicas;
mod reshape;
mod searching;
mod service;
mod shard;

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use dblsh_common::Result;
use dblsh_consensus::Host;
use futures::future::join_all;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use compactor::Compactor;
use disk::Disk;
pub use join::{join, join_in_zone};
use memory::Budgets;
use metrics::Counters;
use pool::Pool;
pub use pool::lending_this_thread;
use readiness::Readiness;
use replicas::Replicas;

/// The bytes that upserts leave free on a worker's disk, unless it is told otherwise.
pub const DEFAULT_DISK_RESERVE: u64 = 128 << 20;
/// Coordinators call four times a second, so a worker that none has called for this long may have
/// been taken for lost, and struck from the catalog.
const NEGLECT: Duration = Duration::from_secs(5);

/// What a worker may be told.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct WorkerOptions {
    /// As for [`Worker::start`].
    pub threads: Option<NonZeroUsize>,
    /// The bytes that upserts leave free on its disk.
    pub disk_reserve: u64,
    /// The bytes of memory that it has, if they are limited.
    pub memory: Option<u64>,
    /// The size up to which segments grow, in place of the one that follows from its memory. Tests
    /// set it to get regions from few rows.
    pub segment_bytes: Option<usize>,
}

impl Default for WorkerOptions {
    fn default() -> Self {
        Self {
            threads: None,
            disk_reserve: DEFAULT_DISK_RESERVE,
            memory: None,
            segment_bytes: None,
        }
    }
}

/// One worker. Serve it as a `WorkerService`, or call it directly.
pub struct Worker {
    host: Host,
    replicas: Arc<Replicas>,
    searches: Pool,
    counters: Counters,
    /// Told of each call from a coordinator that watches this worker.
    watched: Notify,
    readiness: Mutex<Readiness>,
    machine: OnceLock<String>,
    is_leaving: AtomicBool,
    stopping: CancellationToken,
    tasks: TaskTracker,
}

impl Worker {
    /// Starts to open the replicas in `folder`, which the caller has locked.
    ///
    /// Searching and sealing get `threads` threads each, by default one for each core, so that
    /// neither waits for the other. Asked for a single thread, they share it.
    pub fn start(host: Host, folder: &Path, threads: Option<NonZeroUsize>) -> Result<Arc<Self>> {
        Self::start_with(host, folder, WorkerOptions { threads, ..WorkerOptions::default() })
    }

    /// [`Self::start`] with more options.
    pub fn start_with(host: Host, folder: &Path, options: WorkerOptions) -> Result<Arc<Self>> {
        let WorkerOptions { threads, disk_reserve: reserve, memory, segment_bytes } = options;
        let mut budgets = Budgets::within(memory);
        budgets.segment =
            segment_bytes.map_or(budgets.segment, |bytes| bytes.clamp(1 << 16, budgets.segment));
        let searches = Pool::new("search", threads)?;
        let sealing = if threads == Some(NonZeroUsize::MIN) {
            searches.sharing_threads()
        } else {
            Pool::new("seal", threads)?
        };
        let replicas = Arc::new(Replicas::load(
            host.clone(),
            Disk { folder: folder.to_owned(), reserve },
            budgets,
        )?);
        let (stopping, tasks) = (CancellationToken::new(), TaskTracker::new());
        tasks.spawn(replicas.clone().follow_assignments(stopping.clone()));
        let counters = Counters::default();
        let compactor =
            Compactor { replicas: replicas.clone(), pool: sealing, counters: counters.clone() };
        tasks.spawn(compactor.run(stopping.clone()));
        tasks.close();
        let (watched, machine, is_leaving) = Default::default();
        Ok(Arc::new(Self {
            host,
            replicas,
            searches,
            counters,
            watched,
            readiness: Mutex::new(Readiness::new(rand::random::<u64>().max(1))),
            machine,
            is_leaving,
            stopping,
            tasks,
        }))
    }

    /// Whether the worker has joined its cluster and its replicas have caught up and can serve.
    pub fn is_ready(&self) -> bool {
        self.host.cluster_id().is_some() && self.replicas.can_serve()
    }

    /// Whether some replica has not been tried yet, or is still applying its log.
    pub fn is_opening(&self) -> bool {
        self.replicas.is_opening()
    }

    /// What it has to wait for before another worker may be taken away, if anything. Beyond
    /// [`Self::is_ready`], that is for its peers to reach it, and for its predecessor's replicas to be
    /// rebuilt. Ask several times a second.
    pub fn awaited(&self) -> Option<String> {
        let can_serve = self.is_ready();
        self.readiness.lock().awaited(can_serve, Instant::now())
    }

    /// Names the machine that it runs on, once. A shard's replicas are kept on different ones.
    pub fn set_machine(&self, machine: &str) {
        self.machine.get_or_init(|| machine.to_owned());
    }

    /// Returns when no coordinator has called for a while. The worker should then [`join`] again.
    pub async fn neglected(&self) {
        while tokio::time::timeout(NEGLECT, self.watched.notified()).await.is_ok() {}
    }

    /// Prepares to stop: tells coordinators to prefer other replicas, and gives up all leadership.
    pub async fn prepare_to_stop(&self) {
        self.is_leaving.store(true, Relaxed);
        let step_down = |replica: Arc<replica::Replica>| async move {
            if let Err(error) = replica.group.step_down().await {
                tracing::info!(group = %replica.group.id(), %error, "cannot hand over");
            }
        };
        join_all(self.replicas.open().into_iter().map(step_down)).await;
    }

    /// Ends the background work, after any segment that is being built. The host stops the groups.
    pub async fn shutdown(&self) {
        self.stopping.cancel();
        self.tasks.wait().await;
    }
}
