//! The cluster as this coordinator sees it.

use dblsh_common::{NodeId, Result};
use dblsh_consensus::Member;
use dblsh_proto::v1::{GetClusterResponse, Node, Replica, Shard};

use super::Coordinator;
use crate::catalog::{self, Catalog, Placement};

impl Coordinator {
    pub(crate) async fn status(&self) -> Result<GetClusterResponse> {
        let catalog = self.catalog.freshest().await?;
        self.monitor.sync_all(&catalog).await;
        self.known_status(&catalog)
    }

    /// The status from what was last heard, asking nobody.
    pub(super) fn known_status(&self, catalog: &Catalog) -> Result<GetClusterResponse> {
        let (group, peers_up) = (self.catalog.group()?.status(), self.peers_up.lock().clone());
        let node = |id: NodeId, address: &str, up: bool| Node {
            id: id.0,
            address: address.to_owned(),
            up,
            ..Node::default()
        };
        let is_replaced = |old: &Member| {
            catalog.retired.contains(&old.id)
                && group.voters.iter().any(|new| new.id != old.id && new.address == old.address)
        };
        let voters = group.voters.iter().filter(|it| !is_replaced(it));
        let coordinator = |it: &Member| Node {
            usage: peers_up.get(&it.id).and_then(|peer| peer.usage),
            ..node(it.id, &it.address, peers_up.contains_key(&it.id))
        };
        let mut coordinators: Vec<Node> = voters.map(coordinator).collect();
        let mut workers = Vec::new();
        // One that has lost its disk is listed as its successor, and one that has left is not listed.
        for (&id, worker) in catalog.workers.iter().filter(|(_, it)| !it.superseded) {
            if worker.draining && !self.monitor.is_up(id) && !catalog.holds_any(id) {
                continue;
            }
            let node = node(id, &worker.address, self.monitor.is_up(id));
            workers.push(Node {
                zone: worker.zone.clone(),
                draining: worker.draining,
                usage: self.monitor.usage(id),
                ..node
            });
        }
        for nodes in [&mut coordinators, &mut workers] {
            nodes.sort_by(|left, right| left.address.cmp(&right.address));
        }
        // A coordinator remembers its last leader for as long as no other is elected.
        let has_quorum =
            2 * coordinators.iter().filter(|node| node.up).count() > coordinators.len();
        let leader = group.leader.filter(|leader| has_quorum && peers_up.contains_key(&leader.id));
        let shards = catalog.shards().map(|(collection, shard, placement)| Shard {
            collection: collection.name.clone(),
            shard,
            ..self.shard_status(catalog, placement)
        });
        let mut status = GetClusterResponse {
            leader: leader.map(|leader| leader.address).unwrap_or_default(),
            coordinators,
            workers,
            shards: shards.collect(),
            traffic: Some(self.traffic.summary()),
            problems: Vec::new(),
            recalls: self.auditor.summary(catalog),
        };
        status.problems = self.problems(catalog, &status);
        Ok(status)
    }

    fn shard_status(&self, catalog: &Catalog, placement: &Placement) -> Shard {
        let is_gone =
            |it: &catalog::Replica| catalog.workers.get(&it.worker).is_some_and(|it| it.superseded);
        let is_refilled = |it: &catalog::Replica| {
            let joining = placement.joining().map(|new| catalog.address(new.worker));
            is_gone(it) && joining == Some(catalog.address(it.worker))
        };
        let replica = |replica: catalog::Replica| {
            let report = self.monitor.health(replica, placement.group).report;
            let size = report.size.unwrap_or_default();
            let change = match placement.moving {
                Some(moving) if moving.joining == Some(replica) => "joining",
                Some(moving) if moving.leaving == Some(replica.worker) => "leaving",
                _ => "",
            };
            Replica {
                worker: catalog.address(replica.worker).to_owned(),
                problem: if is_gone(&replica) {
                    "its disk is lost".to_owned()
                } else {
                    report.problem
                },
                rows: size.rows,
                unsealed_rows: size.unsealed_rows,
                segments: size.segments,
                applied_index: report.applied_index,
                indexed: size.indexed,
                change: change.to_owned(),
            }
        };
        let (leader, term) = self.monitor.leader(placement);
        Shard {
            rows: self.monitor.size(placement.group).rows,
            leader: leader.map_or("", |leader| catalog.address(leader)).to_owned(),
            term,
            replicas: placement.holders().filter(|it| !is_refilled(it)).map(replica).collect(),
            ..Shard::default()
        }
    }
}
