//! The barrier before a linearizable read, on any replica.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use dblsh_common::{Error, Result};
use openraft::async_runtime::WatchReceiver;
use openraft::errors::{LinearizableReadError, RaftError};
use openraft::{LogIdOptionExt, ReadPolicy};
use tokio::time::{Instant, sleep, timeout};

use crate::GroupError;
use crate::raft_config::{FAILOVER, LEASE};
use crate::replica::Replica;

const RETRY_DELAY: Duration = Duration::from_millis(50);
/// A leader that takes longer may be paused or dead, and the other voters are asked as well.
const LEADER_PATIENCE: Duration = Duration::from_millis(150);

impl Replica {
    pub(crate) async fn read_barrier(&self) -> Result<()> {
        if self.leads_alone() {
            return Ok(());
        }
        let without_leader = async {
            loop {
                sleep(LEADER_PATIENCE).await;
                if let Some(index) = self.end_of_majority().await {
                    return self.await_commit(index).await;
                }
            }
        };
        tokio::select! {
            biased;
            outcome = self.barrier_by_leader() => outcome,
            () = without_leader => Ok(()),
        }
    }

    /// Whether it is the only member, and has applied all of earlier terms. Every write that it has
    /// acknowledged is then applied, and no other replica can acknowledge one before these metrics change.
    fn leads_alone(&self) -> bool {
        let watch = self.raft.metrics();
        let metrics = watch.borrow_watched();
        metrics.state.is_leader()
            && metrics.membership_config.nodes().count() == 1
            && metrics.committed_membership_config.nodes().count() == 1
            && metrics.last_applied.is_some_and(|it| it.leader_id.term == metrics.current_term)
    }

    async fn barrier_by_leader(&self) -> Result<()> {
        let deadline = Instant::now() + FAILOVER;
        loop {
            match self.read_index().await {
                Ok(index) => return self.catch_up(index).await,
                Err(error) if Instant::now() >= deadline => {
                    let message = format!("group {} has no leader in reach: {error}", self.id);
                    return Err(Error::unavailable(message));
                }
                Err(_) => sleep(RETRY_DELAY).await,
            }
        }
    }

    /// Has a quorum confirm that this replica leads, and gives the index that a read has to see.
    /// It trusts no clock, and a sole voter sends nothing.
    pub(crate) async fn confirm_leadership(&self) -> Result<u64, GroupError> {
        // openraft answers nothing while it waits for the disk to store a vote.
        let stuck =
            |_| Error::unavailable("this replica's Raft does not answer; its disk may hang");
        let confirmed = timeout(2 * LEASE, self.raft.get_read_linearizer(ReadPolicy::ReadIndex));
        match confirmed.await.map_err(stuck)? {
            Ok(linearizer) => Ok(linearizer.read_log_id().index()),
            Err(RaftError::APIError(LinearizableReadError::ForwardToLeader(forward))) => {
                Err(self.not_leader(forward))
            }
            Err(RaftError::APIError(LinearizableReadError::QuorumNotEnough(_))) => {
                Err(GroupError::NotLeader { leader: None })
            }
            Err(RaftError::Fatal(cause)) => Err(self.halted(cause).into()),
        }
    }

    /// Waits until `index` is applied, for as long as that depends on this replica alone.
    pub(crate) async fn catch_up(&self, index: u64) -> Result<()> {
        while timeout(FAILOVER, self.state.wait_for_index(index)).await.is_err() {
            if self.metrics().local_committed.next_index() <= index || self.is_stalled.load(Relaxed)
            {
                let message = format!("this replica of group {} is lagging behind", self.id);
                return Err(Error::unavailable(message));
            }
        }
        Ok(())
    }

    pub(crate) async fn read_index(&self) -> Result<u64> {
        match self.confirm_leadership().await {
            Err(GroupError::NotLeader { leader: Some(leader) }) => {
                self.network.peer(leader.id.0, &leader.address).read_index().await
            }
            outcome => Ok(outcome?),
        }
    }
}
