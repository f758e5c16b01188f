//! One server: its folder, its port, and the coordinator or worker behind them.

use std::convert::Infallible;
use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use dblsh_common::{Error, ErrorCode, Result};
use dblsh_consensus::{Channels, Host, MAX_MESSAGE_BYTES};
use dblsh_coordinator::{Coordinator, CoordinatorConfig, CoordinatorOptions};
use dblsh_proto::cluster::v1::worker_service_server::WorkerServiceServer;
use dblsh_worker::{Worker, WorkerOptions};
use futures::future::join_all;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tonic::service::Routes;

use crate::folder::DataFolder;
use crate::guard::{self, Guard};
use crate::health::Health;
use crate::server::{self, Server};
use crate::{NodeConfig, Role, container, metrics, requests, tls};

/// How long a node that is asked to stop tries to hand its leaderships over.
const HANDOVER_TIME: Duration = Duration::from_secs(2);
/// How long it then waits for requests in flight. Kubernetes allows 30 s in all by default.
const FINISHING_TIME: Duration = Duration::from_secs(20);
/// How long open connections get to end once the node's groups have stopped.
const CLOSING_TIME: Duration = Duration::from_secs(1);

/// A server that has its folder and its port, and is ready to [`run`](Self::run).
pub struct Node {
    folder: DataFolder,
    address: String,
    zone: String,
    /// The coordinators: a coordinator's peers, or those that a worker joins through.
    coordinators: Vec<String>,
    host: Host,
    coordinator: Option<Arc<Coordinator>>,
    worker: Option<Arc<Worker>>,
    health: Health,
    in_flight: TaskTracker,
    server: Option<(TcpListener, Server)>,
}

impl Node {
    /// Locks the data folder, takes the port, and opens what is stored.
    pub async fn open(config: NodeConfig) -> Result<Self> {
        config.check()?;
        let open_files = server::raise_open_files_limit();
        let (accept_tls, call_tls) = tls::load(&config.security)?.unzip();
        let folder = DataFolder::open(&config.data, &config.role)?;
        let cannot_listen = |cause| {
            Error::new(
                ErrorCode::FailedPrecondition,
                format!("cannot listen on {}: {cause}", config.listen),
            )
        };
        let listener = TcpListener::bind(&config.listen).await.map_err(cannot_listen)?;
        let bound = listener.local_addr().map_err(cannot_listen)?;
        config.security.check_exposure(&config.role, bound)?;
        if accept_tls.is_none() && !config.security.insecure && !bound.ip().is_loopback() {
            tracing::warn!("without --tls-cert, keys and data cross the network in the clear");
        }
        let address = config.address(bound);
        let channels = Channels::secured(config.security.cluster_key.as_ref(), call_tls);
        let host = Host::new(folder.identity.node, folder.identity.cluster, channels);
        host.limit_transfers(config.move_rate);

        let (coordinators, is_coordinator, is_worker) = match config.role.clone() {
            Role::Serve => (vec![address.clone()], true, true),
            Role::Coordinator(peers) => (peers, true, false),
            Role::Worker(coordinators) => (coordinators, false, true),
        };
        let memory = config.memory.or_else(container::memory_limit);
        let cores = config.threads.or(std::thread::available_parallelism().ok());
        tracing::info!(
            threads = cores,
            memory_mib = memory.map(|bytes| bytes >> 20),
            open_files,
            "fitting the limits"
        );
        // Both parts of `serve` share it, and the worker needs more.
        let memory = |share: u64| {
            memory.map(|bytes| if is_coordinator && is_worker { bytes / 3 * share } else { bytes })
        };
        let mut options = WorkerOptions::default();
        (options.threads, options.disk_reserve, options.memory) =
            (config.threads, config.disk_reserve, memory(2));
        options.segment_bytes = config.segment_bytes;
        let worker = is_worker
            .then(|| Worker::start_with(host.clone(), &folder.path, options))
            .transpose()?;
        let mut coordinator = None;
        if is_coordinator {
            let mut options = CoordinatorOptions::default();
            (options.replace_after, options.memory) = (config.replace_after, memory(1));
            let (folder, worker) = (folder.path.clone(), worker.clone().map(|worker| worker as _));
            let config = CoordinatorConfig {
                folder,
                address: address.clone(),
                peers: coordinators.clone(),
                worker,
            };
            coordinator = Some(Coordinator::open_with(host.clone(), config, options).await?);
        }

        let mut routes = host.add_routes(
            coordinator
                .as_ref()
                .map_or_else(Routes::default, |coordinator| coordinator.routes().into()),
        );
        if let Some(worker) = &worker {
            routes = routes.add_service(
                WorkerServiceServer::from_arc(worker.clone())
                    .max_decoding_message_size(MAX_MESSAGE_BYTES),
            );
        }
        let metrics = metrics::route(config.role.name(), coordinator.clone(), worker.clone());
        let (health, routes) =
            Health::add_to(routes.into_axum_router().route("/metrics", metrics)).await?;
        let in_flight = TaskTracker::new();
        let tracking = axum::middleware::from_fn_with_state(in_flight.clone(), requests::track);
        let guard = Arc::new(Guard::new(config.security, &config.role, &address));
        let guarding = axum::middleware::from_fn_with_state(guard, guard::admit);
        let routes = Routes::from(routes.into_axum_router().layer(tracking).layer(guarding));
        let server = Server {
            routes: routes.prepare().into_axum_router(),
            tls: accept_tls,
            stall_timeout: config.stall_timeout,
            open_files,
            coordinator: coordinator.clone(),
            leaving: CancellationToken::new(),
            closing: CancellationToken::new(),
        };
        Ok(Self {
            folder,
            address,
            zone: config.zone.unwrap_or_default(),
            in_flight,
            coordinators,
            host,
            coordinator,
            worker,
            health,
            server: Some((listener, server)),
        })
    }

