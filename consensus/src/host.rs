//! What the groups of one node share: its identity, its view of addresses, and its gRPC service.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::num::NonZeroU64;
use std::sync::{Arc, Weak};
use std::time::Duration;

use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_proto::v1::Usage;
use parking_lot::{Mutex, RwLock};
use tokio::sync::SetOnce;
use tokio::time::Instant;
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::service::Routes;

use crate::replica::Replica;
use crate::transport::{self, check_address};
use crate::{Channels, ClusterId, GroupId, Member};

/// One node's place in a cluster. Clones share everything.
#[derive(Clone)]
pub struct Host(Arc<Shared>);

struct Shared {
    node: NodeId,
    cluster: SetOnce<ClusterId>,
    channels: Channels,
    addresses: RwLock<HashMap<NodeId, String>>,
    groups: RwLock<HashMap<GroupId, Slot>>,
    /// The bytes of checkpoints to send in a second, and when the next may go.
    pace: Mutex<Option<(NonZeroU64, Instant)>>,
    usage: Mutex<Option<Usage>>,
}

struct Slot {
    /// Dangling while the group opens.
    replica: Weak<Replica>,
    stopping: CancellationToken,
    stopped: CancellationToken,
}

/// A group's hold on its id, from before it opens until it has released its folder.
pub(crate) struct Registration {
    host: Host,
    id: GroupId,
    _stopped: DropGuard,
}

impl Host {
    /// A host with no groups. Until it has a cluster id, it neither makes nor takes Raft calls.
    pub fn new(node: NodeId, cluster: Option<ClusterId>, channels: Channels) -> Self {
        Self(Arc::new(Shared {
            node,
            cluster: SetOnce::new_with(cluster),
            channels,
            addresses: RwLock::default(),
            groups: RwLock::default(),
            pace: Mutex::default(),
            usage: Mutex::default(),
        }))
    }

    /// This node's id.
    pub fn node_id(&self) -> NodeId {
        self.0.node
    }

    /// The cluster's id, if it is known yet.
    pub fn cluster_id(&self) -> Option<ClusterId> {
        self.0.cluster.get().copied()
    }

    /// Waits until the cluster's id is known.
    pub async fn joined(&self) -> ClusterId {
        *self.0.cluster.wait().await
    }

    /// Sets the cluster's id, or fails if it already has another. Storing it is up to the caller.
    pub fn set_cluster_id(&self, cluster: ClusterId) -> Result<()> {
        self.0.cluster.set(cluster).ok();
        let known = self.cluster_id().unwrap_or(cluster);
        if known != cluster {
            let message = format!("this node belongs to cluster {known}, not to {cluster}");
            return Err(Error::new(ErrorCode::FailedPrecondition, message));
        }
        Ok(())
    }

    /// The pool through which this host calls others.
    pub fn channels(&self) -> &Channels {
        &self.0.channels
    }

    /// From now on reaches `node` at this host:port, whatever its groups have stored. The override
    /// lives in memory only.
    pub fn set_address(&self, node: NodeId, address: &str) -> Result<()> {
        check_address(address)?;
        self.0.addresses.write().insert(node, address.to_owned());
        Ok(())
    }

    /// From now on sends checkpoints no faster than this, over all groups together.
    pub fn limit_transfers(&self, bytes_per_second: NonZeroU64) {
        *self.0.pace.lock() = Some((bytes_per_second, Instant::now()));
    }

    /// The node's disk and memory, as last [noted](Self::note_usage).
    pub fn usage(&self) -> Option<Usage> {
        *self.0.usage.lock()
    }

    /// Keeps the node's disk and memory for those who report them.
    pub fn note_usage(&self, usage: Usage) {
        *self.0.usage.lock() = Some(usage);
    }

    /// Waits until it is the turn of so many bytes of a checkpoint, or of another bulk transfer.
    pub async fn pace(&self, bytes: usize) {
        let turn = self.0.pace.lock().as_mut().map(|(rate, next)| {
            let turn = Instant::now().max(*next);
            *next = turn + Duration::from_secs_f64(bytes as f64 / rate.get() as f64);
            turn
        });
        if let Some(turn) = turn {
            tokio::time::sleep_until(turn).await;
        }
    }

    /// Adds the Raft service, for all groups present and future, to the node's other `routes`.
    pub fn add_routes(&self, routes: Routes) -> Routes {
        transport::routes(self.clone(), routes)
    }

    /// Shuts down every group that is open, as [`Group::shutdown`](crate::Group::shutdown) does.
    pub async fn shutdown(&self) {
        let stop = |slot: &Slot| {
            slot.stopping.cancel();
            slot.stopped.clone().cancelled_owned()
        };
        let stopping: Vec<_> = self.0.groups.read().values().map(stop).collect();
        futures::future::join_all(stopping).await;
    }

    /// A member at the address that this host would call it on.
    pub(crate) fn member(&self, id: u64, stored_address: &str) -> Member {
        let id = NodeId(id);
        let address = self.0.addresses.read().get(&id).cloned();
        Member { id, address: address.unwrap_or_else(|| stored_address.to_owned()) }
    }

    pub(crate) fn replica(&self, id: GroupId) -> Option<Arc<Replica>> {
        self.0.groups.read().get(&id)?.replica.upgrade()
    }

    /// Reserves `id`. Dropping the registration frees it and cancels `stopped`.
    pub(crate) fn register(
        &self,
        id: GroupId,
        stopping: CancellationToken,
        stopped: CancellationToken,
    ) -> Result<Registration> {
        match self.0.groups.write().entry(id) {
            Entry::Occupied(_) => {
                Err(Error::new(ErrorCode::AlreadyExists, format!("group {id} is already open")))
            }
            Entry::Vacant(vacancy) => {
                vacancy.insert(Slot { replica: Weak::new(), stopping, stopped: stopped.clone() });
                Ok(Registration { host: self.clone(), id, _stopped: stopped.drop_guard() })
            }
        }
    }
}

impl Registration {
    /// Lets calls reach the replica.
    pub(crate) fn publish(&self, replica: &Arc<Replica>) {
        if let Some(slot) = self.host.0.groups.write().get_mut(&self.id) {
            slot.replica = Arc::downgrade(replica);
        }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.host.0.groups.write().remove(&self.id);
    }
}
