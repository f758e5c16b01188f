//! The cluster under test: its processes, its network, and what it says about itself.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use dblsh_client::{Client, ClusterStatus, IdKind, Selector};
use dblsh_node::ReservedPort;
use tonic::transport::Channel;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::alarms::{Alarms, Excuse};
use crate::disk::Library;
use crate::logs::{Logs, Sign};
use crate::naming::named;
use crate::network::Network;
use crate::rows::{self, COLLECTION, REPLICAS, SHARDS, unused_id};
use crate::security::Security;
use crate::server::{Server, Surroundings};
use crate::waiting::{HUNG, eventually};

pub(crate) const COORDINATORS: Range<usize> = 0..3;
/// Some outages are shorter than this, and some longer.
const REPLACE_AFTER_SECONDS: u64 = 4;

pub(crate) struct Setup {
    pub(crate) binary: PathBuf,
    pub(crate) workers: usize,
    pub(crate) has_tls: bool,
    pub(crate) ids: IdKind,
}

pub(crate) struct Cluster {
    pub(crate) servers: Vec<Server>,
    pub(crate) network: Arc<Network>,
    pub(crate) logs: Logs,
    /// Tries each coordinator once.
    pub(crate) client: Client,
    /// One for each coordinator.
    pub(crate) pinned_clients: Vec<Client>,
    /// One for each node, past its proxy.
    pub(crate) channels: Vec<Channel>,
    pub(crate) security: Security,
    pub(crate) alarms: Alarms,
    /// Of the collection under test.
    pub(crate) ids: IdKind,
}

impl Cluster {
    /// A whole cluster, with an empty collection.
    pub(crate) async fn start(folder: &Path, setup: &Setup) -> Self {
        let (network, nodes) = (Arc::<Network>::default(), 0..COORDINATORS.end + setup.workers);
        let security = if setup.has_tls { Security::tls(folder) } else { Security::Open };
        let (folder, library) = (folder.to_owned(), Library::build(folder));
        let surroundings = Arc::new(Surroundings { folder, library, security: security.clone() });
        let mut addresses = Vec::new();
        for port in nodes.clone().map(|_| ReservedPort::new().unwrap()) {
            let proxy = network.add_node(port.address()).await;
            addresses.push((port, proxy));
        }
        let peers = Vec::from_iter(COORDINATORS.map(|node| addresses[node].1.as_str())).join(",");
        let server = |(node, addresses)| {
            let (role, flags) = if COORDINATORS.contains(&node) {
                ("coordinator", format!("--peers {peers} --replace-after {REPLACE_AFTER_SECONDS}"))
            } else {
                // At this rate, a shard's files are in transit for a second or two.
                ("worker", format!("--join {peers} --move-rate 1"))
            };
            let (name, role) = (format!("{role}-{node}"), format!("{role} {flags}"));
            Server::new(name, &setup.binary, role, addresses, surroundings.clone())
        };
        let servers: Vec<Server> = nodes.clone().zip(addresses).map(server).collect();

        let connect = async |url: &str| security.client(url).await.with_patience(Duration::ZERO);
        let urls = Vec::from_iter(servers[COORDINATORS].iter().map(Server::address));
        let client = connect(&urls.join(",")).await;
        let pinned_clients = futures::future::join_all(urls.into_iter().map(connect)).await;
        let channels = servers.iter().map(|server| security.channel(server.address())).collect();
        let (logs, alarms) = (Logs::default(), Alarms::default());
        let mut cluster = Self {
            servers,
            network,
            logs,
            client,
            pinned_clients,
            channels,
            security,
            alarms,
            ids: setup.ids,
        };
        cluster.launch(&Vec::from_iter(nodes)).await;
        assert!(cluster.servers[0].disk.is_attached(), "the binary has to be linked dynamically");
        cluster.await_whole().await;
        let patient = cluster.client.clone().with_patience(HUNG);
        patient.create(COLLECTION, &rows::options(SHARDS, setup.ids)).await.unwrap();
        cluster
    }

    pub(crate) fn nodes(&self) -> Range<usize> {
        0..self.servers.len()
    }

    pub(crate) fn workers(&self) -> Range<usize> {
        COORDINATORS.end..self.servers.len()
    }

    /// Starts nodes, and returns once they handle signals.
    pub(crate) async fn launch(&mut self, nodes: &[usize]) {
        let mark = self.logs.mark();
        for &node in nodes {
            self.network.note_process(node, self.servers[node].start(node, &self.logs));
        }
        for &node in nodes {
            eventually("a node listens", async || {
                self.assert_alive(node);
                let listens = |it: &(usize, Sign)| matches!(it, (from, Sign::Listening { .. }) if *from == node);
                let sighting = self.logs.await_sighting(mark, Duration::from_secs(1), listens).await;
                sighting.map(drop).ok_or_else(|| self.servers[node].name.clone())
            })
            .await;
        }
    }

    pub(crate) fn kill(&mut self, node: usize) {
        self.assert_alive(node);
        self.servers[node].kill();
    }

