//! What the catalog tells each worker.

use std::sync::Arc;

use dblsh_common::NodeId;
use dblsh_proto::cluster::v1::{Assignment, Assignments, Member};
use dblsh_proto::v1;

use super::{Catalog, Collection, Placement};

/// For a founder that was forgotten between a collection's placement and its creation. The others
/// found the group without hearing from it, and it is then replaced, or reached once it joins again.
const NO_ADDRESS: &str = "0.0.0.0:0";

impl Catalog {
    /// All that `worker` is to hold.
    pub(crate) fn assignments(&self, worker: NodeId) -> Assignments {
        let assignment = |(collection, shard, placement): (&Arc<Collection>, u32, &Placement)| {
            let (settings, replica) = (&collection.settings, placement.on(worker)?);
            let founder = |(id, address): &(NodeId, String)| {
                let address = if address.is_empty() { NO_ADDRESS } else { address };
                Member { id: id.0, address: address.to_owned() }
            };
            Some(Assignment {
                group: placement.group,
                dim: settings.dim as u32,
                dtype: v1::Dtype::write(Some(settings.dtype)),
                metric: v1::Metric::write(Some(settings.metric)),
                ids: v1::IdKind::write(Some(settings.ids)),
                seed: settings.seed,
                projections: settings.projections as u32,
                trees: settings.trees as u32,
                family_checksum: collection.family_checksum,
                founders: placement.founders.iter().map(founder).collect(),
                folder: replica.folder,
                revision: placement.revision,
                joining: placement.joining() == Some(replica),
                collection: collection.name.clone(),
                shard,
                format: self.format,
                member: Some(self.member(replica)).filter(|&id| id != worker).map_or(0, |id| id.0),
                recovered_at: placement
                    .is_survivor(replica)
                    .then(|| self.address(worker).to_owned()),
            })
        };
        let shared = self.shards().filter(|(.., it)| it.on(worker).is_some());
        let fellows =
            shared.flat_map(|(.., it)| it.holders()).map(|it| (self.member(it), it.worker));
        let workers = self.workers.keys().map(|&id| (id, id));
        let workers =
            workers
                .chain(fellows.filter(|(member, worker)| {
                    member != worker && self.workers.contains_key(worker)
                }))
                .map(|(id, worker)| Member { id: id.0, address: self.address(worker).to_owned() });
        Assignments {
            version: self.version,
            replicas: self.shards().filter_map(assignment).collect(),
            workers: workers.collect(),
        }
    }
}
