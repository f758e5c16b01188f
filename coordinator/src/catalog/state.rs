//! What the catalog holds, and how a change alters it. No I/O.
//!
//! These types are stored by position, so a change to one needs a new version of its record.

use std::collections::BTreeMap;
use std::sync::Arc;

use dblsh_common::{Error, ErrorCode, IndexSettings, NodeId, Result, Vectors};
use dblsh_proto::cluster::v1::{Assignment, Assignments, Member};
use dblsh_proto::v1;
use serde::{Deserialize, Serialize};

use crate::calibration::Dated;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Catalog {
    /// The number of changes applied.
    pub(crate) version: u64,
    /// The last Raft group given to a shard. None is used twice.
    last_group: u64,
    /// Each worker's address.
    pub(crate) workers: BTreeMap<NodeId, String>,
    pub(crate) collections: BTreeMap<String, Arc<Collection>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Collection {
    pub(crate) name: String,
    /// Random, so that no other collection of any cluster has it.
    pub(crate) id: u64,
    pub(crate) settings: IndexSettings,
    /// The checksum of the projections that the seed gave the coordinator.
    pub(crate) family_checksum: u32,
    pub(crate) shards: Vec<Placement>,
    /// The user's queries, if calibration is to use them.
    pub(crate) tuning_queries: Option<Arc<Vectors>>,
    /// How often those have changed.
    pub(crate) tuning: u64,
    /// By k.
    pub(crate) calibrations: BTreeMap<usize, Arc<Dated>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Placement {
    pub(crate) group: u64,
    /// The workers that hold the shard. The first founds its group.
    pub(crate) replicas: Vec<Replica>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Replica {
    pub(crate) worker: NodeId,
    /// Its address when the group was founded: all founders have to name the very same members.
    founded_at: String,
}

/// Applying one twice does no harm, so any may be retried.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Change {
    Join {
        worker: NodeId,
        address: String,
    },
    /// Does nothing if the name is taken.
    Create {
        name: String,
        id: u64,
        settings: IndexSettings,
        family_checksum: u32,
        shards: Vec<Vec<NodeId>>,
    },
    Drop {
        collection: u64,
    },
    Tune {
        collection: u64,
        queries: Option<Arc<Vectors>>,
    },
    Calibrated {
        collection: u64,
        calibration: Arc<Dated>,
    },
}

impl Catalog {
    pub(crate) fn collection(&self, name: &str) -> Result<Arc<Collection>> {
        let missing =
            || Error::new(ErrorCode::NotFound, format!("there is no collection named {name:?}"));
        self.collections.get(name).cloned().ok_or_else(missing)
    }

    pub(crate) fn apply(&mut self, change: Change) {
        self.version += 1;
        match change {
            Change::Join { worker, address } => drop(self.workers.insert(worker, address)),
            Change::Create { name, .. } if self.collections.contains_key(&name) => {}
            Change::Create { name, id, settings, family_checksum, shards } => {
                let collection = Collection {
                    name: name.clone(),
                    id,
                    settings,
                    family_checksum,
                    shards: shards.iter().map(|workers| self.new_shard(workers)).collect(),
                    tuning_queries: None,
                    tuning: 0,
                    calibrations: BTreeMap::new(),
                };
                self.collections.insert(name, Arc::new(collection));
            }
            Change::Drop { collection } => self.collections.retain(|_, kept| kept.id != collection),
            Change::Tune { collection, queries } => self.edit(collection, |collection| {
                (collection.tuning_queries, collection.tuning) = (queries, collection.tuning + 1);
                collection.calibrations.clear();
            }),
            Change::Calibrated { collection, calibration } => self.edit(collection, |collection| {
                if calibration.tuning == collection.tuning {
                    collection.calibrations.insert(calibration.calibration.k, calibration);
                }
            }),
        }
    }

    /// All that `worker` is to hold.
    pub(crate) fn assignments(&self, worker: NodeId) -> Assignments {
        let mut replicas = Vec::new();
        for Collection { settings, family_checksum, shards, .. } in
            self.collections.values().map(Arc::as_ref)
        {
            for shard in
                shards.iter().filter(|shard| shard.workers().any(|holder| holder == worker))
            {
                let founder = |replica: &Replica| Member {
                    id: replica.worker.0,
                    address: replica.founded_at.clone(),
                };
                replicas.push(Assignment {
                    group: shard.group,
                    dim: settings.dim as u32,
                    dtype: v1::Dtype::write(Some(settings.dtype)),
                    metric: v1::Metric::write(Some(settings.metric)),
                    seed: settings.seed,
                    projections: settings.projections as u32,
                    trees: settings.trees as u32,
                    family_checksum: *family_checksum,
                    founders: shard.replicas.iter().map(founder).collect(),
                });
            }
        }
        let workers =
            self.workers.iter().map(|(id, address)| Member { id: id.0, address: address.clone() });
        Assignments { version: self.version, replicas, workers: workers.collect() }
    }

    pub(crate) fn address(&self, worker: NodeId) -> &str {
        self.workers.get(&worker).map_or("", String::as_str)
    }

    fn new_shard(&mut self, workers: &[NodeId]) -> Placement {
        self.last_group += 1;
        let replica =
            |&worker: &NodeId| Replica { worker, founded_at: self.address(worker).to_owned() };
        Placement { group: self.last_group, replicas: workers.iter().map(replica).collect() }
    }

    fn edit(&mut self, id: u64, edit: impl FnOnce(&mut Collection)) {
        if let Some(collection) =
            self.collections.values_mut().find(|collection| collection.id == id)
        {
            edit(Arc::make_mut(collection));
        }
    }
}

impl Collection {
    pub(crate) fn replicas(&self) -> u32 {
        self.shards.first().map_or(0, |shard| shard.replicas.len() as u32)
    }
}

impl Placement {
    pub(crate) fn workers(&self) -> impl Iterator<Item = NodeId> {
        self.replicas.iter().map(|replica| replica.worker)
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
}
