//! A shard leader's part in moving the shard: the changes to its Raft group's members.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_consensus::{GroupError, Member};
use dblsh_proto::cluster::v1::ReshapeRequest;
use dblsh_proto::cluster::v1::reshape_response::Outcome;

use crate::replica::Replica;

impl Replica {
    /// Does what can be done now. Any leader can go on from where another stopped, since all that
    /// has been done so far shows in the group's members.
    pub(crate) async fn reshape(&self, request: ReshapeRequest) -> Result<Outcome> {
        let busy = |_| Error::unavailable("the last step of the move is still under way");
        let _alone = self.reshaping.try_lock().map_err(busy)?;
        self.group.read_barrier().await?;
        let status = self.group.status();
        if !status.is_leader {
            return Err(GroupError::NotLeader { leader: status.leader }.into());
        }
        let joining = request.joining.map(|it| Member { id: NodeId(it.id), address: it.address });
        let mut wanted: BTreeSet<NodeId> = request.voters.into_iter().map(NodeId).collect();
        wanted.extend(joining.as_ref().map(|joining| joining.id));
        // A request may have been delayed, or come from a coordinator that was paused.
        if self.revision.fetch_max(request.revision, Relaxed) > request.revision
            || !status.voter_ids().is_subset(&wanted)
        {
            return Err(Error::new(ErrorCode::FailedPrecondition, "the shard has moved since"));
        }
        if let Some(joining) = joining.filter(|joining| !status.voter_ids().contains(&joining.id)) {
            if request.undo {
                // The joining replica may have failed on files that it got from here.
                self.scrub_soon();
                self.group.remove_learner(joining.id).await?;
                return Ok(Outcome::Undone);
            }
            if !self.group.prepare_voter(joining).await? {
                return Ok(Outcome::Unspecified);
            }
        }
        wanted.retain(|voter| Some(voter.0) != request.leaving);
        self.group.ensure_voters(&wanted).await?;
        Ok(Outcome::Moved)
    }
}
