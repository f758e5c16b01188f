//! Where a shard is, and where it is going. Stored by position, as all of the catalog is.

use dblsh_common::NodeId;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Placement {
    pub(crate) group: u64,
    /// Counts the changes below. Each names the revision that it saw, and so applies at most once.
    pub(crate) revision: u64,
    /// The first replicas, at their addresses then: all founders have to name the very same members.
    /// The first founds the group. None once the shard has begun to move.
    pub(super) founders: Vec<(NodeId, String)>,
    /// The voters, as they were before any move that is under way.
    pub(crate) replicas: Vec<Replica>,
    pub(crate) moving: Option<Move>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Replica {
    pub(crate) worker: NodeId,
    /// The number of its folder on the worker; 0 stands for that of the group.
    pub(crate) folder: u64,
}

/// One change of a shard's voters.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Move {
    pub(crate) joining: Option<Replica>,
    pub(crate) leaving: Option<NodeId>,
    pub(crate) reason: Reason,
    /// Whether it is to be given up, if it still can be.
    pub(crate) undoing: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Reason {
    Lost,
    Damaged,
    Short,
    Draining,
    Zones,
    Balance,
    /// Only nodes that read format 5 know this.
    Surplus,
}

impl Reason {
    /// Whether the replica can just be dropped, if no worker is free to take another.
    pub(crate) fn needs_no_room(self) -> bool {
        matches!(self, Self::Damaged | Self::Surplus)
    }

    /// Follows "because".
    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Self::Lost => "a worker is lost",
            Self::Damaged => "a replica is damaged",
            Self::Short => "it has too few replicas",
            Self::Draining => "a worker is being drained",
            Self::Zones => "its replicas share a zone or a machine",
            Self::Balance => "the workers' shares are uneven",
            Self::Surplus => "it has too many replicas",
        }
    }
}

/// What happens to a placement.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Step {
    Begin {
        joining: Option<NodeId>,
        leaving: Option<NodeId>,
        reason: Reason,
    },
    Undo,
    /// The group has committed its new voters.
    Moved,
    /// The group has dropped its learner.
    Undone,
}

impl Placement {
    pub(super) fn new(group: u64, founders: Vec<(NodeId, String)>) -> Self {
        let replicas = founders.iter().map(|&(worker, _)| Replica { worker, folder: 0 }).collect();
        Self { group, revision: 0, founders, replicas, moving: None }
    }

    /// The workers of [`Self::replicas`].
    pub(crate) fn workers(&self) -> impl Iterator<Item = NodeId> {
        self.replicas.iter().map(|replica| replica.worker)
    }

    pub(crate) fn joining(&self) -> Option<Replica> {
        self.moving?.joining
    }

    /// The voters, and then any replica that is joining.
    pub(crate) fn holders(&self) -> impl Iterator<Item = Replica> {
        self.replicas.iter().copied().chain(self.joining())
    }

    /// The replica that `worker` holds.
    pub(crate) fn on(&self, worker: NodeId) -> Option<Replica> {
        self.holders().find(|replica| replica.worker == worker)
    }

    /// Whether the group was recovered from this replica, whose folder is then older than it, and has
    /// no other yet. Once it has, taking it over again would split it.
    pub(super) fn is_survivor(&self, replica: Replica) -> bool {
        (1..self.group).contains(&replica.folder) && self.holders().eq([replica])
    }

    /// `folder` is a number that no replica has had.
    pub(super) fn take(&mut self, step: Step, folder: u64) {
        self.revision += 1;
        match (step, &mut self.moving) {
            (Step::Begin { joining, leaving, reason }, None) => {
                let joining = joining.map(|worker| Replica { worker, folder });
                self.moving = Some(Move { joining, leaving, reason, undoing: false });
                self.founders.clear();
            }
            (Step::Undo, Some(moving)) => moving.undoing = true,
            (Step::Moved, Some(moving)) => {
                self.replicas.retain(|replica| Some(replica.worker) != moving.leaving);
                self.replicas.extend(moving.joining);
                self.moving = None;
            }
            (Step::Undone, _) => self.moving = None,
            _ => {}
        }
    }
}
