//! The catalog as version 1 of its record has it, in which shards never moved.

use std::collections::BTreeMap;
use std::sync::Arc;

use dblsh_common::{IndexSettings, NodeId, Vectors};
use serde::Deserialize;

use super::calibration::StampedCalibration;
use super::shards::Placement;
use super::state::{self, Worker};

#[derive(Deserialize)]
pub(super) struct Catalog {
    version: u64,
    last_group: u64,
    workers: BTreeMap<NodeId, String>,
    collections: BTreeMap<String, Collection>,
}

#[derive(Deserialize)]
struct Collection {
    name: String,
    id: u64,
    settings: IndexSettings,
    family_checksum: u32,
    /// Each one's group and founders.
    shards: Vec<(u64, Vec<(NodeId, String)>)>,
    tuning_queries: Option<Arc<Vectors>>,
    tuning: u64,
    calibrations: BTreeMap<usize, Arc<StampedCalibration>>,
}

impl From<Catalog> for state::Catalog {
    fn from(old: Catalog) -> Self {
        let collection = |old: Collection| state::Collection {
            name: old.name,
            id: old.id,
            settings: old.settings,
            family_checksum: old.family_checksum,
            replicas: old.shards.first().map_or(0, |shard| shard.1.len() as u32),
            shards: old
                .shards
                .into_iter()
                .map(|(group, founders)| Placement::new(group, founders))
                .collect(),
            tuning_queries: old.tuning_queries,
            tuning: old.tuning,
            calibrations: old.calibrations,
        };
        Self {
            version: old.version,
            last_number: old.last_group,
            workers: old
                .workers
                .into_iter()
                .map(|(id, address)| (id, Worker { address, ..Worker::default() }))
                .collect(),
            collections: old
                .collections
                .into_iter()
                .map(|(name, old)| (name, Arc::new(collection(old))))
                .collect(),
            ..Self::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use dblsh_common::record::Format;
    use dblsh_common::{Dtype, Metric};

    use super::super::record::{CATALOG, decode};
    use super::*;

    #[test]
    fn a_checkpoint_of_version_1_opens_whole() {
        let settings = IndexSettings::new(3, Dtype::U8, Metric::Cosine);
        let shards = vec![(4u64, vec![(NodeId(7), "a:1"), (NodeId(8), "b:1")])];
        let collection = (
            "c",
            99u64,
            settings,
            5u32,
            shards,
            None::<Vectors>,
            2u64,
            BTreeMap::<usize, StampedCalibration>::new(),
        );
        let old = (
            11u64,
            4u64,
            BTreeMap::from([(NodeId(7), "z:1")]),
            BTreeMap::from([("c", collection)]),
        );
        let catalog = decode(&Format { version: 1, ..CATALOG }.encode(&old).unwrap()).unwrap();
        let collection = catalog.collection("c").unwrap();
        assert_eq!(
            (catalog.version, catalog.last_number, catalog.address(NodeId(7))),
            (11, 4, "z:1")
        );
        assert_eq!(
            (collection.id, collection.settings, collection.replicas, collection.tuning),
            (99, settings, 2, 2)
        );
        let assigned = catalog.assignments(NodeId(8)).replicas.remove(0);
        assert_eq!(
            (assigned.group, assigned.folder, &assigned.founders[0].address[..]),
            (4, 0, "a:1")
        );
    }
}
