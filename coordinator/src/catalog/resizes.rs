//! How the catalog records resizes. Stored by position, as all of the catalog is.
//!
//! The new shards are a collection of their own, under a name that no user can give, so that they are
//! placed, healed and drained as any others are. The switch moves them into the real collection.

use std::sync::Arc;

use dblsh_common::NodeId;
use serde::{Deserialize, Serialize};

use super::{Catalog, Collection};

const MARK: &str = " (resized)";

/// A collection's latest resize. The default is that of one which has had none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Resize {
    /// The catalog's version at its last step. Each step names the epoch that it saw, and so applies at most once.
    pub(crate) epoch: u64,
    pub(crate) stage: Stage,
    /// The id of the collection that holds the new shards.
    pub(crate) next: u64,
    /// What is added to the shards' writes, wrapping around, so that a switch does not change their sum.
    pub(crate) write_offset: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Stage {
    #[default]
    Ended,
    /// Only the replicas change, from so many. Healing sees to it.
    Replicas {
        before: u32,
    },
    Copying,
    /// The old shards are to refuse reads and writes, while the last changes are copied.
    Frozen,
    /// The new shards are gone, and the old ones have yet to be told.
    Cancelling,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum ResizeStep {
    Begin {
        next: u64,
        shards: Vec<Vec<NodeId>>,
    },
    SetReplicas(u32),
    Freeze,
    Thaw,
    /// The old shards are frozen at this epoch, and the new ones have all that they hold.
    Switch {
        write_offset: u64,
    },
    Cancel,
    End,
}

impl Collection {
    /// Whether it only holds the new shards of another.
    pub(crate) fn is_hidden(&self) -> bool {
        self.name.ends_with(MARK)
    }
}

impl Catalog {
    pub(crate) fn resize(&self, collection: u64) -> Resize {
        self.changing.resizes.get(&collection).copied().unwrap_or_default()
    }

    /// The ids of the collections that are being resized.
    pub(crate) fn resizing(&self) -> impl Iterator<Item = u64> {
        self.changing.resizes.iter().filter(|(_, it)| it.stage != Stage::Ended).map(|(&id, _)| id)
    }

    /// The new shards of a collection, while they are being filled.
    pub(crate) fn next_of(&self, collection: u64) -> Option<&Arc<Collection>> {
        self.with_id(self.changing.resizes.get(&collection)?.next).filter(|it| it.is_hidden())
    }

    pub(super) fn take_resize_step(&mut self, id: u64, epoch: u64, step: ResizeStep) {
        let (mut resize, Some(old)) = (self.resize(id), self.with_id(id).cloned()) else { return };
        let next_name = format!("{}{MARK}", old.name);
        resize.stage = match (resize.stage, step) {
            _ if resize.epoch != epoch => return,
            (Stage::Ended, ResizeStep::Begin { next, shards }) => {
                resize.next = next;
                self.create((next_name, next), (old.settings, old.family_checksum), &shards);
                Stage::Copying
            }
            (Stage::Ended, ResizeStep::SetReplicas(replicas)) => {
                self.edit(id, |it| it.replicas = replicas);
                Stage::Replicas { before: old.replicas }
            }
            (
                Stage::Replicas { before },
                step @ (ResizeStep::SetReplicas(_) | ResizeStep::Cancel),
            ) => {
                let replicas =
                    if let ResizeStep::SetReplicas(replicas) = step { replicas } else { before };
                self.edit(id, |it| it.replicas = replicas);
                Stage::Replicas { before }
            }
            (Stage::Copying, ResizeStep::Freeze) => Stage::Frozen,
            (Stage::Frozen, ResizeStep::Thaw) => Stage::Copying,
            (Stage::Frozen, ResizeStep::Switch { write_offset }) => {
                let Some(next) = self.collections.remove(&next_name) else { return };
                resize.write_offset = write_offset;
                self.edit(id, |it| {
                    (it.shards, it.replicas) = (next.shards.clone(), next.replicas);
                    // What was measured on the old shards does not hold for these.
                    it.tuning += 1;
                    it.calibrations.clear();
                });
                Stage::Ended
            }
            (Stage::Copying | Stage::Frozen, ResizeStep::Cancel) => {
                self.collections.remove(&next_name);
                Stage::Cancelling
            }
            (Stage::Cancelling | Stage::Replicas { .. }, ResizeStep::End) => Stage::Ended,
            _ => return,
        };
        self.changing.resizes.insert(id, Resize { epoch: self.version, ..resize });
    }

    /// For a collection that is dropped, or one of whose shards has gone back to an earlier state.
    pub(super) fn cancel_copy(&mut self, id: u64) {
        if self.next_of(id).is_some() {
            self.take_resize_step(id, self.resize(id).epoch, ResizeStep::Cancel);
        }
    }
}

#[cfg(test)]
mod tests {
    use dblsh_common::{Dtype, IndexSettings, Metric};

    use super::super::{Change, record};
    use super::*;

    #[test]
    fn a_switch_counts_only_for_the_freeze_that_it_saw_and_all_of_it_is_stored() {
        let (mut catalog, settings) =
            (Catalog::default(), IndexSettings::new(2, Dtype::F32, Metric::L2));
        let shards = vec![vec![NodeId(1)]];
        catalog.apply(Change::Create {
            name: "c".into(),
            id: 1,
            settings,
            family_checksum: 0,
            shards,
        });
        catalog.apply(Change::Alias { name: "a".into(), collection: Some(1) });
        let take = |catalog: &mut Catalog, epoch, step| {
            catalog.apply(Change::Resize { collection: 1, epoch, step });
            assert_eq!(record::decode(&record::encode(catalog).unwrap()).as_ref(), Ok(&*catalog));
            catalog.resize(1).epoch
        };
        let begin = ResizeStep::Begin { next: 2, shards: vec![vec![NodeId(1), NodeId(2)]; 3] };
        let switch = ResizeStep::Switch { write_offset: 0 };
        let copying = take(&mut catalog, 0, begin.clone());
        assert!(catalog.collection("c (resized)").is_err() && catalog.collection("a@2").is_err());
        let frozen = take(&mut catalog, copying, ResizeStep::Freeze);
        let thawed = take(&mut catalog, frozen, ResizeStep::Thaw);
        let frozen_again = take(&mut catalog, thawed, ResizeStep::Freeze);
        take(&mut catalog, frozen, switch.clone());
        assert_eq!(catalog.collection("a").unwrap().shards.len(), 1);

        take(&mut catalog, frozen_again, switch);
        take(&mut catalog, 0, begin);
        let now = catalog.collection("a").unwrap();
        assert_eq!((now.shards.len(), now.replicas, catalog.collections.len()), (3, 2, 1));
    }
}
