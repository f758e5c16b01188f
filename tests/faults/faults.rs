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
    SlowLink,
    PowerLoss,
    /// A disk has less room than a worker keeps in reserve.
    LowDisk,
    FullDisk,
    SlowDisk,
    HungDisk,
    FailingDisk,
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
    PowerLossAll,
    /// The disk of a shard's leader hangs, and the shard has to take writes meanwhile.
    HungLeader,
    FlippedBytes,
    CutShort,
    /// A segment is cut short under a running worker.
    CutInUse,
    /// A worker gets a shard back during a partition.
    ShardReturns,
}

impl Fault {
    /// Those that need a cluster in working order. Each round begins with one.
    pub(crate) const OPENING: [Self; 17] = [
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
        Self::PowerLossAll,
        Self::HungLeader,
        Self::FlippedBytes,
        Self::CutShort,
        Self::CutInUse,
        Self::ShardReturns,
    ];
    /// Those that can strike at any time, on top of others.
    pub(crate) const OVERLAPPING: [Self; 12] = [
        Self::Kill,
        Self::Terminate,
        Self::Pause,
        Self::Partition,
        Self::OneWayPartition,
        Self::SlowLink,
        Self::PowerLoss,
        Self::LowDisk,
        Self::FullDisk,
        Self::SlowDisk,
        Self::HungDisk,
        Self::FailingDisk,
    ];
    /// Those that the short run leaves out.
    pub(crate) const LONG_RUN_ONLY: &[Self] = &[
        Self::SlowLink,
        Self::PowerLoss,
        Self::LowDisk,
        Self::FullDisk,
        Self::SlowDisk,
        Self::HungDisk,
        Self::FailingDisk,
        Self::PowerLossAll,
        Self::HungLeader,
        Self::FlippedBytes,
        Self::CutShort,
        Self::CutInUse,
        Self::ShardReturns,
    ];

    pub(crate) fn all() -> Vec<Self> {
        [&Self::OPENING[..], &Self::OVERLAPPING].concat()
    }

    /// Its cards in a deck. Those that can lose a write by themselves come up more often.
    pub(crate) fn weight(self) -> usize {
        match self {
            Self::FlippedBytes | Self::CutShort | Self::CutInUse => 3,
            Self::PowerLoss | Self::PowerLossAll | Self::HungLeader | Self::ShardReturns => 2,
            _ => 1,
        }
    }

    /// Whether it may leave a replica or a disk lost for good.
    pub(crate) fn loses_replicas(self) -> bool {
        use Fault::{CutInUse, CutShort, FlippedBytes, LoseWorker, WipeCoordinator, WipeWorker};
        matches!(
            self,
            LoseWorker | WipeWorker | WipeCoordinator | FlippedBytes | CutShort | CutInUse
        )
    }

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

/// The kinds that a list such as `Kill,Pause` or `-Kill,-Pause` leaves, and whether it leaves the
/// client that creates and drops collections, whose name there is `Collections`.
pub(crate) fn choose(list: &str) -> (Vec<Fault>, bool) {
    const COLLECTIONS: &str = "Collections";
    let (mut kinds, names) = (Fault::all(), Vec::from_iter(list.split_terminator(',')));
    for name in names.iter().map(|name| name.trim_start_matches('-')) {
        let is_known = name == COLLECTIONS || kinds.iter().any(|kind| format!("{kind:?}") == name);
        assert!(is_known, "{name:?} is neither {COLLECTIONS} nor one of {kinds:?}");
    }
    let only_excludes = names.iter().all(|name| name.starts_with('-'));
    let is_chosen = |name: &str| {
        names.contains(&name) || (only_excludes && !names.contains(&&format!("-{name}")[..]))
    };
    kinds.retain(|kind| is_chosen(&format!("{kind:?}")));
    assert!(!kinds.is_empty(), "{list:?} leaves no fault");
    (kinds, is_chosen(COLLECTIONS))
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
