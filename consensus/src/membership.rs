//! Founds a group, and changes who is in it and who leads it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dblsh_common::{Error, NodeId, Result};
use futures::future::join_all;
use openraft::errors::{InitializeError, RaftError};
use openraft::{ChangeMembers, LogIdOptionExt};
use tokio::time::timeout;

use crate::raft_config::{FAILOVER, Metrics};
use crate::replica::Replica;
use crate::transport::check_address;
use crate::{GroupError, Member};

const PROBE_TIMEOUT: Duration = Duration::from_millis(500);

impl Replica {
    pub(crate) async fn initialize(&self, members: &[Member]) -> Result<()> {
        let mut addresses = BTreeMap::new();
        for member in members {
            check_address(&member.address)?;
            if addresses.insert(member.id.0, member.address.clone()).is_some() {
                return Err(Error::invalid(format!("node {} is listed twice", member.id)));
            }
        }
        if self.raft.is_initialized().await.map_err(|cause| self.halted(cause))? {
            return Ok(());
        }
        let node = self.me;
        if !addresses.contains_key(&node.0) {
            return Err(Error::invalid(format!("node {node} cannot found a group without itself")));
        }
        if self.is_founded_elsewhere(members).await {
            return Ok(());
        }
        match self.raft.initialize(addresses).await {
            Ok(()) | Err(RaftError::APIError(InitializeError::NotAllowed(_))) => {
                self.lead_if_alone().await
            }
            Err(RaftError::APIError(cause)) => Err(Error::invalid(cause.to_string())),
            Err(RaftError::Fatal(cause)) => Err(self.halted(cause)),
        }
    }

    /// Initializing starts an election with no pre-vote, which would unseat a leader that is there.
    async fn is_founded_elsewhere(&self, members: &[Member]) -> bool {
        let others = members.iter().filter(|member| member.id != self.me);
        let probes = others.map(|member| async {
            let peer = self.network.peer(member.id.0, &member.address);
            matches!(timeout(PROBE_TIMEOUT, peer.has_log()).await, Ok(Ok(true)))
        });
        join_all(probes).await.contains(&true)
    }

    /// If this replica is the only voter, makes it the leader and applies its whole log.
    pub(crate) async fn lead_if_alone(&self) -> Result<()> {
        let node = self.me.0;
        let alone = self.raft.with_raft_state(move |state| {
            state.membership_state.effective().voter_ids().eq([node])
        });
        let alone = alone.await.map_err(|cause| self.halted(cause))?;
        if !alone {
            return Ok(());
        }
        self.raft.trigger().elect(false).await.map_err(|cause| self.halted(cause))?;
        self.wait_for_metrics(|metrics| {
            metrics.state.is_leader()
                && metrics.last_applied.is_some_and(|id| id.leader_id.term == metrics.current_term)
        })
        .await?;
        Ok(())
    }

    /// See [`GroupOptions::joining`](crate::GroupOptions::joining).
    pub(crate) fn may_vote(&self) -> bool {
        !self.options.joining
            || self.metrics().membership_config.membership().get_node(&self.me.0).is_some()
    }

    pub(crate) async fn add_learner(&self, member: Member) -> Result<(), GroupError> {
        check_address(&member.address)?;
        self.change(ChangeMembers::AddNodes([(member.id.0, member.address)].into())).await
    }

    pub(crate) async fn remove_learner(&self, node: NodeId) -> Result<(), GroupError> {
        self.confirm_leadership().await?;
        if is_voter(&self.metrics(), node) {
            return Err(Error::invalid(format!("node {node} is a voter, not a learner")).into());
        }
        self.change(ChangeMembers::RemoveNodes([node.0].into())).await
    }

    pub(crate) async fn set_voters(&self, voters: &[NodeId]) -> Result<(), GroupError> {
        let voters: BTreeSet<u64> = voters.iter().map(|node| node.0).collect();
        self.change(ChangeMembers::ReplaceAllVoters(voters)).await
    }

    async fn change(&self, change: ChangeMembers<u64, String>) -> Result<(), GroupError> {
        // A new leader may not change the members before it has committed an entry of its own.
        self.catch_up(self.confirm_leadership().await?).await?;
        let changed = self.while_leading(self.raft.change_membership(change, false)).await?;
        let index = changed.map_err(|error| self.refusal(error))?.log_id.index;
        self.wait_for_metrics(|metrics| metrics.last_applied.next_index() > index).await?;
        Ok(())
    }

    pub(crate) async fn transfer_leadership(&self, to: NodeId) -> Result<(), GroupError> {
        self.confirm_leadership().await?;
        if to == self.me {
            return Ok(());
        }
        let metrics = self.metrics();
        if !is_voter(&metrics, to) {
            return Err(Error::invalid(format!("node {to} is not a voter")).into());
        }
        // Writes stop from the handover to the next election, so the successor has to be ready.
        let ready = self.wait_for_metrics(|now| {
            self.status(now).progress.get(&to).is_some_and(|progress| {
                progress.responsive && progress.matched_index >= metrics.last_log_index
            })
        });
        let unready = |_| Error::unavailable(format!("node {to} is down or lagging behind"));
        timeout(FAILOVER, ready).await.map_err(unready)??;
        self.raft.trigger().transfer_leader(to.0).await.map_err(|cause| self.halted(cause))?;
        let elected = self.wait_for_metrics(|now| {
            now.current_term > metrics.current_term && now.current_leader.is_some()
        });
        match timeout(FAILOVER, elected).await {
            Ok(Ok(now)) if now.current_leader == Some(to.0) => Ok(()),
            Ok(Err(error)) => Err(error.into()),
            _ => Err(Error::unavailable(format!("node {to} did not take over")).into()),
        }
    }
}

fn is_voter(metrics: &Metrics, node: NodeId) -> bool {
    metrics.membership_config.voter_ids().any(|voter| voter == node.0)
}
