//! One running member of a group: how it starts, and how it lets go of everything when it stops.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use dblsh_common::{Error, NodeId, Result};
use openraft::async_runtime::WatchReceiver;
use openraft::errors::Fatal;
use tokio::sync::{Mutex, oneshot};
use tracing::Instrument;

use crate::folder::Folder;
use crate::host::Registration;
use crate::lifecycle::Lifecycle;
use crate::log::Log;
use crate::raft_config::{self, LogId, Metrics, Raft, Types};
use crate::state::{AppliedState, StateMachine};
use crate::transport::Network;
use crate::{GroupId, GroupOptions, Host, Machine};

pub(crate) struct Replica {
    pub(crate) id: GroupId,
    /// This replica's id in the group.
    pub(crate) me: NodeId,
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
    /// The last entry that this replica has relayed for a silent leader. Held while it does so.
    pub(crate) relayed: Mutex<Option<LogId>>,
    pub(crate) is_stalled: AtomicBool,
    /// Whether a leader's heartbeat has arrived since it was opened.
    pub(crate) has_had_heartbeat: AtomicBool,
}

/// Everything that it takes to run a replica.
pub(crate) struct Launch {
    pub(crate) id: GroupId,
    /// This replica's id in the group.
    pub(crate) me: NodeId,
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
        let (node, me, id) = (self.host.node_id(), self.me, self.id);
        let storage =
            self.lifecycle.blocking(move || open_storage(folder, me, id, machine, lifecycle));
        let (log, state) = match storage.await {
            Ok(storage) => storage,
            Err(error) => {
                drop(registration);
                opened.send(Err(error)).ok();
                return;
            }
        };
        let lifecycle = self.lifecycle.clone();
        let span = tracing::info_span!(parent: None, "raft", %node, group = %id);
        let refusal = match self.start(log.clone(), state.clone()).instrument(span).await {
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

    async fn start(self, log: Log, state: Arc<AppliedState>) -> Result<Arc<Replica>> {
        let Self { id, me, host, folder, options, lifecycle } = self;
        let config = Arc::new(raft_config::config(format!("group {id}"))?);
        let network = Network::new(host.clone(), id, me, folder.clone(), lifecycle.clone());
        let machine = StateMachine { state: state.clone(), lifecycle: lifecycle.clone() };
        let raft = Raft::new(me.0, config, network.clone(), log.clone(), machine).await;
        let raft =
            raft.map_err(|cause| Error::damaged(cause.to_string()).context(folder.0.display()))?;
        network.follow(raft.metrics());
        let (receiving, relayed, is_stalled, has_had_heartbeat) = Default::default();
        let replica = Replica {
            id,
            me,
            host,
            folder,
            options,
            raft,
            log,
            state,
            network,
            lifecycle,
            receiving,
            relayed,
            is_stalled,
            has_had_heartbeat,
        };
        Ok(Arc::new(replica))
    }
}

fn open_storage(
    folder: Folder,
    me: NodeId,
    id: GroupId,
    machine: Arc<dyn Machine>,
    lifecycle: Lifecycle,
) -> Result<(Log, Arc<AppliedState>)> {
    let claimed = folder.is_claimed_by(me, id)?;
    if claimed {
        folder.check_log()?;
    }
    folder.create()?;
    let log = Log::open(&folder, lifecycle)?;
    let rest = || {
        if !claimed {
            folder.claim(me, id)?;
        }
        AppliedState::open(folder, machine, log.purged())
    };
    match rest() {
        Ok(state) => Ok((log, Arc::new(state))),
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
            () = self.watch_disk() => {}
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
