//! One server: its folder, its port, and the coordinator or worker behind them.

use std::convert::Infallible;
use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use dblsh_common::{Error, ErrorCode, Result};
use dblsh_consensus::{Host, MAX_MESSAGE_BYTES};
use dblsh_coordinator::{Coordinator, CoordinatorConfig, CoordinatorOptions};
use dblsh_proto::cluster::v1::worker_service_server::WorkerServiceServer;
use dblsh_worker::{Worker, WorkerOptions};
use futures::future::join_all;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tonic::service::Routes;

use crate::folder::DataFolder;
use crate::guard::{self, Guard};
use crate::health::Health;
use crate::renewal::Renewal;
use crate::server::{self, Server};
use crate::{NodeConfig, Role, Security, container, metrics, requests, usage};

/// How long a node that is asked to stop tries to hand its leaderships over.
const HANDOVER_TIME: Duration = Duration::from_secs(2);
/// How long a coordinator goes on taking requests that were sent before its clients heard of that.
const LINGERING_TIME: Duration = Duration::from_millis(250);
/// How long it then waits for requests in flight. Kubernetes allows 30 s in all by default.
const FINISHING_TIME: Duration = Duration::from_secs(20);
/// How long open connections get to end once the node's groups have stopped.
const CLOSING_TIME: Duration = Duration::from_secs(1);

/// A server that has its folder and its port, and is ready to [`run`](Self::run).
pub struct Node {
    folder: DataFolder,
    address: String,
    zone: String,
    memory_limit: Option<u64>,
    /// The coordinators: a coordinator's peers, or those that a worker joins through.
    coordinators: Vec<String>,
    host: Host,
    renewal: Renewal,
    pub(crate) coordinator: Option<Arc<Coordinator>>,
    worker: Option<Arc<Worker>>,
    health: Health,
    in_flight: TaskTracker,
    listener: Option<TcpListener>,
    server: Option<Server>,
}

impl Node {
    /// Locks the data folder, takes the port, and opens what is stored.
    pub async fn open(config: NodeConfig) -> Result<Self> {
        config.check()?;
        let renewal = Renewal::new(config.security.clone())?;
        let folder = DataFolder::open(&config.data, &config.role)?;
        let cannot_listen = |cause| {
            Error::new(
                ErrorCode::FailedPrecondition,
                format!("cannot listen on {}: {cause}", config.listen),
            )
        };
        let listener = server::listen(&config.listen).await.map_err(cannot_listen)?;
        let bound = listener.local_addr().map_err(cannot_listen)?;
        renewal.doors.check_exposure(&config.role, bound)?;
        let Security { tls_cert, insecure, .. } = &config.security;
        if tls_cert.is_none() && !insecure && !bound.ip().is_loopback() {
            tracing::warn!("without --tls-cert, keys and data cross the network in the clear");
        }
        let address = config.address(bound);
        let node = Self::assemble(config, renewal, folder, address).await?;
        Ok(Self { listener: Some(listener), ..node })
    }

    /// A node that listens nowhere, and goes by [`NodeConfig::listen`] only as a name.
    pub(crate) async fn open_without_port(config: NodeConfig) -> Result<Self> {
        let (renewal, address) = (Renewal::new(Security::default())?, config.listen.clone());
        let folder = DataFolder::open(&config.data, &config.role)?;
        Self::assemble(config, renewal, folder, address).await
    }

    async fn assemble(
        config: NodeConfig,
        renewal: Renewal,
        folder: DataFolder,
        address: String,
    ) -> Result<Self> {
        let (open_files, channels) = (server::raise_open_files_limit(), renewal.channels.clone());
        config.advertise_ip.into_iter().for_each(|ip| channels.announce(&address, ip));
        let host = Host::new(folder.identity.node, folder.identity.cluster, channels);
        host.limit_transfers(config.move_rate);

        let (coordinators, is_coordinator, is_worker) = match config.role.clone() {
            Role::Serve => (vec![address.clone()], true, true),
            Role::Coordinator(peers) => (peers, true, false),
            Role::Worker(coordinators) => (coordinators, false, true),
        };
        let memory = config.memory.or_else(container::memory_limit);
        let memory_limit = memory;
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
        if let Some((worker, machine)) = worker.as_ref().zip(config.machine.as_ref()) {
            worker.set_machine(machine);
        }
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
        let guard = Arc::new(Guard::new(&renewal, &config.role, &address));
        let guarding = axum::middleware::from_fn_with_state(guard, guard::admit);
        let routes = Routes::from(routes.into_axum_router().layer(tracking).layer(guarding));
        let server = Server {
            routes: routes.prepare().into_axum_router(),
            secrets: renewal.current.clone(),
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
            memory_limit,
            in_flight,
            coordinators,
            host,
            coordinator,
            worker,
            health,
            renewal,
            listener: None,
            server: Some(server),
        })
    }

    /// The host:port at which others reach it.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// Whether it can serve, and another node may be taken away, as `/readyz` says.
    pub fn readiness(&self) -> watch::Receiver<bool> {
        self.health.ready.subscribe()
    }

    /// Tells whether its coordinator reaches its worker, and that has tried to open each replica. Unlike
    /// readiness, this comes to hold even if none of them opens.
    pub(crate) fn has_opened(&self) -> impl Fn() -> bool + use<> {
        let (coordinator, worker) = (self.coordinator.clone(), self.worker.clone());
        move || {
            coordinator.iter().all(|it| it.is_ready()) && worker.iter().all(|it| !it.is_opening())
        }
    }

    /// Serves until `stop` completes or the node cannot go on, and then closes everything. After
    /// `stop`, it first tells its clients to go elsewhere, hands its leaderships over, and finishes
    /// the requests in flight.
    pub async fn run(mut self, stop: impl Future<Output = ()>) -> Result<()> {
        let Some(server) = self.server.take() else { return Ok(()) };
        let (leaving, closing) = (server.leaving.clone(), server.closing.clone());
        let server = self.listener.take().map(|listener| {
            tracing::info!(address = self.address, node = %self.host.node_id(), "listening");
            tokio::spawn(server.serve(listener))
        });

        let measuring =
            usage::follow(self.host.clone(), self.folder.path.clone(), self.memory_limit);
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
            renewal,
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
        let awaited = || match (&coordinator, &worker) {
            _ if leaving.is_cancelled() => Some("its requests to end".to_owned()),
            _ if !joined.load(Relaxed) => Some("the coordinators to take it in".to_owned()),
            (Some(coordinator), Some(worker)) => {
                let is_ready = coordinator.is_ready() && worker.is_ready();
                (!is_ready).then(|| "its replicas to open".to_owned())
            }
            (Some(coordinator), None) => coordinator.awaited(),
            (None, worker) => worker.as_ref()?.awaited(),
        };
        let leave = async {
            stop.await;
            leaving.cancel();
            health.set(false).await;
            let has_clients_to_pass_on = worker.is_none();
            let handovers = futures::future::join3(
                join_all(has_clients_to_pass_on.then(|| sleep(LINGERING_TIME))),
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
            never = health.follow(awaited) => match never {},
            never = measuring => match never {},
            never = renewal.run() => match never {},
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
        if let Some(mut server) = server
            && timeout(CLOSING_TIME, &mut server).await.is_err()
        {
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
