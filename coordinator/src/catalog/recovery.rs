//! How the catalog changes when a shard, or the catalog itself, is recovered from one replica.

use std::collections::BTreeMap;
use std::sync::Arc;

use dblsh_common::NodeId;

use super::{Catalog, Placement, Replica};

/// What a recovered catalog adds to its counters, to be ahead of any change that it missed.
const LEAP: u64 = 1 << 32;

impl Catalog {
    /// Whether it was recovered, and may not know where the shards are now. Until it has been
    /// reconciled with the workers' reports, they are told nothing, and so delete nothing.
    pub(crate) fn is_unreconciled(&self) -> bool {
        self.additions.is_unreconciled
    }

    /// The group is a new one, so the former replicas have no say in it if they return.
    pub(super) fn recover_shard(&mut self, group: u64, revision: u64, survivor: NodeId) {
        let Some((id, shard)) = self.find(group, revision) else { return };
        self.cancel_copy(id);
        self.last_number += 1;
        let new_group = self.last_number;
        self.edit(id, |collection| {
            let placement = &mut collection.shards[shard];
            let Some(Replica { worker, folder }) = placement.on(survivor) else { return };
            let folder = if folder == 0 { group } else { folder };
            placement.group = new_group;
            placement.reset(vec![Replica { worker, folder }]);
        });
    }

    pub(super) fn recover(&mut self, former: Vec<NodeId>) {
        self.retired
            .extend(former.into_iter().chain(std::mem::take(&mut self.enlisted).into_keys()));
        self.version += LEAP;
        self.last_number += LEAP;
        self.additions.is_unreconciled = true;
        for placement in self.placements() {
            placement.revision += LEAP;
            // A group that has since been dropped must not be founded again, as an empty shard.
            placement.founders.clear();
        }
    }

    pub(super) fn reconcile(&mut self, mut found: BTreeMap<u64, Vec<Replica>>) {
        if !std::mem::take(&mut self.additions.is_unreconciled) {
            return;
        }
        for placement in self.placements() {
            if let Some(replicas) = found.remove(&placement.group) {
                placement.reset(replicas);
            }
        }
    }

    fn placements(&mut self) -> impl Iterator<Item = &mut Placement> {
        self.collections.values_mut().flat_map(|collection| &mut Arc::make_mut(collection).shards)
    }
}

impl Placement {
    fn reset(&mut self, replicas: Vec<Replica>) {
        (self.replicas, self.moving) = (replicas, None);
        self.revision += 1;
        self.founders.clear();
    }
}
