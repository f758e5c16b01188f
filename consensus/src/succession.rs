//! Replacing members and leaders without a gap, as the catalog and shards both do.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use dblsh_common::{Error, NodeId};
use tokio::time::timeout;

use crate::replica::Replica;
use crate::{Group, GroupError, Member, Status};

/// A learner that reaches the log's end within this time has caught up.
const CATCHING_UP: Duration = Duration::from_secs(1);

impl Group {
    /// Makes `member` a learner, if it is no member yet. Returns whether it has caught up, and so
    /// can be given a vote. Only the leader takes it.
    pub async fn prepare_voter(&self, member: Member) -> Result<bool, GroupError> {
        let (id, status) = (member.id, self.status());
        if status.voters.iter().chain(&status.learners).all(|known| known.id != id) {
            self.add_learner(member).await?;
        }
        let end = self.status().last_log_index;
        let has_caught_up = |now: &Status| {
            now.progress.get(&id).is_some_and(|it| it.responsive && it.matched_index >= end)
        };
        Ok(timeout(CATCHING_UP, self.wait_until(has_caught_up)).await.ok().transpose()?.is_some())
    }

    /// [`Self::set_voters`], unless these are the voters and no change is left half done.
    pub async fn ensure_voters(&self, voters: &BTreeSet<NodeId>) -> Result<(), GroupError> {
        let status = self.status();
        if status.changing_members || status.voter_ids() != *voters {
            self.set_voters(&Vec::from_iter(voters.iter().copied())).await?;
        }
        Ok(())
    }

    /// If this replica leads, hands over to the voter that is furthest along. A sole voter stays.
    pub async fn step_down(&self) -> Result<(), GroupError> {
        self.run(self.replica.step_down()).await
    }
}

impl Replica {
    pub(crate) async fn step_down(&self) -> Result<(), GroupError> {
        let status = self.status(&self.metrics());
        let Some(me) =
            status.leader.as_ref().filter(|_| status.is_leader && status.voters.len() > 1)
        else {
            return Ok(());
        };
        let others = status.voters.iter().filter(|voter| voter.id != me.id);
        let ready = others.filter_map(|voter| {
            let progress = status.progress.get(&voter.id).filter(|progress| progress.responsive)?;
            // Groups break ties differently, so that no one node inherits them all.
            Some((
                Reverse(progress.matched_index),
                voter.id.0.rotate_left(self.id.0 as u32),
                voter.id,
            ))
        });
        let (.., successor) =
            ready.min().ok_or_else(|| Error::unavailable("no other voter answers"))?;
        self.transfer_leadership(successor).await
    }
}

impl Status {
    /// The ids of [`Self::voters`].
    pub fn voter_ids(&self) -> BTreeSet<NodeId> {
        self.voters.iter().map(|voter| voter.id).collect()
    }
}
