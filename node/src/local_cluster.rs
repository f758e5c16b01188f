//! A real cluster inside one process, on free loopback ports, for tests.

use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use dblsh_client::Client;
use dblsh_common::{Error, Result};
use tempfile::TempDir;
use tokio::net::TcpSocket;
use tokio::sync::{oneshot, watch};

use crate::{Node, NodeConfig, Role};

const READY_PATIENCE: Duration = Duration::from_secs(60);

/// Coordinators and workers with their data in a temporary folder. Dropping it stops them and
/// removes the folder.
///
/// Each node runs on threads of its own, so the methods here block, and may be called from a plain
/// test or from any async runtime.
pub struct LocalCluster {
    coordinators: Vec<LocalNode>,
    workers: Vec<LocalNode>,
    /// Dropped last.
    folder: TempDir,
}

impl LocalCluster {
    /// Starts a cluster, and returns once all its nodes are ready.
    pub fn start(coordinators: usize, workers: usize) -> Result<Self> {
        if coordinators == 0 || workers == 0 {
            return Err(Error::invalid("a cluster needs a coordinator and a worker"));
        }
        let folder = tempfile::Builder::new()
            .prefix("dblsh-")
            .tempdir()
            .map_err(|cause| Error::io(&std::env::temp_dir(), cause))?;
        let reserve =
            |count: usize| (0..count).map(|_| ReservedPort::new()).collect::<Result<Vec<_>>>();
        let ports = reserve(coordinators)?;
        let peers: Vec<String> = ports.iter().map(|port| port.address.clone()).collect();
        let nodes = |ports: Vec<ReservedPort>, role: Role| -> Vec<LocalNode> {
            let data = |index: usize| folder.path().join(format!("{}-{index}", role.name()));
            ports
                .into_iter()
                .enumerate()
                .map(|(index, port)| LocalNode::new(role.clone(), data(index), port))
                .collect()
        };
        let (coordinators, workers) = (
            nodes(ports, Role::Coordinator(peers.clone())),
            nodes(reserve(workers)?, Role::Worker(peers)),
        );
        let mut cluster = Self { coordinators, workers, folder };
        cluster.start_all()?;
        Ok(cluster)
    }

    /// The coordinators' addresses, as `--url` and [`Client::connect`] take them.
    pub fn url(&self) -> String {
        self.coordinators
            .iter()
            .map(|node| format!("http://{}", node.address()))
            .collect::<Vec<_>>()
            .join(",")
    }

    /// A client of all coordinators.
    pub async fn client(&self) -> Result<Client> {
        Client::connect(&self.url()).await
    }

    /// A coordinator, counted from 0. Panics if there are not so many.
    pub fn coordinator(&mut self, index: usize) -> &mut LocalNode {
        &mut self.coordinators[index]
    }

    /// A worker, counted from 0. Panics if there are not so many.
    pub fn worker(&mut self, index: usize) -> &mut LocalNode {
        &mut self.workers[index]
    }

    /// Starts one more worker, and returns once it is ready. It then takes its share of the shards.
    pub fn add_worker(&mut self) -> Result<&mut LocalNode> {
        let peers = self.coordinators.iter().map(|node| node.address().to_owned()).collect();
        Self::add(&mut self.workers, Role::Worker(peers), self.folder.path(), ReservedPort::new()?)
    }

    /// Starts one more coordinator, and returns once it is a member.
    pub fn add_coordinator(&mut self) -> Result<&mut LocalNode> {
        let port = ReservedPort::new()?;
        let peers = self.coordinators.iter().map(LocalNode::address).chain([port.address()]);
        let role = Role::Coordinator(peers.map(str::to_owned).collect());
        Self::add(&mut self.coordinators, role, self.folder.path(), port)
    }

    fn add<'a>(
        nodes: &'a mut Vec<LocalNode>,
        role: Role,
        folder: &Path,
        port: ReservedPort,
    ) -> Result<&'a mut LocalNode> {
        let index = nodes.len();
        let data = folder.join(format!("{}-{index}", role.name()));
        nodes.push(LocalNode::new(role, data, port));
        let node = &mut nodes[index];
        node.start().and_then(|()| node.wait_until_ready()).map(|()| node)
    }

    /// The node with this address, as the cluster's status names it.
    pub fn node_at(&mut self, address: &str) -> Option<&mut LocalNode> {
        self.nodes().find(|node| node.address() == address)
    }

    /// Starts every node that is stopped, and returns once all are ready.
    pub fn start_all(&mut self) -> Result<()> {
        self.nodes().try_for_each(LocalNode::start)?;
        self.nodes().try_for_each(LocalNode::wait_until_ready)
    }

    /// Stops every node, keeping its data.
    pub fn stop_all(&mut self) -> Result<()> {
        self.nodes().for_each(LocalNode::ask_to_stop);
        self.nodes().try_for_each(LocalNode::stop)
    }

    fn nodes(&mut self) -> impl Iterator<Item = &mut LocalNode> {
        self.coordinators.iter_mut().chain(&mut self.workers)
    }
}

