//! The handle through which a node uses its replica of a group.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use dblsh_common::{Error, NodeId, Result};
use futures::future::BoxFuture;
use tokio::sync::oneshot;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::folder::Folder;
use crate::lifecycle::Lifecycle;
use crate::replica::{Launch, Replica};
use crate::{GroupError, GroupId, GroupOptions, Host, Machine, Member, Status};

/// This node's replica of one Raft group. Dropping the last clone starts its shutdown.
///
/// Any future here may be dropped, say at a deadline. What it has begun may still take effect.
#[derive(Clone)]
pub struct Group {
    pub(crate) replica: Arc<Replica>,
    stopped: CancellationToken,
    _stop_on_drop: Arc<DropGuard>,
}

impl Group {
    /// Where the machine of the group in `folder` keeps its files. [`Self::open`] creates it.
    pub fn files_folder(folder: &Path) -> PathBuf {
        Folder(folder.to_owned()).files()
    }

    /// Opens the replica in `folder`, or starts an empty one, and has `host` serve it.
    ///
    /// The empty `machine` is restored from the newest checkpoint, and given the entries known to
    /// be committed. A sole voter returns as the leader, with its whole log applied. An empty
    /// replica waits for [`Self::initialize`], or for a leader that has it as a member.
    ///
    /// Fails with `FailedPrecondition` if the folder is in use, is another replica's or has a newer
    /// format, with `DataLoss` if it is damaged, and with `AlreadyExists` if `host` has `id` open.
    pub async fn open(
        host: &Host,
        id: GroupId,
        folder: &Path,
        machine: Arc<dyn Machine>,
        options: GroupOptions,
    ) -> Result<Self> {
        Self::open_as(host, host.node_id(), id, folder, machine, options).await
    }

    /// [`Self::open`] for a replica whose id in the group is `member`, and not that of its node.
    ///
    /// Calls that are meant for an earlier replica on the same node then never reach this one.
    pub async fn open_as(
        host: &Host,
        member: NodeId,
        id: GroupId,
        folder: &Path,
        machine: Arc<dyn Machine>,
        options: GroupOptions,
    ) -> Result<Self> {
        let (lifecycle, stopped) = (Lifecycle::default(), CancellationToken::new());
        let registration = host.register(id, lifecycle.stopping.clone(), stopped.clone())?;
        let stop_on_drop = Arc::new(lifecycle.stopping.clone().drop_guard());
        let folder = Folder(folder.to_owned());
        let launch = Launch { id, me: member, host: host.clone(), folder, options, lifecycle };
        let (opened, opening) = oneshot::channel();
        tokio::spawn(launch.run(machine, registration, opened));
        let replica = opening.await.map_err(|_| Error::internal("opening a group panicked"))??;
        let group = Self { replica, stopped, _stop_on_drop: stop_on_drop };
        if let Err(error) = group.replica.lead_if_alone().await {
            group.shutdown().await;
            return Err(group.replica.lifecycle.failure().unwrap_or(error));
        }
        Ok(group)
    }

    /// The group's id.
    pub fn id(&self) -> GroupId {
        self.replica.id
    }

    /// Founds the group with these voters, this node among them. Does nothing if this replica, or
    /// another of them that answers, is already part of the group.
    ///
    /// Any number of the voters may call it, **with identical `members`**: different lists can make
    /// two groups under one id. It is quickest on just one, once the others are open; that one then
    /// leads. Only a sole voter has a leader on return.
    ///
    /// Never call it for a replica that joins an existing group or that lost its folder: it might
    /// found a second one. A replica that lost its folder has also forgotten its votes, so it has
    /// to be removed from the members, and to join as a learner under a new id.
    pub async fn initialize(&self, members: &[Member]) -> Result<()> {
        self.run(self.replica.initialize(members)).await
    }

    /// Logs a command, and gives the machine's reply once a majority has synced the command and
    /// this replica has applied it. Concurrent writes share syncs.
    ///
    /// Only the leader takes writes. One that loses its quorum fails them within about 5 seconds.
    pub async fn write(&self, command: Bytes) -> Result<Bytes, GroupError> {
        self.run(self.replica.write(command)).await
    }

