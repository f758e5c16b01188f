//! Reading while the leader is silent, without waiting for the next one.
//!
//! Every acknowledged write, and every change of members, is on a majority. So if no log of a
//! majority ends after this replica's, a read has to see no more than this replica's log.
//!
//! The last entries of that log may not be known to be committed, since the leader fell silent before
//! it said so. The replica then relays them: it sends them to the other voters under the leader's
//! vote, just as the leader could have. Once a majority has synced an entry in the term that it was
//! written in, it is committed, whoever counts the replies.

#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse};
use openraft::{Instant, LogIdOptionExt, RaftLogReader};
use tokio::time::{sleep, timeout};

use crate::raft_config::{HEARTBEAT, LEASE, LogId, Membership, Types, Vote};
use crate::replica::Replica;
use crate::transport::Peer;

/// A leader that has missed a heartbeat. A relay renews its lease, and so puts the election off by
/// about this long.
const SILENCE: Duration = HEARTBEAT.saturating_add(Duration::from_millis(100));
const LOOK_EVERY: Duration = Duration::from_millis(50);

/// This replica's Raft state at one moment.
struct Position {
    vote: Vote,
    last: LogId,
    members: Membership,
    is_leader_silent: bool,
}

impl Position {
    /// Whether the last entry is the present leader's own, which makes the log a prefix of its log.
    fn is_current(&self) -> bool {
        self.vote.committed && self.last.leader_id == self.vote.leader_id
    }

    /// Whether the log of a voter with this vote and last entry holds no acknowledged write that
    /// this one lacks.
    fn covers(&self, (vote, last): (Vote, Option<LogId>)) -> bool {
        vote == self.vote
            && (last == Some(self.last) || (self.is_current() && last < Some(self.last)))
    }
}

impl Replica {
    /// The index at which this replica's log ends, if it covers the logs of a majority.
    pub(crate) async fn end_of_majority(&self) -> Option<u64> {
        let own = self.position().await?;
        let is_covered = async |peer: Peer| peer.position().await.is_ok_and(|it| own.covers(it));
        self.majority(&own.members, is_covered).await.then_some(own.last.index)
    }

    /// Waits until `index` is applied, and relays the log if that is what it takes.
    pub(crate) async fn await_commit(&self, index: u64) {
        let relaying = async {
            loop {
                if self.metrics().local_committed.next_index() <= index {
                    timeout(LEASE, self.relay()).await.ok();
                }
                sleep(LOOK_EVERY).await;
            }
        };
        tokio::select! {
            biased;
            () = self.state.wait_for_index(index) => {}
            _ = relaying => {}
        }
    }

    /// Each entry gets one try, so that reads cannot put an election off for ever.
    async fn relay(&self) -> Option<()> {
        let mut relayed = self.relayed.try_lock().ok()?;
        let own = self.position().await?;
        let is_follower = own.vote.leader_id.node_id != self.me.0;
        if !(is_follower && own.is_leader_silent && own.is_current())
            || relayed.replace(own.last) == Some(own.last)
        {
            return None;
        }
        let append = |previous, entries, leader_commit| AppendEntriesRequest::<Types> {
            vote: own.vote,
            prev_log_id: Some(previous),
            entries,
            leader_commit,
        };
        let is_synced = async |peer: Peer| {
            (peer.id != own.vote.leader_id.node_id).then_some(())?;
            let (_, theirs) = peer.position().await.ok().filter(|&it| own.covers(it))?;
            // Only a log that the leader has added to is known to be a prefix of this one.
            let theirs = theirs.filter(|theirs| theirs.leader_id == own.last.leader_id)?;
            let missing = theirs.index + 1..own.last.index + 1;
            let entries =
                self.log.clone().limited_get_log_entries(missing.start, missing.end).await.ok()?;
            // A later leader may have replaced entries meanwhile, or they may be too many for one call.
            let is_whole = entries.len() as u64 == missing.end - missing.start
                && entries.last().is_none_or(|entry| entry.log_id == own.last);
            (is_whole && peer.takes(append(theirs, entries, None)).await).then_some(())
        };
        if !self.majority(&own.members, async |peer| is_synced(peer).await.is_some()).await {
            return None;
        }
        // The first call returns once this replica's own copy is synced.
        for committed in [None, Some(own.last)] {
            let response = self.raft.append_entries(append(own.last, Vec::new(), committed)).await;
            matches!(response, Ok(AppendEntriesResponse::Success)).then_some(())?;
        }
        Some(())
    }

    async fn position(&self) -> Option<Position> {
        let position = self.raft.with_raft_state(|state| {
            Some(Position {
                vote: *state.vote_ref(),
                last: *state.log_ids.last()?,
                members: state.membership_state.effective().membership().clone(),
                is_leader_silent: state
                    .vote_last_modified()
                    .is_none_or(|heard| Instant::elapsed(&heard) >= SILENCE),
            })
        });
        position.await.ok()?
    }

    /// Whether this replica and the other voters that pass `test` are a majority.
    async fn majority<F: Future<Output = bool>>(
        &self,
        members: &Membership,
        test: impl Fn(Peer) -> F,
    ) -> bool {
        let others = members.voter_ids().filter(|&voter| voter != self.me.0);
        let mut answers: FuturesUnordered<_> = others
            .filter_map(|voter| {
                let passes = test(self.network.peer(voter, members.get_node(&voter)?));
                Some(async move { passes.await.then_some(voter) })
            })
            .collect();
        let mut agreeing = BTreeSet::from([self.me.0]);
        while let Some(answer) = answers.next().await {
            agreeing.extend(answer);
            let is_majority =
                |voters: &BTreeSet<u64>| 2 * voters.intersection(&agreeing).count() > voters.len();
            if members.get_joint_config().iter().all(is_majority) {
                return true;
            }
        }
        false
    }
}
