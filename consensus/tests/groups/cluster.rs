//! Nodes in this process that can be stopped, and started again on the same folder and port.

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dblsh_common::{NodeId, Result};
use dblsh_consensus::{Channels, ClusterId, Group, GroupId, GroupOptions, Host, Member, Status};
use futures::future::select_all;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::TempDir;
use tokio::net::TcpSocket;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::ledger::Ledger;

pub(crate) const CLUSTER: ClusterId = ClusterId(77);
pub(crate) const GROUP: GroupId = GroupId(5);

/// Turns a hang into a failure.
pub(crate) async fn eventually<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(120), work).await.expect("the test is stuck")
}

pub(crate) struct Node {
    /// Its id in the group, which is that of the node until it is placed anew.
    pub(crate) id: NodeId,
    node: NodeId,
    pub(crate) cluster: Option<ClusterId>,
    pub(crate) options: GroupOptions,
    scratch: TempDir,
    /// Bound but never listening: keeps other tests off the port while the node is down.
    reservation: TcpSocket,
    running: Option<Running>,
}

struct Running {
    host: Host,
    group: Group,
    ledger: Arc<Ledger>,
    stop_server: oneshot::Sender<()>,
    server: JoinHandle<Result<(), tonic::transport::Error>>,
}

fn bind(address: SocketAddr) -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.set_reuseport(true).unwrap();
    socket.bind(address).unwrap();
    socket
}

fn reserve_port() -> TcpSocket {
    // The options are set after binding, or the port might be one that another node holds.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.set_reuseport(true).unwrap();
    socket
}

impl Node {
    pub(crate) fn new(id: u64, options: GroupOptions) -> Self {
        let (scratch, reservation) = (tempfile::tempdir().unwrap(), reserve_port());
        Self {
            id: NodeId(id),
            node: NodeId(id),
            cluster: Some(CLUSTER),
            options,
            scratch,
            reservation,
            running: None,
        }
    }

    pub(crate) async fn try_start(&mut self) -> Result<()> {
        let channels = Channels::new();
        let host = Host::new(self.node, self.cluster, channels.clone());
        let ledger = Ledger::new(Group::files_folder(&self.folder()));
        let group =
            Group::open_as(&host, self.id, GROUP, &self.folder(), ledger.clone(), self.options)
                .await?;
        let listener = bind(self.reservation.local_addr().unwrap()).listen(128).unwrap();
        let (stop_server, stopped) = oneshot::channel();
        let server = channels.server().add_routes(host.add_routes(Default::default()));
        let server = server.serve_with_incoming_shutdown(channels.incoming(listener), async {
            stopped.await.ok();
        });
        self.running =
            Some(Running { host, group, ledger, stop_server, server: tokio::spawn(server) });
        Ok(())
    }

    pub(crate) async fn start(&mut self) {
        eventually(self.try_start()).await.unwrap();
    }

    /// Stops without handing over, so to the others it is a crash.
    pub(crate) async fn stop(&mut self) {
        let running = self.running.take().unwrap();
        eventually(running.host.shutdown()).await;
        drop(running.stop_server);
        eventually(running.server).await.unwrap().unwrap();
    }

    pub(crate) async fn restart(&mut self) {
        self.stop().await;
        self.start().await;
    }

    pub(crate) fn move_to_another_port(&mut self) {
        self.reservation = reserve_port();
    }

    pub(crate) fn member(&self) -> Member {
        Member { id: self.id, address: self.reservation.local_addr().unwrap().to_string() }
    }

    pub(crate) fn folder(&self) -> PathBuf {
        self.scratch.path().join("group")
    }

    /// The sorted names in the machine's folder.
    pub(crate) fn files(&self) -> Vec<String> {
        let entries = fs::read_dir(Group::files_folder(&self.folder())).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub(crate) fn host(&self) -> &Host {
        &self.running.as_ref().unwrap().host
    }

    pub(crate) fn group(&self) -> &Group {
        &self.running.as_ref().unwrap().group
    }

    pub(crate) fn ledger(&self) -> &Arc<Ledger> {
        &self.running.as_ref().unwrap().ledger
    }

    pub(crate) async fn wait_until(&self, condition: impl FnMut(&Status) -> bool) -> Status {
        eventually(self.group().wait_until(condition)).await.unwrap()
    }
}

pub(crate) struct Cluster {
    pub(crate) nodes: Vec<Node>,
    /// Every command acknowledged through [`Self::write`], in order.
    pub(crate) written: Vec<Bytes>,
    random: ChaCha8Rng,
}

impl Cluster {
    pub(crate) async fn start(voters: usize) -> Self {
        Self::start_with(voters, GroupOptions::default()).await
    }

    pub(crate) async fn start_with(voters: usize, options: GroupOptions) -> Self {
        let cluster = Self::uninitialized(voters, options).await;
        cluster.nodes[0].group().initialize(&cluster.members()).await.unwrap();
        cluster
    }

    pub(crate) async fn uninitialized(nodes: usize, options: GroupOptions) -> Self {
        let random = ChaCha8Rng::seed_from_u64(1);
        let mut cluster = Self { nodes: Vec::new(), written: Vec::new(), random };
        for _ in 0..nodes {
            cluster.add_node(options).await;
        }
        cluster
    }

    /// Starts an empty node that is not a member.
    pub(crate) async fn add_node(&mut self, options: GroupOptions) -> usize {
        let mut node = Node::new(self.random.next_u64(), options);
        node.start().await;
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    pub(crate) fn members(&self) -> Vec<Member> {
        self.nodes.iter().map(Node::member).collect()
    }

    /// Waits for a leader that a quorum confirms, and gives its place in `nodes`.
    pub(crate) async fn leader(&self) -> usize {
        let running = self.nodes.iter().enumerate().filter(|(_, node)| node.running.is_some());
        let claims = running.map(|(place, node)| {
            Box::pin(async move {
                loop {
                    node.wait_until(|status| status.is_leader).await;
                    if node.group().read_barrier().await.is_ok() && node.group().status().is_leader
                    {
                        return place;
                    }
                }
            })
        });
        eventually(select_all(claims)).await.0
    }

    pub(crate) fn command(&mut self, size: usize) -> Bytes {
        let mut command = vec![0; size];
        self.random.fill_bytes(&mut command[..size.min(4_096)]);
        command.into()
    }

    pub(crate) async fn write(&mut self, count: usize, size: usize) {
        let leader = self.leader().await;
        for _ in 0..count {
            let command = self.command(size);
            let reply = eventually(self.nodes[leader].group().write(command.clone())).await;
            assert_eq!(reply.unwrap(), self.written.len().to_string());
            self.written.push(command);
        }
    }

    /// Checks that every running node has exactly the acknowledged commands.
    pub(crate) async fn assert_all_agree(&self) {
        for node in self.nodes.iter().filter(|node| node.running.is_some()) {
            eventually(async { while node.group().read_barrier().await.is_err() {} }).await;
            let rows = node.ledger().rows();
            assert!(rows == self.written, "{} rows of {}", rows.len(), self.written.len());
        }
    }
}
