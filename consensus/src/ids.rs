//! The identifiers of clusters, groups and members.

use std::fmt;

use dblsh_common::NodeId;
use serde::{Deserialize, Serialize};

/// A cluster's identity: drawn at random when it is founded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ClusterId(pub u64);

/// A Raft group's number, which a cluster must never use twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct GroupId(pub u64);

impl GroupId {
    /// The coordinators' group.
    pub const CATALOG: Self = Self(0);
}

/// A replica in a group, and where to reach it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    /// Its node's id, or the one that it was given in [`Group::open_as`](crate::Group::open_as).
    pub id: NodeId,
    /// Its host:port.
    pub address: String,
}

impl fmt::Display for ClusterId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl fmt::Display for GroupId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl fmt::Display for Member {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "node {} at {}", self.id, self.address)
    }
}
