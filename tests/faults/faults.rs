//! The kinds of fault, and the count of those injected.

use std::collections::BTreeMap;

use crate::logs::Sign;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fault {
    Kill,
    Terminate,
    Pause,
    Partition,
    OneWayPartition,
    KillAll,
    /// A worker stays down until its replicas are rebuilt, and then returns with its old disk.
    LoseWorker,
    WipeWorker,
    WipeCoordinator,
    Drain,
    KillInSeal,
    KillInMerge,
    KillInRegionMerge,
    KillInSplit,
    KillInSnapshot,
    KillInMove,
}

impl Fault {
    /// Those that need a cluster in working order. Each round begins with one.
    pub(crate) const OPENING: [Self; 11] = [
        Self::KillAll,
        Self::LoseWorker,
        Self::WipeWorker,
        Self::WipeCoordinator,
        Self::Drain,
        Self::KillInSeal,
        Self::KillInMerge,
        Self::KillInRegionMerge,
        Self::KillInSplit,
        Self::KillInSnapshot,
        Self::KillInMove,
    ];
    /// Those that can strike at any time, on top of others.
    pub(crate) const OVERLAPPING: [Self; 5] =
        [Self::Kill, Self::Terminate, Self::Pause, Self::Partition, Self::OneWayPartition];

    /// The sign of the compaction in the middle of which it kills, if it is such a fault.
    pub(crate) fn compaction(self) -> Option<Sign> {
        match self {
            Self::KillInSeal => Some(Sign::Sealing),
            Self::KillInMerge => Some(Sign::Merging),
            Self::KillInRegionMerge => Some(Sign::MergingIntoRegion),
            Self::KillInSplit => Some(Sign::Splitting),
            _ => None,
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Tally(pub(crate) BTreeMap<Fault, u64>);

impl Tally {
    pub(crate) fn count(&mut self, fault: Fault) {
        *self.0.entry(fault).or_default() += 1;
    }

    pub(crate) fn total(&self) -> u64 {
        self.0.values().sum()
    }

    /// Those of `kinds` that have not been injected yet.
    pub(crate) fn missing(&self, kinds: &[Fault]) -> Vec<Fault> {
        kinds.iter().copied().filter(|kind| !self.0.contains_key(kind)).collect()
    }
}
