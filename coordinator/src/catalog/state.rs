//! What the catalog holds, and how a change alters it. No I/O.
//!
//! These types are stored by position, so a change to one needs a new version of its record.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use dblsh_common::{Error, ErrorCode, IdKind, IndexSettings, NodeId, Result, Vectors};
use dblsh_index::{Layout, SegmentFormat};
use serde::{Deserialize, Serialize};

use super::Change;
use super::calibration::StampedCalibration;
use super::resizes::Resize;
use super::shards::{Placement, Replica, Step};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Catalog {
    /// The number of changes applied.
    pub(crate) version: u64,
    /// The last number given to a shard's Raft group or to a replica's folder. None is used twice.
    pub(super) last_number: u64,
    pub(crate) workers: BTreeMap<NodeId, Worker>,
    pub(crate) collections: BTreeMap<String, Arc<Collection>>,
    /// Coordinators that have asked to be members, with their addresses.
    pub(crate) enlisted: BTreeMap<NodeId, String>,
    /// Coordinators that are never to be members again.
    pub(crate) retired: BTreeSet<NodeId>,
    /// The latest format that all nodes read, or 0 for format 2. `record.rs` stores it.
    #[serde(skip)]
    pub(super) format: u32,
    /// `record.rs` stores it.
    #[serde(skip)]
    pub(super) additions: Additions,
    /// `record.rs` stores it.
    #[serde(skip)]
    pub(super) changing: Changing,
}

/// What version 6 of the record adds. Only nodes that read format 5 know it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Changing {
    /// The id of each one's collection.
    pub(super) aliases: BTreeMap<String, u64>,
    /// By collection.
    pub(super) resizes: BTreeMap<u64, Resize>,
}

