//! Puts a command in the log, and does not wait for ever if the quorum goes away.

use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, limits};
use openraft::errors::{
    ChangeMembershipError, ClientWriteError, ForwardReason, ForwardToLeader, RaftError,
};
use tokio::time::sleep;

use crate::GroupError;
use crate::raft_config::{Command, LEASE, Types};
use crate::replica::Replica;

/// The largest command: the largest request, with room for what its handler wraps around it.
pub const MAX_COMMAND_BYTES: usize = limits::MAX_REQUEST_BYTES + (8 << 20);

type WriteError = RaftError<Types, ClientWriteError<Types>>;

impl Replica {
    pub(crate) async fn write(&self, command: Bytes) -> Result<Bytes, GroupError> {
        if command.len() > MAX_COMMAND_BYTES {
            let size = command.len();
            let message = format!("a command may have {MAX_COMMAND_BYTES} bytes, not {size}");
            return Err(Error::new(ErrorCode::TooLarge, message).into());
        }
        self.log.wait_for_room().await;
        loop {
            match self.while_leading(self.raft.client_write(Command(command.clone()))).await? {
                Ok(response) => return Ok(response.data),
                // Nothing was logged. Under load the heartbeats may only have been late.
                Err(RaftError::APIError(ClientWriteError::ForwardToLeader(forward)))
                    if forward.reason == ForwardReason::LeaseExpired =>
                {
                    self.confirm_leadership().await?;
                }
                Err(error) => return Err(self.refusal(error)),
            }
        }
    }

    /// Waits for a proposal however slow the disks are, but only while a quorum still answers.
    pub(crate) async fn while_leading<T>(
        &self,
        proposal: impl Future<Output = T>,
    ) -> Result<T, GroupError> {
        let deposed = async {
            // One missed round proves little on a saturated machine.
            let mut misses = 0;
            while misses < 2 {
                sleep(LEASE / 2).await;
                misses = if self.confirm_leadership().await.is_ok() { 0 } else { misses + 1 };
            }
        };
        tokio::select! {
            biased;
            outcome = proposal => Ok(outcome),
            () = deposed => Err(outcome_unknown()),
        }
    }

    pub(crate) fn refusal(&self, error: WriteError) -> GroupError {
        use ChangeMembershipError::{InProgress, UncommittedLeaderLog};
        let error = match error {
            RaftError::Fatal(cause) => return self.halted(cause).into(),
            RaftError::APIError(error) => error,
        };
        match error {
            ClientWriteError::ForwardToLeader(forward) => self.not_leader(forward),
            ClientWriteError::LogEntryDiscarded(_) => outcome_unknown(),
            ClientWriteError::PreconditionFailed(_)
            | ClientWriteError::ChangeMembershipError(InProgress(_) | UncommittedLeaderLog(_)) => {
                Error::unavailable("another change of members is under way").into()
            }
            ClientWriteError::ChangeMembershipError(cause) => {
                Error::invalid(cause.to_string()).into()
            }
        }
    }

    pub(crate) fn not_leader(&self, forward: ForwardToLeader<Types>) -> GroupError {
        let known = forward.leader_id.zip(forward.leader_node);
        let leader = known.map(|(id, address)| self.host.member(id, &address));
        GroupError::NotLeader { leader: leader.filter(|leader| leader.id != self.me) }
    }
}

fn outcome_unknown() -> GroupError {
    Error::unavailable("the leader lost its quorum; the request may or may not take effect").into()
}
