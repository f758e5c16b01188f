//! Hands each worker its assignments, and keeps what it reports.
//!
//! Every coordinator does this for itself, so none depends on the catalog's leader to know which
//! replicas are well.

mod verdict;

use std::collections::{HashMap, HashSet};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dblsh_common::{Error, NodeId, Result};
use dblsh_consensus::Lane;
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::worker_service_server::WorkerService;
use dblsh_proto::cluster::v1::{ReplicaReport, ShardSize, SyncRequest, SyncResponse, Target};
use dblsh_proto::from_status;
use dblsh_proto::v1::Usage;
use futures::StreamExt;
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use parking_lot::Mutex;
use tonic::Request;

use super::link::RemoteWorker;
use crate::catalog::{Catalog, CatalogGroup, Placement, Replica};

const SYNC_EVERY: Duration = Duration::from_millis(250);
/// For the first seconds of a worker that is waiting to turn ready.
const HURRIED: (Duration, Duration) = (Duration::from_millis(40), Duration::from_secs(2));
/// A worker that takes longer counts as down until it answers.
const SYNC_TIMEOUT: Duration = Duration::from_millis(1500);
/// For this long after a worker refused a call, the cluster counts as overloaded.
const OVERLOAD_MEMORY: Duration = Duration::from_secs(2);

pub(crate) struct Monitor {
    pub(super) catalog: Arc<CatalogGroup>,
    own_worker: Option<Arc<dyn WorkerService>>,
    workers: Mutex<HashMap<NodeId, WorkerState>>,
    /// By group.
    sizes: Mutex<HashMap<u64, ShardSize>>,
    last_refusal: Mutex<Option<Instant>>,
    /// The coordinators that answer and give verdicts.
    pub(super) judges: Mutex<Vec<NodeId>>,
}

#[derive(Default)]
struct WorkerState {
    /// Why the last call failed, if it did.
    trouble: Option<Error>,
    /// Since when it has been up, or down; `None` until it has been asked.
    since: Option<Instant>,
    /// When the last call that it answered was made.
    asked: Option<Instant>,
    /// Its answer to that, less the replicas.
    said: SyncResponse,
    replicas: HashMap<u64, ReplicaReport>,
    /// This coordinator's calls to it that have not returned.
    calls: Arc<()>,
}

impl WorkerState {
    fn has_answered(&self) -> bool {
        self.trouble.is_none() && self.asked.is_some()
    }
}

/// How one replica was when last heard of.
pub(super) struct Health {
    pub(super) worker_is_up: bool,
    pub(super) report: ReplicaReport,
    /// Hold a clone for the length of a call; the count of clones is the worker's load.
    pub(super) calls: Arc<()>,
}

impl Monitor {
    pub(super) fn new(
        catalog: Arc<CatalogGroup>,
        own_worker: Option<Arc<dyn WorkerService>>,
    ) -> Self {
        Self {
            catalog,
            own_worker,
            workers: Mutex::default(),
            sizes: Mutex::default(),
            last_refusal: Mutex::default(),
            judges: Mutex::default(),
        }
    }

    pub(super) async fn run(&self) -> Infallible {
        let (mut changes, mut watched) = (self.catalog.changes(), HashSet::new());
        let mut watches = FuturesUnordered::new();
        loop {
            let catalog = changes.borrow_and_update().clone();
            watches.extend(
                catalog
                    .workers
                    .keys()
                    .filter(|&&worker| watched.insert(worker))
                    .map(|&worker| self.watch(worker)),
            );
            let groups: HashSet<u64> = catalog.shards().map(|(.., shard)| shard.group).collect();
            self.sizes.lock().retain(|group, _| groups.contains(group));
            tokio::select! {
                _ = changes.changed() => {}
                Some(forgotten) = watches.next() => drop(watched.remove(&forgotten)),
            }
        }
    }

    /// Brings all workers up to `catalog`, and their reports up to now.
    pub(super) async fn sync_all(&self, catalog: &Catalog) {
        join_all(catalog.workers.keys().map(|&worker| self.sync(catalog, worker))).await;
    }