/// What version 4 of the record adds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Additions {
    /// The last number given out before format 4. A replica whose folder has a later one goes by that
    /// number in its group, and any other by its worker's id.
    last_shared_id: Option<u64>,
    /// The ids of the collections that are being restored.
    restoring: BTreeSet<u64>,
    /// Whether the catalog was recovered, and has yet to be compared with what the workers hold.
    pub(super) is_unreconciled: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Worker {
    pub(crate) address: String,
    /// Empty if it has none.
    pub(crate) zone: String,
    pub(crate) draining: bool,
    /// Whether another worker has since joined at its address, as one that lost its disk does.
    pub(crate) superseded: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Collection {
    pub(crate) name: String,
    /// Random, so that no other collection of any cluster has it.
    pub(crate) id: u64,
    pub(crate) settings: IndexSettings,
    /// The checksum of the projections that the seed gave the coordinator.
    pub(crate) family_checksum: u32,
    /// The copies that each shard is to have.
    pub(crate) replicas: u32,
    pub(crate) shards: Vec<Placement>,
    /// The user's queries, if calibration is to use them.
    pub(crate) tuning_queries: Option<Arc<Vectors>>,
    /// How often those have changed.
    pub(crate) tuning: u64,
    /// By k.
    pub(crate) calibrations: BTreeMap<usize, Arc<StampedCalibration>>,
}

impl Catalog {
    pub(crate) fn apply(&mut self, change: Change) {
        self.version += 1;
        self.take(change);
    }

    fn take(&mut self, change: Change) {
        match change {
            Change::Join { worker, address } => self.join(worker, address, String::new()),
            Change::JoinInZone { worker, address, zone } => self.join(worker, address, zone),
            Change::Drain { worker, draining } => {
                self.workers.entry(worker).and_modify(|worker| worker.draining = draining);
            }
            Change::Forget { worker } if self.holds_any(worker) => {}
            Change::Forget { worker } => drop(self.workers.remove(&worker)),
            Change::Move { group, revision, step } => self.step(group, revision, step),
            Change::Enlist { coordinator, .. } if self.retired.contains(&coordinator) => {}
            Change::Enlist { coordinator, address } => {
                drop(self.enlisted.insert(coordinator, address))
            }
            Change::Retire { coordinator } => {
                self.enlisted.remove(&coordinator);
                self.retired.insert(coordinator);
            }
            Change::CreateWithTextIds { name, id, mut settings, family_checksum, shards } => {
                settings.ids = IdKind::Text;
                self.take(Change::Create { name, id, settings, family_checksum, shards });
            }
            Change::Create { name, .. } if self.collection(&name).is_ok() => {}
            Change::Create { name, id, settings, family_checksum, shards } => {
                self.create((name, id), (settings, family_checksum), &shards);
            }
            Change::Alias { name, collection } => self.set_alias(name, collection),
            Change::Resize { collection, epoch, step } => {
                self.take_resize_step(collection, epoch, step)
            }
            Change::Drop { collection } => {
                self.cancel_copy(collection);
                self.changing.resizes.remove(&collection);
                self.changing.aliases.retain(|_, id| *id != collection);
                self.collections.retain(|_, kept| kept.id != collection);
                self.additions.restoring.remove(&collection);
            }
            Change::Tune { collection, queries } => self.edit(collection, |collection| {
                (collection.tuning_queries, collection.tuning) = (queries, collection.tuning + 1);
                collection.calibrations.clear();
            }),
            Change::Calibrated { collection, calibration } => {
                self.store(collection, &calibration, None)
            }
            Change::CalibratedFor { collection, calibration, layout } => {
                self.store(collection, &calibration, layout)
            }
            Change::Upgrade { format, workers } => {
                if self.workers.keys().all(|worker| workers.contains(worker)) {
                    self.format = self.format.max(format);
                }
                if self.format() >= SegmentFormat::Four {
                    self.additions.last_shared_id.get_or_insert(self.last_number);
                }
            }
            Change::Restoring { collection, restoring: true } => {
                self.additions.restoring.insert(collection);
            }
            Change::Restoring { collection, restoring: false } => {
                self.additions.restoring.remove(&collection);
            }
            Change::RecoverShard { group, revision, survivor } => {
                self.recover_shard(group, revision, survivor)
            }
            Change::RecoverCatalog { former } => self.recover(former),
            Change::Reconcile { found } => self.reconcile(found),
        }
    }

    pub(crate) fn is_restoring(&self, collection: &Collection) -> bool {
        self.additions.restoring.contains(&collection.id)
    }

    /// A replica's id in its Raft group.
    pub(crate) fn member(&self, replica: Replica) -> NodeId {
        let has_own_id = self.additions.last_shared_id.is_some_and(|last| replica.folder > last);
        if has_own_id { NodeId(replica.folder) } else { replica.worker }
    }

    /// The format that nodes write.
    pub(crate) fn format(&self) -> SegmentFormat {
        SegmentFormat::read_by(self.format)
    }

    /// Refuses a node that reads formats up to `version`, if the cluster writes a later one.
    pub(crate) fn check_format(&self, version: u32) -> Result<()> {
        if SegmentFormat::read_by(version) >= self.format() {
            return Ok(());
        }
        let message = format!(
            "the cluster stores format {}, which this node does not read; use a newer dblsh",
            self.format
        );
        Err(Error::new(ErrorCode::FailedPrecondition, message))
    }

    /// Every shard, with its collection and its number there.
    pub(crate) fn shards(&self) -> impl Iterator<Item = (&Arc<Collection>, u32, &Placement)> {
        self.collections.values().flat_map(|collection| {
            collection
                .shards
                .iter()
                .zip(0..)
                .map(move |(placement, shard)| (collection, shard, placement))
        })
    }

    pub(crate) fn holds_any(&self, worker: NodeId) -> bool {
        self.shards().any(|(.., shard)| shard.holders().any(|replica| replica.worker == worker))
    }

    pub(crate) fn address(&self, worker: NodeId) -> &str {
        self.workers.get(&worker).map_or("", |worker| &worker.address)
    }

    fn join(&mut self, id: NodeId, address: String, zone: String) {
        self.workers.values_mut().for_each(|other| other.superseded |= other.address == address);
        let worker = self.workers.entry(id).or_default();
        *worker = Worker { address, zone, superseded: false, ..*worker };
    }

    fn store(&mut self, collection: u64, calibration: &StampedCalibration, layout: Option<Layout>) {
        self.edit(collection, |collection| {
            if calibration.tuning == collection.tuning {
                let stamped = StampedCalibration { layout, ..calibration.clone() };
                collection.calibrations.insert(calibration.calibration.k, Arc::new(stamped));
            }
        });
    }

    pub(super) fn create(
        &mut self,
        (name, id): (String, u64),
        (settings, family_checksum): (IndexSettings, u32),
        shards: &[Vec<NodeId>],
    ) {
        let collection = Collection {
            name: name.clone(),
            id,
            settings,
            family_checksum,
            replicas: shards.first().map_or(0, |workers| workers.len() as u32),
            shards: shards.iter().map(|workers| self.new_shard(workers)).collect(),
            tuning_queries: None,
            tuning: 0,
            calibrations: BTreeMap::new(),
        };
        self.collections.insert(name, Arc::new(collection));
    }

    fn new_shard(&mut self, workers: &[NodeId]) -> Placement {
        self.last_number += 1;
        let founder = |&worker: &NodeId| (worker, self.address(worker).to_owned());
        Placement::new(self.last_number, workers.iter().map(founder).collect())
    }

    fn step(&mut self, group: u64, revision: u64, step: Step) {
        let Some((id, shard)) = self.find(group, revision) else { return };
        if matches!(step, Step::Begin { joining: Some(worker), .. } if !self.workers.contains_key(&worker))
        {
            return;
        }
        self.last_number += 1;
        let folder = self.last_number;
        self.edit(id, |collection| collection.shards[shard].take(step, folder));
    }

    /// The collection's id and the shard's number, if the group's placement is at this revision.
    pub(super) fn find(&self, group: u64, revision: u64) -> Option<(u64, usize)> {
        let found = self.shards().find(|(.., it)| (it.group, it.revision) == (group, revision));
        found.map(|(collection, shard, _)| (collection.id, shard as usize))
    }

    pub(super) fn edit(&mut self, id: u64, edit: impl FnOnce(&mut Collection)) {
        if let Some(collection) =
            self.collections.values_mut().find(|collection| collection.id == id)
        {
            edit(Arc::make_mut(collection));
        }
    }
}

#[cfg(test)]
mod tests {
    use dblsh_common::{Dtype, Metric};

    use super::*;

    fn create(dim: usize) -> Change {
        let settings = IndexSettings::new(dim, Dtype::F32, Metric::L2);
        Change::Create {
            name: "c".into(),
            id: dim as u64,
            settings,
            family_checksum: 0,
            shards: vec![vec![NodeId(1)]],
        }
    }

    #[test]
    fn a_late_change_never_touches_a_successor_of_the_same_name() {
        let mut catalog = Catalog::default();
        catalog.apply(create(2));
        let first = catalog.collection("c").unwrap();
        catalog.apply(create(3));
        assert_eq!(catalog.collection("c"), Ok(first.clone()));

        for change in [
            Change::Drop { collection: first.id },
            create(4),
            Change::Drop { collection: first.id },
        ] {
            catalog.apply(change);
        }
        let second = catalog.collection("c").unwrap();
        assert_eq!(second.settings.dim, 4);
        assert_ne!(second.shards[0].group, first.shards[0].group);
    }

    #[test]
    fn a_founder_that_was_forgotten_meanwhile_does_not_stop_the_founding() {
        let mut catalog = Catalog::default();
        catalog.apply(create(2));
        let founder = catalog.assignments(NodeId(1)).replicas.remove(0).founders.remove(0);
        assert_eq!(dblsh_consensus::check_address(&founder.address), Ok(()));
    }

    #[test]
    fn a_step_applies_once_and_a_replica_that_returns_gets_a_new_folder() {
        let mut catalog = Catalog::default();
        (1..=2).for_each(|id| {
            catalog.apply(Change::Join { worker: NodeId(id), address: format!("w:{id}") })
        });
        catalog.apply(create(2));
        let reason = super::super::Reason::Balance;
        let begin = |to, from| Step::Begin {
            joining: Some(NodeId(to)),
            leaving: Some(NodeId(from)),
            reason,
        };
        let steps = [begin(2, 1), Step::Moved, begin(1, 2)];
        for revision in [0, 0, 1, 0, 1, 2, 1] {
            catalog.apply(Change::Move { group: 1, revision, step: steps[revision as usize] });
            catalog.apply(Change::Forget { worker: NodeId(2) });
        }
        let [first, second] = [1, 2].map(|id| catalog.assignments(NodeId(id)).replicas.remove(0));
        assert!(first.joining && !second.joining && first.founders.is_empty());
        assert!(first.folder > second.folder && second.folder > first.group);
        assert_eq!((first.member, second.member), (0, 0));

        // The move that is under way keeps its ids, and only the next has a new one.
        catalog.apply(Change::Upgrade { format: 4, workers: vec![NodeId(1), NodeId(2)] });
        for (revision, step) in [(3, Step::Moved), (4, begin(2, 1))] {
            catalog.apply(Change::Move { group: 1, revision, step });
        }
        let [first, second] = [1, 2].map(|id| catalog.assignments(NodeId(id)));
        let joining = &second.replicas[0];
        assert_eq!((first.replicas[0].member, joining.member), (0, joining.folder));
        assert!(first.workers.iter().any(|it| (it.id, &it.address[..]) == (joining.member, "w:2")));
    }
}
