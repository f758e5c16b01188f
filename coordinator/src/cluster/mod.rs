//! A coordinator of a cluster. Its operations, one kind a file, know nothing of gRPC or HTTP.

mod admission;
mod aliases;
mod assurance;
mod audit;
mod calibrator;
mod collections;
mod drain;
mod healer;
mod link;
mod metrics;
mod monitor;
mod origin;
mod outline;
mod points;
mod problems;
mod purge;
mod readiness;
mod reconcile;
mod recover;
mod replica_set;
mod resize;
mod restoring;
mod scan;
mod search;
mod snapshot;
mod status;
mod survey;
mod throttle;
mod traffic;
mod update;
mod upgrade;
mod writes;

use std::convert::Infallible;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use dblsh_common::{Error, ErrorCode, Result};
use dblsh_consensus::{ClusterId, Host, MAX_MESSAGE_BYTES};
use dblsh_proto::cluster::v1::catalog_service_server::CatalogServiceServer;
use dblsh_proto::cluster::v1::worker_service_server::WorkerService;
use parking_lot::Mutex;
use tokio::time::Instant;
use tonic::service::Routes;

use crate::catalog::{CatalogGroup, Collection, Peers};
pub(crate) use admission::{Admission, Ticket};
use audit::Auditor;
use calibrator::Calibrator;
use monitor::Monitor;
pub(crate) use origin::Origin;
use replica_set::ReplicaSet;
pub(crate) use resize::Wanted;
pub(crate) use search::{Asked, DEFAULT_TUNING_K, Found, Search};
use throttle::Throttle;
use traffic::Traffic;

/// How long a worker may be down before its replicas are rebuilt elsewhere, unless told otherwise.
pub const DEFAULT_REPLACE_AFTER: Duration = Duration::from_secs(300);

/// When the caller stops waiting, if it said.
pub(crate) type Deadline = Option<Instant>;

/// What a coordinator is started with.
pub struct CoordinatorConfig {
    /// Its data folder, which the caller has locked.
    pub folder: PathBuf,
    /// The host:port at which others reach it.
    pub address: String,
    /// The addresses of all coordinators, its own included.
    pub peers: Vec<String>,
    /// A worker of the same node, which is then called without the network.
    pub worker: Option<Arc<dyn WorkerService>>,
}

/// What a coordinator may be told besides.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct CoordinatorOptions {
    /// How long a worker may be down before its replicas are rebuilt elsewhere.
    pub replace_after: Duration,
    /// The bytes of memory that it has, if they are limited.
    pub memory: Option<u64>,
}

impl Default for CoordinatorOptions {
    fn default() -> Self {
        Self { replace_after: DEFAULT_REPLACE_AFTER, memory: None }
    }
}

/// One coordinator. Serve its [`routes`](Self::routes), and then [`run`](Self::run) it.
pub struct Coordinator {
    catalog: Arc<CatalogGroup>,
    monitor: Arc<Monitor>,
    calibrator: Calibrator,
    auditor: Auditor,
    pub(crate) admission: Admission,
    throttle: Throttle,
    pub(crate) traffic: Traffic,
    replace_after: Duration,
    /// Held from placing a collection until the catalog has it, so that no two count on the same room.
    creating: tokio::sync::Mutex<()>,
    /// The coordinators that answered last time.
    peers_up: Mutex<Peers>,
    /// What it is waiting for since it started. Once that is nothing, it stays so.
    awaited: Mutex<Option<&'static str>>,
}

impl Coordinator {
    /// Opens the catalog, if the folder holds one.
    pub async fn open(host: Host, config: CoordinatorConfig) -> Result<Arc<Self>> {
        Self::open_with(host, config, CoordinatorOptions::default()).await
    }

    /// [`Self::open`] with options.
    pub async fn open_with(
        host: Host,
        config: CoordinatorConfig,
        options: CoordinatorOptions,
    ) -> Result<Arc<Self>> {
        let catalog =
            Arc::new(CatalogGroup::load(host, &config.folder, config.address, config.peers).await?);
        let monitor = Arc::new(Monitor::new(catalog.clone(), config.worker));
        let calibrator = Calibrator::new(monitor.clone());
        let auditor = Auditor::new(monitor.clone());
        Ok(Arc::new(Self {
            catalog,
            monitor,
            calibrator,
            auditor,
            admission: Admission::within(options.memory),
            throttle: Throttle::default(),
            traffic: Traffic::default(),
            replace_after: options.replace_after,
            creating: tokio::sync::Mutex::default(),
            peers_up: Mutex::default(),
            awaited: Mutex::new(Some("its place in the catalog's group")),
        }))
    }

