//! How openraft is set up: its type parameters and its timeouts.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use dblsh_common::{Error, Result};
use openraft::{Config, EntryPayload, SnapshotPolicy};

use crate::state::StateMachine;

openraft::declare_raft_types!(
    /// A node is its id and a host:port; commands and replies are opaque.
    pub(crate) Types: D = Command, R = Bytes, Node = String
);

pub(crate) type Raft = openraft::Raft<Types, StateMachine>;
pub(crate) type LeaderId = openraft::impls::leader_id_adv::LeaderId<u64, u64>;
pub(crate) type Entry = openraft::Entry<LeaderId, EntryPayload<Command, u64, String>>;
pub(crate) type LogId = openraft::LogId<LeaderId>;
pub(crate) type Vote = openraft::Vote<LeaderId>;
pub(crate) type Membership = openraft::Membership<u64, String>;
pub(crate) type SnapshotMeta = openraft::SnapshotMeta<LeaderId, u64, String>;
pub(crate) type StoredMembership = openraft::StoredMembership<LeaderId, u64, String>;
pub(crate) type Metrics = openraft::RaftMetrics<Types>;

/// How often a leader asserts itself.
pub(crate) const HEARTBEAT: Duration = Duration::from_millis(300);
/// The least that a follower waits, after the lease ran out, before it stands for election.
const ELECTION_DELAY: Duration = Duration::from_millis(1_000);
/// How long one heartbeat protects a leader. openraft also takes it as the longest election delay.
pub(crate) const LEASE: Duration = Duration::from_millis(1_600);
/// Long enough for a failed leader to be replaced.
pub(crate) const FAILOVER: Duration = Duration::from_secs(5);

/// A machine's command, which prints as its size so that it never floods a log line.
#[derive(Clone)]
pub(crate) struct Command(pub(crate) Bytes);

impl fmt::Display for Command {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} bytes", self.0.len())
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// What an entry counts for against every limit in bytes.
pub(crate) fn weight(entry: &Entry) -> u64 {
    match &entry.payload {
        EntryPayload::Normal(command) => command_weight(command.0.len() as u64),
        _ => command_weight(0),
    }
}

/// The weight of an entry whose command has this many bytes.
pub(crate) fn command_weight(bytes: u64) -> u64 {
    bytes + 64
}

pub(crate) fn log_id(term: u64, node_id: u64, index: u64) -> LogId {
    LogId::new(LeaderId { term, node_id }, index)
}

pub(crate) fn vote(term: u64, node_id: u64, committed: bool) -> Vote {
    Vote { committed, ..Vote::new(term, node_id) }
}

pub(crate) fn config(name: String) -> Result<Config> {
    Config {
        cluster_name: name,
        heartbeat_interval: HEARTBEAT.as_millis() as u64,
        election_timeout_min: ELECTION_DELAY.as_millis() as u64,
        election_timeout_max: LEASE.as_millis() as u64,
        enable_pre_vote: Some(true),
        // A leader sends entries before its own sync ends. If it resumed its term after a crash,
        // it could give a lost entry's id to a different command.
        enable_leader_restore: Some(false),
        // openraft counts only entries. `compaction` counts bytes too, so it does both jobs.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        max_payload_entries: 4_096,
        backoff: "50ms 100ms ...1s".into(),
        ..Config::default()
    }
    .validate()
    .map_err(|cause| Error::internal(format!("bad Raft settings: {cause}")))
}
