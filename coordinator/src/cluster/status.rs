//! The cluster as this coordinator sees it.

use dblsh_common::{NodeId, Result};
use dblsh_proto::v1::{GetClusterResponse, Node, Replica, Shard};

use super::Coordinator;
use crate::catalog::{Catalog, Placement};

impl Coordinator {
    pub(crate) async fn status(&self) -> Result<GetClusterResponse> {
        let catalog = self.catalog.freshest().await?;
        self.monitor.sync_all(&catalog).await;
        let (group, peers_up) = (self.catalog.group()?.status(), self.peers_up.lock().clone());
        let node = |id: NodeId, address: &str, up: bool| Node {
            id: id.0,
            address: address.to_owned(),
            up,
        };
        let mut coordinators: Vec<Node> = group
            .voters
            .iter()
            .map(|member| node(member.id, &member.address, peers_up.contains(&member.id)))
            .collect();
        let mut workers: Vec<Node> = catalog
            .workers
            .iter()
            .map(|(&id, address)| node(id, address, self.monitor.is_up(id)))
            .collect();
        for nodes in [&mut coordinators, &mut workers] {
            nodes.sort_by(|left, right| left.address.cmp(&right.address));
        }
        // A coordinator remembers its last leader for as long as no other is elected.
        let has_quorum =
            2 * coordinators.iter().filter(|node| node.up).count() > coordinators.len();
        let leader = group.leader.filter(|leader| has_quorum && peers_up.contains(&leader.id));

        let mut shards = Vec::new();
        for (name, collection) in &catalog.collections {
            let numbered = collection.shards.iter().zip(0..);
            shards.extend(numbered.map(|(placement, shard)| Shard {
                collection: name.clone(),
                shard,
                ..self.shard_status(&catalog, placement)
            }));
        }
        Ok(GetClusterResponse {
            leader: leader.map(|leader| leader.address).unwrap_or_default(),
            coordinators,
            workers,
            shards,
            traffic: Some(self.traffic.summary()),
        })
    }

    fn shard_status(&self, catalog: &Catalog, placement: &Placement) -> Shard {
        let mut shard = Shard { rows: self.monitor.size(placement.group).rows, ..Shard::default() };
        for worker in placement.workers() {
            let (report, address) =
                (self.monitor.health(worker, placement.group).report, catalog.address(worker));
            if report.term > shard.term {
                (shard.term, shard.leader) = (report.term, String::new());
            }
            if report.is_leader && report.term == shard.term {
                address.clone_into(&mut shard.leader);
            }
            let size = report.size.unwrap_or_default();
            shard.replicas.push(Replica {
                worker: address.to_owned(),
                problem: report.problem,
                rows: size.rows,
                unsealed_rows: size.unsealed_rows,
                segments: size.segments,
                applied_index: report.applied_index,
                indexed: size.indexed,
            });
        }
        shard
    }
}
