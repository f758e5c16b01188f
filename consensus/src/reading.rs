//! The barrier before a linearizable read, on any replica.

use std::collections::BTreeSet;
use std::time::Duration;

use dblsh_common::{Error, Result};
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use openraft::errors::{LinearizableReadError, RaftError};
use openraft::{LogIdOptionExt, ReadPolicy};
use tokio::time::{Instant, sleep, timeout};

use crate::GroupError;
use crate::raft_config::FAILOVER;
use crate::replica::Replica;

const RETRY_DELAY: Duration = Duration::from_millis(50);
/// A leader that takes longer may be paused or dead, and the other voters are asked as well.
const LEADER_PATIENCE: Duration = Duration::from_millis(150);

impl Replica {
    pub(crate) async fn read_barrier(&self) -> Result<()> {
        let without_leader = async {
            loop {
                sleep(LEADER_PATIENCE).await;
                if let Some(index) = self.end_of_majority().await {
                    return self.state.wait_for_index(index).await;
                }
            }
        };
        tokio::select! {
            biased;
            outcome = self.barrier_by_leader() => outcome,
            () = without_leader => Ok(()),
        }
    }

    /// The index at which this replica's log ends, if the logs of a majority end at the same entry.
    ///
    /// Every acknowledged write, and every change of members, is on a majority, so none lies beyond.
    /// Reads then need not wait for an election, unless that last entry has yet to commit.
    async fn end_of_majority(&self) -> Option<u64> {
        let own = self.raft.with_raft_state(|state| {
            let members = state.membership_state.effective().membership().clone();
            ((*state.vote_ref(), state.log_ids.last().copied()), members)
        });
        let (own, members) = own.await.ok()?;
        let me = self.host.node_id().0;
        let ask = async |voter: u64| {
            let theirs = self.network.peer(voter, members.get_node(&voter)?).position().await;
            (theirs.ok()? == own).then_some(voter)
        };
        let mut answers: FuturesUnordered<_> =
            members.voter_ids().filter(|&it| it != me).map(ask).collect();
        let mut agreeing = BTreeSet::from([me]);
        while let Some(answer) = answers.next().await {
            agreeing.extend(answer);
            let is_majority =
                |voters: &BTreeSet<u64>| 2 * voters.intersection(&agreeing).count() > voters.len();
            if members.get_joint_config().iter().all(is_majority) {
                return own.1.map(|last| last.index);
            }
        }
        None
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
        match self.raft.get_read_linearizer(ReadPolicy::ReadIndex).await {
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
            if self.metrics().local_committed.next_index() <= index {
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
