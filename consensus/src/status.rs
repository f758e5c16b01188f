//! What a replica knows about its group at one moment.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use dblsh_common::{Error, NodeId};
use openraft::{Instant, LogIdOptionExt};

use crate::Member;
use crate::raft_config::{LEASE, Metrics};
use crate::replica::Replica;

/// One replica's view. It may trail the latest write or change by a moment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The last leader that this replica heard of, which may have failed since.
    pub leader: Option<Member>,
    /// Whether this replica takes itself to be the leader.
    pub is_leader: bool,
    /// Whether it leads, or a leader has reached it since it was opened.
    pub is_reached: bool,
    /// The Raft term.
    pub term: u64,
    /// The voters, by id; empty before the group is initialized. During a change, old and new.
    pub voters: Vec<Member>,
    /// The members that get the log but have no vote, by id.
    pub learners: Vec<Member>,
    /// Whether a change of members is under way. If its leader failed, the next has to repeat it.
    pub changing_members: bool,
    /// The index of the last entry in the log.
    pub last_log_index: Option<u64>,
    /// The term of that entry, or 0. Of two logs, that with the greater term and index is the later.
    pub last_log_term: u64,
    /// The index of the last entry applied.
    pub applied_index: Option<u64>,
    /// The index of the last entry that the newest checkpoint reflects.
    pub checkpoint_index: Option<u64>,
    /// The index of the last entry dropped from the log.
    pub purged_index: Option<u64>,
    /// How far each member has come, the leader included. Empty on any other replica.
    pub progress: BTreeMap<NodeId, Progress>,
    /// Whether a write to its log has been hanging for seconds. It then hands the lead over.
    pub is_stalled: bool,
    /// Why this replica has stopped, if it failed. It stays down until it is opened again.
    pub failure: Option<Error>,
}

/// What a leader knows about one member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The index of the last entry known to be synced there.
    pub matched_index: Option<u64>,
    /// Whether it answered in the last few seconds.
    pub responsive: bool,
}

impl Replica {
    pub(crate) fn status(&self, metrics: &Metrics) -> Status {
        let membership = metrics.membership_config.membership();
        let member = |id| Some(self.host.member(id, membership.get_node(&id)?));
        let running = !self.lifecycle.stopping.is_cancelled();
        let progress = metrics.replication.iter().flatten().map(|(id, matched)| {
            let heard = metrics.heartbeat.as_ref().and_then(|heard| *heard.get(id)?);
            let recently = heard.is_some_and(|heard| heard.into_inner().elapsed() < 2 * LEASE);
            let responsive = recently || *id == metrics.id;
            (NodeId(*id), Progress { matched_index: matched.index(), responsive })
        });
        Status {
            leader: metrics.current_leader.and_then(member),
            is_leader: running && metrics.state.is_leader(),
            is_reached: metrics.state.is_leader() || self.has_had_heartbeat.load(Relaxed),
            term: metrics.current_term,
            voters: membership.voter_ids().filter_map(member).collect(),
            learners: membership.learner_ids().filter_map(member).collect(),
            changing_members: membership.get_joint_config().len() > 1
                || metrics.membership_config != metrics.committed_membership_config,
            last_log_index: metrics.last_log_index,
            last_log_term: self.log.last().map_or(0, |last| last.leader_id.term),
            applied_index: metrics.last_applied.index(),
            checkpoint_index: metrics.snapshot.index(),
            purged_index: metrics.purged.index(),
            progress: progress.collect(),
            is_stalled: self.is_stalled.load(Relaxed),
            failure: self.lifecycle.failure(),
        }
    }
}
