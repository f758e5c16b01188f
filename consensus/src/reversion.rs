//! A follower whose log has lost entries that it acknowledged, as after its disk was restored from
//! an older copy.
//!
//! It may have forgotten votes too, so it cannot go on under its id. It stops as damaged, and until
//! it does, its leader treats it as unreachable: openraft assumes that no log ever goes back.

use dblsh_common::{Error, Result};
use openraft::LogIdOptionExt;
use openraft::raft::AppendEntriesResponse;

use crate::raft_config::{LogId, Types, Vote};
use crate::replica::Replica;

impl Replica {
    /// Stops this replica if it lacks the entry that a heartbeat names, which is the last one that it
    /// acknowledged to that leader. Only a later leader could have made it drop the entry.
    pub(crate) async fn check_acknowledged(
        &self,
        leader: Vote,
        entry: Option<LogId>,
    ) -> Result<()> {
        if self.log.last() >= entry {
            return Ok(());
        }
        let own =
            self.raft.with_raft_state(|state| (*state.vote_ref(), state.log_ids.last().copied()));
        let (vote, last) = own.await.map_err(|cause| self.halted(cause))?;
        if vote > leader || last >= entry {
            return Ok(());
        }
        let message = format!(
            "the log has lost entries that it had acknowledged: it has had {} of {}",
            last.next_index(),
            entry.next_index()
        );
        self.lifecycle.fail(Error::damaged(message).context(self.folder.log().display()));
        Err(self.lifecycle.stop_reason())
    }
}

/// Keeps from a leader the reply that a follower lacks `previous`, if it has `acknowledged` that.
pub(crate) fn screen(
    response: AppendEntriesResponse<Types>,
    previous: Option<LogId>,
    acknowledged: Option<LogId>,
) -> Result<AppendEntriesResponse<Types>> {
    if matches!(response, AppendEntriesResponse::Conflict) && previous <= acknowledged {
        return Err(Error::unavailable("its log has lost entries that it had acknowledged"));
    }
    Ok(response)
}
