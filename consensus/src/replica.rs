//! One running member of a group: how it starts, and how it lets go of everything when it stops.

use std::sync::Arc;

use dblsh_common::{Error, NodeId, Result};
use openraft::async_runtime::WatchReceiver;
use openraft::errors::Fatal;
use tokio::sync::{Mutex, oneshot};
use tracing::Instrument;

use crate::floor::Floor;
use crate::folder::Folder;
use crate::host::Registration;
use crate::lifecycle::Lifecycle;
use crate::log::Log;
use crate::raft_config::{self, Metrics, Raft, Types};
use crate::state::{AppliedState, StateMachine};
use crate::transport::Network;
use crate::{GroupId, GroupOptions, Host, Machine};

pub(crate) struct Replica {
    pub(crate) id: GroupId,
    pub(crate) host: Host,
    pub(crate) folder: Folder,
    pub(crate) options: GroupOptions,
    pub(crate) raft: Raft,
    pub(crate) log: Log,
    pub(crate) state: Arc<AppliedState>,
    pub(crate) network: Network,
    pub(crate) lifecycle: Lifecycle,
    /// Held while a checkpoint is received, since there is one `incoming` folder.
    pub(crate) receiving: Mutex<()>,
    pub(crate) floor: Floor,
}

/// Everything that it takes to run a replica.
pub(crate) struct Launch {
    pub(crate) id: GroupId,
    pub(crate) host: Host,
    pub(crate) folder: Folder,
    pub(crate) options: GroupOptions,
    pub(crate) lifecycle: Lifecycle,
}

impl Launch {
    /// A replica's whole life. It is one task, so that no dropped future can cut the cleanup short.
    pub(crate) async fn run(
        self,
        machine: Arc<dyn Machine>,
        registration: Registration,
        opened: oneshot::Sender<Result<Arc<Replica>>>,
    ) {
        let (lifecycle, folder) = (self.lifecycle.clone(), self.folder.clone());
        let (node, id, joining) = (self.host.node_id(), self.id, self.options.joining);
        let storage = self
            .lifecycle
            .blocking(move || open_storage(folder, node, id, joining, machine, lifecycle));
        let (log, state, floor) = match storage.await {
            Ok(storage) => storage,
            Err(error) => {
                drop(registration);
                opened.send(Err(error)).ok();
                return;
            }
        };
        let lifecycle = self.lifecycle.clone();
        let span = tracing::info_span!(parent: None, "raft", %node, group = %id);
        let refusal = match self.start(log.clone(), state.clone(), floor).instrument(span).await {
            Ok(replica) => {
                registration.publish(&replica);
                opened.send(Ok(replica.clone())).ok();
                replica.run_until_stopped().await;
                None
            }
            // An opening that was interrupted says nothing about the folder.
            Err(_) if lifecycle.stopping.is_cancelled() => {
                Some((opened, lifecycle.failure().unwrap_or_else(|| lifecycle.stop_reason())))
            }
            Err(error) => Some((opened, error)),
        };
        lifecycle.stopping.cancel();
        lifecycle.tasks.close();
        lifecycle.tasks.wait().await;
        let close = move || {
            state.close();
            log.close();
        };
        if let Err(cause) = tokio::task::spawn_blocking(close).await {
            tracing::error!(group = %id, %cause, "cannot close a replica");
        }
        drop(registration);
        if let Some((opened, error)) = refusal {
            opened.send(Err(error)).ok();
        }
    }

    async fn start(self, log: Log, state: Arc<AppliedState>, floor: Floor) -> Result<Arc<Replica>> {
        let Self { id, host, folder, options, lifecycle } = self;
        let config = Arc::new(raft_config::config(format!("group {id}"))?);
        let network = Network::new(host.clone(), id, folder.clone(), lifecycle.clone());
        let machine = StateMachine { state: state.clone(), lifecycle: lifecycle.clone() };
        let raft = Raft::new(host.node_id().0, config, network.clone(), log.clone(), machine).await;
        let raft =
            raft.map_err(|cause| Error::damaged(cause.to_string()).context(folder.0.display()))?;
        let may_stand = floor.is_reached(log.last().map(|last| last.index));
        raft.runtime_config().elect(may_stand);
        let receiving = Mutex::new(());
        let replica = Replica {
            id,
            host,
            folder,
            options,
            raft,
            log,
            state,
            network,
            lifecycle,
            receiving,
            floor,
        };
        Ok(Arc::new(replica))
    }
}

fn open_storage(
    folder: Folder,
    node: NodeId,
    id: GroupId,
    joining: bool,
    machine: Arc<dyn Machine>,
    lifecycle: Lifecycle,
) -> Result<(Log, Arc<AppliedState>, Floor)> {
    let claimed = folder.is_claimed_by(node, id)?;
    if claimed && !folder.log().exists() {
        // A replica that forgot its vote could vote twice in one term.
        return Err(Error::damaged("the log is missing").context(folder.log().display()));
    }
    folder.create()?;
    let log = Log::open(&folder, lifecycle)?;
    let rest = || {
        if !claimed {
            if joining {
                Floor::create(&folder)?;
            }
            folder.claim(node, id)?;
        }
        let floor = Floor::open(&folder)?;
        Ok((AppliedState::open(folder, machine, log.purged())?, floor))
    };
    match rest() {
        Ok((state, floor)) => Ok((log, Arc::new(state), floor)),
        Err(error) => {
            log.close();
            Err(error)
        }
    }
}

impl Replica {
    async fn run_until_stopped(&self) {
        let mut server = self.raft.server_metrics();
        let core_ended = async { while server.changed().await.is_ok() {} };
        tokio::select! {
            () = self.lifecycle.stopping.cancelled() => {}
            () = self.checkpoint_when_due() => {}
            () = self.stand_when_due() => {}
            () = core_ended => {
                let cause = self.raft.is_initialized().await.err().unwrap_or(Fatal::Stopped);
                self.halted(cause);
            }
        }
        if let Err(cause) = self.raft.shutdown().await {
            tracing::error!(group = %self.id, %cause, "Raft did not stop cleanly");
        }
    }

    /// Notes that openraft has ended, and gives the error for the request that found out.
    pub(crate) fn halted(&self, cause: Fatal<Types>) -> Error {
        self.lifecycle.fail(Error::internal(format!("Raft has ended: {cause}")));
        self.lifecycle.stop_reason()
    }

    pub(crate) fn metrics(&self) -> Metrics {
        self.raft.metrics().borrow_watched().clone()
    }

    /// Waits for metrics that meet `condition`. Fails if the replica stops first.
    pub(crate) async fn wait_for_metrics(
        &self,
        mut condition: impl FnMut(&Metrics) -> bool,
    ) -> Result<Metrics> {
        let mut changes = self.raft.metrics();
        let met = async {
            loop {
                let metrics = changes.borrow_and_update().clone();
                if condition(&metrics) {
                    return Ok(metrics);
                }
                if changes.changed().await.is_err() {
                    // The reason is recorded before `stopping` is cancelled.
                    std::future::pending::<()>().await;
                }
            }
        };
        self.lifecycle.until_stopped(met).await
    }
}