    /// Returns once this replica's machine reflects every write acknowledged before the call.
    ///
    /// It works on leaders, followers and learners, and costs a round of heartbeats unless there is
    /// only one voter. If the leader is silent, a majority whose logs are no longer than this one
    /// does as well. Otherwise it waits out an election, and fails with `Unavailable` after about 5 seconds
    /// without a leader, or without the entries that it lacks.
    pub async fn read_barrier(&self) -> Result<()> {
        self.run(self.replica.read_barrier()).await
    }

    /// Whether a leader answers now, and a quorum confirms it, however far behind this replica is.
    pub async fn has_leader_in_reach(&self) -> bool {
        self.run(self.replica.read_index()).await.is_ok()
    }

    /// Takes a checkpoint of this replica, even if nothing was applied since the last, and returns
    /// once it is durable. The log behind it is dropped soon after.
    pub async fn checkpoint(&self) -> Result<()> {
        self.run(self.replica.checkpoint()).await
    }

    /// The last entry that this replica's machine has applied.
    pub fn applied_index(&self) -> Option<u64> {
        self.replica.state.position().last_log_id.map(|id| id.index)
    }

    /// Takes a checkpoint, and returns once the replica's folder holds nothing else of the entries up to
    /// `index`, which it has applied: no entry, no free page that held one, and no other file of the machine.
    ///
    /// The machine must write no files meanwhile, except for checkpoints. A replica that still lacks one of
    /// those entries will need a whole checkpoint.
    pub async fn erase_through(&self, index: u64) -> Result<()> {
        self.run(self.replica.erase_through(index)).await
    }

    /// Deletes what is left of a checkpoint whose transfer broke off. Returns false if one is under way.
    pub async fn discard_incoming(&self) -> Result<bool> {
        self.run(self.replica.discard_incoming()).await
    }

    /// What this replica knows now. It asks no other, and also works after a failure.
    pub fn status(&self) -> Status {
        self.replica.status(&self.replica.metrics())
    }

    /// Waits for a status that meets `condition`, such as `|now| *now != before` for any change.
    /// Short-lived states may be missed. Fails once the replica has stopped or failed.
    pub async fn wait_until(&self, mut condition: impl FnMut(&Status) -> bool) -> Result<Status> {
        let replica = &self.replica;
        let metrics = replica.wait_for_metrics(|now| condition(&replica.status(now))).await?;
        Ok(replica.status(&metrics))
    }

    /// Adds a member without a vote, if it is not a member yet. It then catches up in the
    /// background, which [`Status::progress`] shows.
    pub async fn add_learner(&self, member: Member) -> Result<(), GroupError> {
        self.run(self.replica.add_learner(member)).await
    }

    /// Removes a learner, if it is a member.
    pub async fn remove_learner(&self, node: NodeId) -> Result<(), GroupError> {
        self.run(self.replica.remove_learner(node)).await
    }

    /// Makes exactly these members the voters. Let learners catch up first: writes need them.
    ///
    /// Voters that are left out leave the group, and may never hear of it: their owner shuts them
    /// down. A leader that leaves hands over. If the call is cut short, repeat it on the leader.
    pub async fn set_voters(&self, voters: &[NodeId]) -> Result<(), GroupError> {
        self.run(self.replica.set_voters(voters)).await
    }

    /// Hands leadership to another voter, once that has caught up, and returns when it leads.
    pub async fn transfer_leadership(&self, to: NodeId) -> Result<(), GroupError> {
        self.run(self.replica.transfer_leadership(to)).await
    }

    /// Stops the replica for all clones. On return its files are closed, its machine is let go,
    /// and its folder may be opened again or removed. A leader does not hand over by itself.
    pub async fn shutdown(&self) {
        self.replica.lifecycle.stopping.cancel();
        self.stopped.cancelled().await;
    }

    /// Boxed, since openraft's futures are large and deep enough to burden every caller.
    pub(crate) fn run<'a, T: 'a, E: From<Error> + 'a>(
        &'a self,
        work: impl Future<Output = Result<T, E>> + Send + 'a,
    ) -> BoxFuture<'a, Result<T, E>> {
        Box::pin(self.replica.lifecycle.until_stopped(work))
    }
}

impl fmt::Debug for Group {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "group {} on node {}", self.id(), self.replica.host.node_id())
    }
}
