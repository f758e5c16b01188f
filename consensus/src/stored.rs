//! The stored forms of Raft's own values, which stay as they are when openraft changes.

use std::collections::{BTreeMap, BTreeSet};

use dblsh_common::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::raft_config::{self, LogId, Membership, Vote};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct StoredLogId {
    term: u64,
    node: u64,
    index: u64,
}

impl From<LogId> for StoredLogId {
    fn from(id: LogId) -> Self {
        Self { term: id.leader_id.term, node: id.leader_id.node_id, index: id.index }
    }
}

impl From<StoredLogId> for LogId {
    fn from(id: StoredLogId) -> Self {
        raft_config::log_id(id.term, id.node, id.index)
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct StoredVote {
    term: u64,
    node: u64,
    committed: bool,
}

impl From<Vote> for StoredVote {
    fn from(vote: Vote) -> Self {
        Self { term: vote.leader_id.term, node: vote.leader_id.node_id, committed: vote.committed }
    }
}

impl From<StoredVote> for Vote {
    fn from(vote: StoredVote) -> Self {
        raft_config::vote(vote.term, vote.node, vote.committed)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct StoredMembers {
    voter_sets: Vec<BTreeSet<u64>>,
    addresses: BTreeMap<u64, String>,
}

impl From<&Membership> for StoredMembers {
    fn from(membership: &Membership) -> Self {
        Self {
            voter_sets: membership.get_joint_config().clone(),
            addresses: membership.nodes().map(|(id, address)| (*id, address.clone())).collect(),
        }
    }
}

impl TryFrom<StoredMembers> for Membership {
    type Error = Error;

    fn try_from(members: StoredMembers) -> Result<Self> {
        Self::new(members.voter_sets, members.addresses)
            .map_err(|cause| Error::damaged(format!("a stored membership is damaged: {cause}")))
    }
}