    /// A worker that has not been asked yet counts as up.
    pub(super) fn is_up(&self, worker: NodeId) -> bool {
        self.workers.lock().get(&worker).is_none_or(|state| state.trouble.is_none())
    }

    /// Whether a worker is up, and for how long that has been so, if it has been asked.
    pub(super) fn presence(&self, worker: NodeId) -> Option<(bool, Duration)> {
        let workers = self.workers.lock();
        let state = workers.get(&worker)?;
        Some((state.trouble.is_none(), state.since?.elapsed()))
    }

    pub(super) fn is_full(&self, worker: NodeId) -> bool {
        self.workers.lock().get(&worker).is_some_and(|state| state.said.disk_is_full)
    }

    pub(super) fn most_replicas(&self, worker: NodeId) -> Option<u32> {
        self.workers.lock().get(&worker).map(|it| it.said.most_replicas).filter(|&most| most > 0)
    }

    pub(super) fn usage(&self, worker: NodeId) -> Option<Usage> {
        self.workers.lock().get(&worker).filter(|it| it.has_answered())?.said.usage
    }

    /// Empty unless it has said.
    pub(super) fn machine(&self, worker: NodeId) -> String {
        self.workers.lock().get(&worker).map(|it| it.said.machine.clone()).unwrap_or_default()
    }

    /// The workers that answered last time.
    pub(super) fn reached(&self) -> Vec<NodeId> {
        let workers = self.workers.lock();
        workers.iter().filter(|(_, state)| state.has_answered()).map(|(&id, _)| id).collect()
    }

    /// The coordinators that those workers have heard from lately.
    pub(super) fn coordinators_heard(&self) -> Vec<NodeId> {
        let workers = self.workers.lock();
        let up = workers.values().filter(|state| state.has_answered());
        up.flat_map(|state| &state.said.coordinators).copied().map(NodeId).collect()
    }

    /// The replicas of `group` that workers which are up say that they hold, whatever the catalog says.
    pub(super) fn reported(&self, group: u64) -> Vec<Replica> {
        let workers = self.workers.lock();
        let up = workers.iter().filter(|(_, state)| state.trouble.is_none());
        up.filter_map(|(&worker, state)| {
            Some(Replica { worker, folder: state.replicas.get(&group)?.folder })
        })
        .collect()
    }

    /// Whether a worker is up, and has said that it reads `format`.
    pub(super) fn reads(&self, worker: NodeId, format: SegmentFormat) -> bool {
        let reads = |it: &WorkerState| {
            it.trouble.is_none() && SegmentFormat::read_by(it.said.format) >= format
        };
        self.workers.lock().get(&worker).is_some_and(reads)
    }

    /// Whether a worker that is up still has replicas, as far as it has said.
    pub(super) fn reports_replicas(&self, worker: NodeId) -> bool {
        self.workers
            .lock()
            .get(&worker)
            .is_some_and(|it| it.trouble.is_none() && !it.replicas.is_empty())
    }

    pub(super) fn note_refusal(&self) {
        *self.last_refusal.lock() = Some(Instant::now());
    }

    pub(super) fn is_overloaded(&self) -> bool {
        self.last_refusal.lock().is_some_and(|last| last.elapsed() < OVERLOAD_MEMORY)
    }

    pub(super) fn health(&self, Replica { worker, folder }: Replica, group: u64) -> Health {
        let mut workers = self.workers.lock();
        let state = workers.entry(worker).or_default();
        let unreported = || ReplicaReport {
            problem: "it has not reported yet".into(),
            ..ReplicaReport::default()
        };
        // A report may be of an earlier replica of the shard on this worker.
        let report = state.replicas.get(&group).filter(|report| report.folder == folder);
        let mut report = report.cloned().unwrap_or_else(unreported);
        if let Some(trouble) = &state.trouble {
            (report.problem, report.is_leader) = (format!("its worker is down: {trouble}"), false);
        }
        Health { worker_is_up: state.trouble.is_none(), report, calls: state.calls.clone() }
    }

    /// The worker that leads a shard in the latest term heard of, if one does, and that term.
    pub(super) fn leader(&self, placement: &Placement) -> (Option<NodeId>, u64) {
        let claims = placement.holders().map(|replica| {
            let report = self.health(replica, placement.group).report;
            (report.term, report.is_leader.then_some(replica.worker))
        });
        claims.max().map_or((None, 0), |(term, leader)| (leader, term))
    }