    /// Waits for a node that got SIGTERM to end, which it has to do cleanly.
    pub(crate) async fn await_exit(&mut self, node: usize) {
        let server = &mut self.servers[node];
        let exit = eventually("a node stops", async || server.exit().ok_or(server.name.clone()));
        let exit = exit.await;
        assert!(exit.success(), "after SIGTERM, {} ended with {exit}", server.name);
        server.kill();
    }

    fn assert_alive(&mut self, node: usize) {
        if let Some(exit) = self.servers[node].exit() {
            panic!("{} ended unasked, with {exit}", self.servers[node].name);
        }
    }

    /// Panics if a node has exited unasked, or logged what no fault excuses.
    pub(crate) fn assert_sound(&mut self) {
        self.nodes().for_each(|node| self.assert_alive(node));
        self.alarms.assert_none(&self.logs, &self.servers);
    }

    /// It covers what the node logs from now on.
    pub(crate) fn excuse(&mut self, node: usize, excuse: Excuse) {
        self.alarms.assert_none(&self.logs, &self.servers);
        self.alarms.excuse(node, excuse);
    }

    pub(crate) fn node_at(&self, advertised: &str) -> Option<usize> {
        self.servers.iter().position(|server| server.advertised == advertised)
    }

    /// Of the shards, it lists only those of the main collection.
    pub(crate) async fn status(&self) -> ClusterStatus {
        let ask = async || self.client.status().await.map_err(say);
        main_shards_only(eventually("there is a status", ask).await)
    }

    /// Waits until a worker holds nothing. It takes no replicas until that is cancelled.
    pub(crate) async fn drain(&self, node: usize) {
        let address = &self.servers[node].advertised;
        let drain = async || self.client.drain(address, |_| {}).await.map_err(say);
        eventually("a drain ends", drain).await;
    }

    pub(crate) async fn cancel_drain(&self, node: usize) {
        let address = &self.servers[node].advertised;
        let cancel = async || self.client.cancel_drain(address).await.map_err(say);
        eventually("a drain is cancelled", cancel).await;
    }

    /// gRPC's health check says the same as `/readyz`.
    pub(crate) async fn await_ready(&mut self, node: usize) {
        let mut health = HealthClient::new(self.channels[node].clone());
        eventually("a node is ready", async || {
            self.assert_alive(node);
            let reply = health.check(HealthCheckRequest::default()).await;
            let is_ready = reply.is_ok_and(|it| it.get_ref().status() == ServingStatus::Serving);
            is_ready.then_some(()).ok_or_else(|| self.servers[node].name.clone())
        })
        .await;
    }

    /// Waits until every shard takes a write.
    pub(crate) async fn await_service(&mut self) {
        let ids = Selector::Ids(named(self.ids, &Vec::from_iter((0..SHARDS).map(unused_id))));
        eventually("every shard takes writes", async || {
            self.assert_sound();
            self.client.delete_selected(COLLECTION, &ids).await.map_err(say)
        })
        .await;
    }

    /// Waits until every coordinator sees all nodes in their present lives, all replicas serving and
    /// nothing moving. Only then can the cluster lose a disk. It cancels any drain.
    pub(crate) async fn await_whole(&mut self) -> ClusterStatus {
        eventually("the cluster is whole", async || {
            self.assert_sound();
            let mut status = ClusterStatus::default();
            for client in &self.pinned_clients {
                status = client.status().await.map_err(say)?;
                for worker in status.workers.iter().filter(|worker| worker.draining) {
                    client.cancel_drain(&worker.address).await.map_err(say)?;
                }
                if !self.is_whole(&status) {
                    return Err(format!("{status:#?}"));
                }
            }
            self.assert_sound();
            self.alarms.note_whole();
            Ok(main_shards_only(status))
        })
        .await
    }

    fn is_whole(&self, status: &ClusterStatus) -> bool {
        let nodes = || status.coordinators.iter().chain(&status.workers);
        let is_listed = |node| nodes().any(|it| Some(it.id) == self.logs.id_of(node));
        status.problems.is_empty()
            && nodes().count() == self.servers.len()
            && nodes().all(|node| node.up && !node.draining)
            && self.nodes().all(is_listed)
            && status.shards.iter().all(|shard| {
                shard.replicas.len() == REPLICAS
                    && shard.replicas.iter().all(|it| it.problem.is_empty() && it.change.is_empty())
            })
    }

    /// The workers that hold any replica.
    pub(crate) fn holders(&self, status: &ClusterStatus) -> Vec<usize> {
        let replicas = || status.shards.iter().flat_map(|shard| &shard.replicas);
        let holds = |&node: &usize| replicas().any(|it| it.worker == self.servers[node].advertised);
        self.workers().filter(holds).collect()
    }
}

fn main_shards_only(mut status: ClusterStatus) -> ClusterStatus {
    status.shards.retain(|shard| shard.collection == COLLECTION);
    status
}

pub(crate) fn say(error: impl ToString) -> String {
    error.to_string()
}