    /// The host:port at which others reach it.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// Whether it can serve, as `/readyz` says.
    pub fn readiness(&self) -> watch::Receiver<bool> {
        self.health.ready.subscribe()
    }

    /// Serves until `stop` completes or the node cannot go on, and then closes everything. After
    /// `stop`, it first tells its clients to go elsewhere, hands its leaderships over, and finishes
    /// the requests in flight.
    pub async fn run(mut self, stop: impl Future<Output = ()>) -> Result<()> {
        let Some((listener, server)) = self.server.take() else { return Ok(()) };
        let (leaving, closing) = (server.leaving.clone(), server.closing.clone());
        let mut server = tokio::spawn(server.serve(listener));
        tracing::info!(address = self.address, node = %self.host.node_id(), "listening");

        let Self {
            folder,
            address,
            zone,
            coordinators,
            host,
            coordinator,
            worker,
            health,
            in_flight,
            ..
        } = &mut self;
        let coordinate = async {
            match &coordinator {
                Some(coordinator) => coordinator.run().await,
                None => pending().await,
            }
        };
        let joined = AtomicBool::new(
            worker.is_none() || (coordinator.is_none() && host.cluster_id().is_some()),
        );
        let join = async {
            let Some(worker) = &worker else {
                // With this on record, a coordinator knows if its catalog is ever lost.
                folder.joined(host.joined().await)?;
                return pending::<Result<Infallible>>().await;
            };
            loop {
                let cluster = match &coordinator {
                    Some(own) => own.enter_own_worker(zone).await?,
                    None => dblsh_worker::join_in_zone(host, address, zone, coordinators).await?,
                };
                // On record before any call of that cluster is taken.
                folder.joined(cluster)?;
                host.set_cluster_id(cluster)?;
                joined.store(true, Relaxed);
                worker.neglected().await;
            }
        };
        let is_ready = || {
            joined.load(Relaxed)
                && !leaving.is_cancelled()
                && worker.iter().all(|worker| worker.is_ready())
                && coordinator.iter().all(|coordinator| coordinator.is_ready())
        };
        let leave = async {
            stop.await;
            leaving.cancel();
            health.set(false).await;
            let handovers = futures::future::join(
                join_all(worker.iter().map(|worker| worker.prepare_to_stop())),
                join_all(coordinator.iter().map(|coordinator| coordinator.prepare_to_stop())),
            );
            // Whatever is still led from here then elects a leader, as after a crash.
            let _ = timeout(HANDOVER_TIME, handovers).await;
            finish(in_flight).await;
        };
        let outcome = tokio::select! {
            () = leave => Ok(()),
            Err(error) = coordinate => Err(error),
            Err(error) = join => Err(error),
            never = health.follow(is_ready) => match never {},
        };

        leaving.cancel();
        health.set(false).await;
        if !in_flight.is_closed() {
            finish(in_flight).await;
        }
        if let Some(worker) = worker {
            worker.shutdown().await;
        }
        host.shutdown().await;
        closing.cancel();
        if timeout(CLOSING_TIME, &mut server).await.is_err() {
            server.abort();
        }
        outcome
    }
}

async fn finish(in_flight: &TaskTracker) {
    in_flight.close();
    if timeout(FINISHING_TIME, in_flight.wait()).await.is_err() {
        tracing::warn!(
            requests = in_flight.len(),
            "cutting off the requests that have not finished"
        );
    }
}
