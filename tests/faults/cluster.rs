//! The cluster under test: its processes, its network, and what it says about itself.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use dblsh_client::{Client, ClusterStatus, CollectionOptions};
use dblsh_node::ReservedPort;

use crate::logs::{Logs, Sign};
use crate::network::Network;
use crate::rows::{COLLECTION, DIM, REPLICAS, SHARDS, unused_id};
use crate::server::{Server, Warden};
use crate::waiting::{HUNG, eventually};

pub(crate) const COORDINATORS: Range<usize> = 0..3;
pub(crate) const WORKERS: Range<usize> = 3..8;
pub(crate) const NODES: Range<usize> = 0..8;
/// Some outages are shorter than this, and some longer.
const REPLACE_AFTER_SECONDS: u64 = 4;

pub(crate) struct Cluster {
    pub(crate) servers: Vec<Server>,
    pub(crate) network: Arc<Network>,
    pub(crate) logs: Logs,
    /// Tries each coordinator once.
    pub(crate) client: Client,
    /// One for each coordinator.
    pub(crate) pinned_clients: Vec<Client>,
    _warden: Warden,
}

impl Cluster {
    /// A whole cluster, with an empty collection.
    pub(crate) async fn start(folder: &Path) -> Self {
        let (network, warden) = (Arc::<Network>::default(), Warden::start());
        let mut addresses = Vec::new();
        for port in NODES.map(|_| ReservedPort::new().unwrap()) {
            let proxy = network.add_node(port.address()).await;
            addresses.push((port, proxy));
        }
        let peers = Vec::from_iter(COORDINATORS.map(|node| addresses[node].1.as_str())).join(",");
        let server = |(node, addresses)| {
            let (role, flags) = if COORDINATORS.contains(&node) {
                ("coordinator", format!("--peers {peers} --replace-after {REPLACE_AFTER_SECONDS}"))
            } else {
                // At this rate, a shard's files are in transit for a second or two.
                ("worker", format!("--join {peers} --move-rate 1 --segment-bytes 1000000"))
            };
            let name = format!("{role}-{node}");
            Server::new(folder, name, &format!("{role} {flags}"), addresses, &warden)
        };
        let servers: Vec<Server> = NODES.zip(addresses).map(server).collect();

        let connect =
            async |url: &str| Client::connect(url).await.unwrap().with_patience(Duration::ZERO);
        let urls = Vec::from_iter(servers[COORDINATORS].iter().map(Server::address));
        let client = connect(&urls.join(",")).await;
        let pinned_clients = futures::future::join_all(urls.into_iter().map(connect)).await;
        let logs = Logs::default();
        let mut cluster = Self { servers, network, logs, client, pinned_clients, _warden: warden };
        cluster.launch(&Vec::from_iter(NODES)).await;
        cluster.await_whole().await;

        let mut options = CollectionOptions::new(DIM);
        (options.shards, options.replicas) = (Some(SHARDS), Some(REPLICAS as u32));
        // Few projections make seals cheap. No search here reads them.
        options.projections = Some(8);
        cluster.client.clone().with_patience(HUNG).create(COLLECTION, &options).await.unwrap();
        cluster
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

    /// Panics if a node has exited unasked, panicked, or logged an error.
    pub(crate) fn assert_sound(&mut self) {
        NODES.for_each(|node| self.assert_alive(node));
        for (node, sign) in self.logs.since(0) {
            if let Sign::Alarm(line) = sign {
                panic!("{} logged {line}", self.servers[node].name);
            }
        }
    }

    pub(crate) fn node_at(&self, advertised: &str) -> Option<usize> {
        self.servers.iter().position(|server| server.advertised == advertised)
    }

    pub(crate) async fn status(&self) -> ClusterStatus {
        eventually("there is a status", async || self.client.status().await.map_err(say)).await
    }

    /// Waits until every shard takes a write.
    pub(crate) async fn await_service(&mut self) {
        let ids = Vec::from_iter((0..SHARDS).map(unused_id));
        eventually("every shard takes writes", async || {
            self.assert_sound();
            self.client.delete(COLLECTION, &ids).await.map_err(say)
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
            Ok(status)
        })
        .await
    }

    fn is_whole(&self, status: &ClusterStatus) -> bool {
        let nodes = || status.coordinators.iter().chain(&status.workers);
        let is_listed = |node| nodes().any(|it| Some(it.id) == self.logs.id_of(node));
        status.problems.is_empty()
            && nodes().count() == NODES.len()
            && nodes().all(|node| node.up && !node.draining)
            && NODES.into_iter().all(is_listed)
            && status.shards.iter().all(|shard| {
                shard.replicas.len() == REPLICAS
                    && shard.replicas.iter().all(|it| it.problem.is_empty() && it.change.is_empty())
            })
    }

    /// The workers that hold any replica.
    pub(crate) fn holders(&self, status: &ClusterStatus) -> Vec<usize> {
        let replicas = || status.shards.iter().flat_map(|shard| &shard.replicas);
        let holds = |&node: &usize| replicas().any(|it| it.worker == self.servers[node].advertised);
        WORKERS.filter(holds).collect()
    }
}

pub(crate) fn say(error: impl ToString) -> String {
    error.to_string()
}