impl Drop for LocalCluster {
    /// The nodes stop side by side, and each is waited for as it is dropped.
    fn drop(&mut self) {
        self.nodes().for_each(LocalNode::ask_to_stop);
    }
}

/// One node of a [`LocalCluster`]. It keeps its address and its data while it is stopped.
pub struct LocalNode {
    config: NodeConfig,
    _port: ReservedPort,
    stop: Option<oneshot::Sender<()>>,
    running: Option<(JoinHandle<Result<()>>, watch::Receiver<bool>)>,
}

impl LocalNode {
    fn new(role: Role, data: PathBuf, port: ReservedPort) -> Self {
        Self {
            config: NodeConfig::new(role, data, port.address()),
            _port: port,
            stop: None,
            running: None,
        }
    }

    /// Its host:port.
    pub fn address(&self) -> &str {
        &self.config.listen
    }

    /// Its data folder.
    pub fn folder(&self) -> &Path {
        &self.config.data
    }

    /// Its settings, which take effect when it is next started.
    pub fn config_mut(&mut self) -> &mut NodeConfig {
        &mut self.config
    }

    /// Starts it, unless it is running, and returns once it listens.
    pub fn start(&mut self) -> Result<()> {
        if self.running.is_some() {
            return Ok(());
        }
        let (config, (opened, opening), (stop, stopped)) =
            (self.config.clone(), mpsc::channel(), oneshot::channel());
        let thread = thread::spawn(move || {
            let runtime =
                tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build();
            runtime
                .map_err(|cause| Error::internal(format!("cannot start threads: {cause}")))?
                .block_on(async {
                    let node = Node::open(config).await?;
                    // `start` is waiting for this.
                    let _ = opened.send(node.readiness());
                    node.run(async { drop(stopped.await) }).await
                })
        });
        match opening.recv() {
            Ok(readiness) => (self.stop, self.running) = (Some(stop), Some((thread, readiness))),
            Err(_) => join(thread)?,
        }
        Ok(())
    }

    /// Waits until it can serve. Fails with the reason if it stops instead.
    pub fn wait_until_ready(&mut self) -> Result<()> {
        let start = Instant::now();
        while let Some((thread, readiness)) = &self.running {
            if thread.is_finished() {
                self.stop()?;
            } else if *readiness.borrow() {
                return Ok(());
            } else if start.elapsed() > READY_PATIENCE {
                break;
            }
            thread::sleep(Duration::from_millis(5));
        }
        Err(Error::unavailable(format!(
            "the {} at {} is not ready",
            self.config.role.name(),
            self.address()
        )))
    }

    /// Stops it, unless it is stopped. If it had failed by itself, returns why.
    pub fn stop(&mut self) -> Result<()> {
        self.ask_to_stop();
        self.running.take().map_or(Ok(()), |(thread, _)| join(thread))
    }

    fn ask_to_stop(&mut self) {
        self.stop = None;
    }
}

impl Drop for LocalNode {
    fn drop(&mut self) {
        if let Err(error) = self.stop() {
            tracing::warn!(address = self.address(), %error, "a node had failed");
        }
    }
}

fn join(thread: JoinHandle<Result<()>>) -> Result<()> {
    thread.join().map_err(|_| Error::internal("a node panicked"))?
}

/// A free loopback port that a server may listen on. On Linux, the system gives it to nobody else
/// for as long as this lives, whether or not the server is running.
pub struct ReservedPort {
    address: String,
    _socket: Option<TcpSocket>,
}

impl ReservedPort {
    /// Picks a port.
    pub fn new() -> Result<Self> {
        let reserve = || -> std::io::Result<Self> {
            let socket = TcpSocket::new_v4()?;
            socket.set_reuseaddr(true)?;
            socket.bind(([127, 0, 0, 1], 0).into())?;
            // Other systems would not let the server bind beside this socket.
            Ok(Self {
                address: socket.local_addr()?.to_string(),
                _socket: cfg!(target_os = "linux").then_some(socket),
            })
        };
        reserve().map_err(|cause| Error::internal(format!("cannot find a free port: {cause}")))
    }

    /// The host:port.
    pub fn address(&self) -> &str {
        &self.address
    }
}
