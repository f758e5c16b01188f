//! The failure of a request that only a leader can serve.

use dblsh_common::Error;

use crate::Member;

/// Why a write or a change of members failed. As an [`Error`], `NotLeader` is `Unavailable`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum GroupError {
    /// This replica does not lead. A write refused this way never took effect, and can be sent on.
    #[error("this replica is not the leader; {}", whereabouts(leader.as_ref()))]
    NotLeader {
        /// The leader, as far as this replica knows.
        leader: Option<Member>,
    },
    /// Anything else. Unless it was refused as invalid or too large, a write may still take effect.
    #[error(transparent)]
    Failed(#[from] Error),
}

fn whereabouts(leader: Option<&Member>) -> String {
    leader.map_or("no leader is known".into(), |leader| format!("the leader is {leader}"))
}

impl From<GroupError> for Error {
    fn from(error: GroupError) -> Self {
        match error {
            GroupError::NotLeader { .. } => Self::unavailable(error.to_string()),
            GroupError::Failed(error) => error,
        }
    }
}