    /// The public API, as gRPC and HTTP, and the calls of other nodes.
    pub fn routes(self: &Arc<Self>) -> axum::Router {
        let internal = CatalogServiceServer::from_arc(self.catalog.clone())
            .max_decoding_message_size(MAX_MESSAGE_BYTES);
        Routes::from(crate::api::routes(self)).add_service(internal).into_axum_router()
    }

    /// The addresses of the other coordinators, or else of the other workers that hold replicas.
    pub async fn other_nodes(&self) -> Result<Vec<String>> {
        let mut nodes = Vec::from_iter(
            self.catalog.group()?.status().voters.into_iter().map(|it| (it.id, it.address)),
        );
        if nodes.len() == 1 {
            let catalog = self.catalog.fresh().await?;
            let holding = catalog.workers.iter().filter(|(id, _)| catalog.holds_any(**id));
            nodes.extend(holding.map(|(&id, worker)| (id, worker.address.clone())));
        }
        Ok(nodes
            .into_iter()
            .filter(|it| it.0 != self.catalog.host.node_id())
            .map(|it| it.1)
            .collect())
    }

    /// Enters the worker of the same node in the catalog, without the network.
    pub async fn enter_own_worker(&self, zone: &str) -> Result<ClusterId> {
        self.catalog.enter_own(zone).await
    }

    /// Gives up the lead of the catalog, if it has that.
    pub async fn prepare_to_stop(&self) {
        if let Ok(group) = self.catalog.group()
            && let Err(error) = group.step_down().await
        {
            tracing::info!(%error, "cannot hand the catalog over");
        }
    }

    /// Founds or rejoins the cluster, and then watches over it until this future is dropped. It ends
    /// by itself only if the coordinator cannot go on.
    pub async fn run(&self) -> Result<Infallible> {
        self.catalog.found().await?;
        tokio::select! {
            never = self.monitor.run() => Ok(never),
            never = self.auditor.run() => Ok(never),
            never = self.heal() => Ok(never),
            never = self.carry_resizes_on() => Ok(never),
            failure = self.watch_peers() => failure,
        }
    }

    /// Runs `work` on a collection as this coordinator knows it, without asking the catalog's leader.
    /// Only if that knowledge turns out to be old is it renewed, and the work done again.
    async fn on_collection<T, F>(
        &self,
        operation: &'static str,
        name: &str,
        deadline: Deadline,
        work: impl Fn(Arc<Collection>, Vec<ReplicaSet>) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let attempt = |collection: Arc<Collection>| {
            work(collection.clone(), ReplicaSet::all(&self.monitor, &collection, deadline))
        };
        let admit = |collection: Arc<Collection>| match operation {
            "upsert" | "delete" | "update" => Ok(collection),
            _ => self.check_whole(&collection).map(|()| collection),
        };
        let attempts = async {
            if let Ok(collection) = self.catalog.cached().collection(name).and_then(admit) {
                match attempt(collection).await {
                    Err(error)
                        if matches!(
                            error.code(),
                            ErrorCode::NotFound | ErrorCode::InvalidArgument
                        ) => {}
                    outcome => return outcome,
                }
            }
            loop {
                let collection = admit(self.look_up(name).await?)?;
                let (id, shards) = (collection.id, collection.shards.len());
                match attempt(collection).await {
                    Err(error) if error.code() == ErrorCode::NotFound => {
                        // A resize or an alias may have switched over meanwhile.
                        let now = self.catalog.freshest().await?.collection(name);
                        if !now.is_ok_and(|now| (now.id, now.shards.len()) != (id, shards)) {
                            return Err(Error::unavailable(error.message()));
                        }
                    }
                    outcome => return outcome,
                }
            }
        };
        let (start, outcome) = (Instant::now(), attempts.await);
        self.traffic.record(operation, start.elapsed(), outcome.as_ref().err());
        outcome
    }
}

/// Runs work whose time grows with `bytes`: in place if it is little, else off tokio's threads.
pub(crate) async fn offload<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    if bytes < 1 << 16 {
        return work();
    }
    tokio::task::spawn_blocking(work).await.map_err(|cause| Error::internal(cause.to_string()))?
}
