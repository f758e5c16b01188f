//! The entries of the catalog's log. They are stored by position, so a new kind goes at the end.

use std::collections::BTreeMap;
use std::sync::Arc;

use dblsh_common::{IndexSettings, NodeId, Vectors};
use dblsh_index::Layout;
use serde::{Deserialize, Serialize};

use super::calibration::StampedCalibration;
use super::{Replica, ResizeStep, Step};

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
        calibration: Arc<StampedCalibration>,
    },
    JoinInZone {
        worker: NodeId,
        address: String,
        zone: String,
    },
    Drain {
        worker: NodeId,
        draining: bool,
    },
    /// Does nothing if the worker holds a replica.
    Forget {
        worker: NodeId,
    },
    /// Does nothing unless the shard's placement is at this revision.
    Move {
        group: u64,
        revision: u64,
        step: Step,
    },
    Enlist {
        coordinator: NodeId,
        address: String,
    },
    Retire {
        coordinator: NodeId,
    },
    /// All coordinators and these workers read `format`. Does nothing if there are other workers.
    /// Only nodes that read format 3 know this change and those after it.
    Upgrade {
        format: u32,
        workers: Vec<NodeId>,
    },
    /// [`Self::Calibrated`], with the layout that it was made for.
    CalibratedFor {
        collection: u64,
        calibration: Arc<StampedCalibration>,
        layout: Option<Layout>,
    },
    /// Whether a collection is being restored, and so answers no reads. It may precede the
    /// collection's creation. Only nodes that read format 4 know this change and those after it.
    Restoring {
        collection: u64,
        restoring: bool,
    },
    /// Gives a shard a new group, made of the replica on `survivor` alone. Does nothing unless its
    /// placement is at this revision.
    RecoverShard {
        group: u64,
        revision: u64,
        survivor: NodeId,
    },
    /// One coordinator has taken the catalog over from these.
    RecoverCatalog {
        former: Vec<NodeId>,
    },
    /// Ends the catalog's recovery. These groups have been found to have other replicas than it says.
    Reconcile {
        found: BTreeMap<u64, Vec<Replica>>,
    },
    /// [`Self::Create`] for a collection whose ids are text. Only nodes that read format 5 know this.
    CreateWithTextIds {
        name: String,
        id: u64,
        settings: IndexSettings,
        family_checksum: u32,
        shards: Vec<Vec<NodeId>>,
    },
    /// Sets an alias, or removes it. Does nothing if a collection has the name, or none has the id.
    Alias {
        name: String,
        collection: Option<u64>,
    },
    /// Does nothing unless the collection's resize is at this epoch.
    Resize {
        collection: u64,
        epoch: u64,
        step: ResizeStep,
    },
}