    /// A shard's size, as last heard.
    pub(super) fn size(&self, group: u64) -> ShardSize {
        self.sizes.lock().get(&group).copied().unwrap_or_default()
    }

    /// Takes note of a shard's size, unless a later one is known.
    pub(super) fn note_size(&self, group: u64, size: Option<ShardSize>) {
        let mut sizes = self.sizes.lock();
        let known = sizes.entry(group).or_default();
        *known = size.filter(|size| size.writes >= known.writes).unwrap_or(*known);
    }

    pub(super) fn address(&self, worker: NodeId) -> String {
        self.catalog.cached().address(worker).to_owned()
    }

    /// The way to a worker, and the target that a call about `group` has to name.
    pub(super) fn link(
        &self,
        worker: NodeId,
        group: u64,
        lane: Lane,
    ) -> Result<(Arc<dyn WorkerService>, Option<Target>)> {
        let host = &self.catalog.host;
        let link = match &self.own_worker {
            Some(own) if worker == host.node_id() => own.clone(),
            _ => Arc::new(RemoteWorker::new(host.channels().get(&self.address(worker), lane)?)),
        };
        Ok((
            link,
            Some(Target {
                cluster: host.cluster_id().map_or(0, |cluster| cluster.0),
                node: worker.0,
                group,
            }),
        ))
    }

    /// Returns the worker once it has left the catalog.
    async fn watch(&self, worker: NodeId) -> NodeId {
        while let Some(catalog) =
            Some(self.catalog.cached()).filter(|it| it.workers.contains_key(&worker))
        {
            self.sync(&catalog, worker).await;
            let is_hurried = self.workers.lock().get(&worker).is_some_and(|it| {
                (it.asked.is_none() || it.said.wants_verdict)
                    && it.since.is_some_and(|since| since.elapsed() < HURRIED.1)
            });
            tokio::time::sleep(if is_hurried { HURRIED.0 } else { SYNC_EVERY }).await;
        }
        self.workers.lock().remove(&worker);
        worker
    }

    async fn sync(&self, catalog: &Catalog, worker: NodeId) {
        let behind = !catalog.is_unreconciled()
            && self
                .workers
                .lock()
                .get(&worker)
                .is_none_or(|state| state.said.version < catalog.version);
        let (asked, channels) = (Instant::now(), self.catalog.host.channels());
        let call = async {
            let (link, target) = self.link(worker, 0, Lane::Control)?;
            let request = SyncRequest {
                target,
                assignments: behind.then(|| catalog.assignments(worker)),
                locations: channels.locations(),
                verdict: Some(self.verdict(catalog, worker)),
            };
            link.sync(Request::new(request))
                .await
                .map(tonic::Response::into_inner)
                .map_err(from_status)
        };
        let reply = tokio::time::timeout(SYNC_TIMEOUT, call)
            .await
            .unwrap_or_else(|_| Err(Error::unavailable("it does not answer")));
        let mut workers = self.workers.lock();
        let (state, address) = (workers.entry(worker).or_default(), catalog.address(worker));
        match (&state.trouble, &reply) {
            (None, Err(error)) => tracing::warn!(address, %error, "a worker is down"),
            (Some(_), Ok(_)) => tracing::info!(address, "a worker is up"),
            _ => {}
        }
        let has_restarted = reply.as_ref().is_ok_and(|it| it.run != state.said.run);
        if state.since.is_none() || state.trouble.is_none() != reply.is_ok() || has_restarted {
            state.since = Some(Instant::now());
        }
        state.trouble = reply.as_ref().err().cloned();
        if let Ok(mut reply) = reply {
            for report in reply.replicas.iter().filter(|report| report.is_leader) {
                self.note_size(report.group, report.size);
            }
            channels.learn(std::mem::take(&mut reply.locations));
            state.replicas = reply.replicas.drain(..).map(|it| (it.group, it)).collect();
            (state.said, state.asked) = (reply, Some(asked));
        }
    }
}
