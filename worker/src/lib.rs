//! A worker: it joins a cluster, holds the replicas that the catalog gives it, each an openraft
//! group over segments, and seals and merges them in the background.
//!
//! Its folder holds `assignments` (what the catalog last said), `replicas` (the groups that it has
//! opened), and `shards/<group>/` for each. No path comes from a collection's name.

mod compactor;
mod join;
mod ledger;
mod policy;
mod pool;
mod replica;
mod replicas;
mod service;
mod shard;

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;

use dblsh_common::Result;
use dblsh_consensus::Host;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use join::join;
use pool::Pool;
use replicas::Replicas;

/// One worker. Serve it as a `WorkerService`, or call it directly.
pub struct Worker {
    host: Host,
    replicas: Arc<Replicas>,
    searches: Pool,
    stopping: CancellationToken,
    tasks: TaskTracker,
}

impl Worker {
    /// Starts to open the replicas in `folder`, which the caller has locked.
    ///
    /// Searching and sealing get `threads` threads each, by default one for each core, so that
    /// neither waits for the other. Asked for a single thread, they share it.
    pub fn start(host: Host, folder: &Path, threads: Option<NonZeroUsize>) -> Result<Arc<Self>> {
        let searches = Pool::new("search", threads)?;
        let sealing = if threads == Some(NonZeroUsize::MIN) {
            searches.sharing_threads()
        } else {
            Pool::new("seal", threads)?
        };
        let replicas = Arc::new(Replicas::load(host.clone(), folder)?);
        let (stopping, tasks) = (CancellationToken::new(), TaskTracker::new());
        tasks.spawn(replicas.clone().follow_assignments(stopping.clone()));
        tasks.spawn(compactor::run(replicas.clone(), sealing, stopping.clone()));
        tasks.close();
        Ok(Arc::new(Self { host, replicas, searches, stopping, tasks }))
    }

    /// Whether the worker has joined its cluster and tried to open all its replicas.
    pub fn is_ready(&self) -> bool {
        self.host.cluster_id().is_some() && self.replicas.all_tried()
    }

    /// Ends the background work, after any segment that is being built. The host stops the groups.
    pub async fn shutdown(&self) {
        self.stopping.cancel();
        self.tasks.wait().await;
    }
}
