//! Taking a node out of the cluster on request.

use std::time::Duration;

use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_proto::v1::DrainResponse;
use tokio::time::Instant;

use super::Coordinator;
use crate::catalog::{Catalog, Change};
use crate::placement::Layout;

/// How long one call waits for a coordinator's removal. It may be this one, which then stops.
const REMOVAL_PATIENCE: Duration = Duration::from_secs(10);

impl Coordinator {
    pub(crate) async fn drain(&self, address: &str, cancel: bool) -> Result<DrainResponse> {
        let catalog = self.catalog.fresh().await?;
        let at_address = catalog.workers.iter().filter(|(_, worker)| worker.address == address);
        let workers: Vec<NodeId> = at_address.map(|(&id, _)| id).collect();
        let waiting_for = if !workers.is_empty() {
            self.drain_workers(&catalog, &workers, cancel).await?
        } else if cancel {
            return Err(unknown("worker", address));
        } else {
            self.remove_coordinator(&catalog, address).await?
        };
        Ok(DrainResponse {
            done: waiting_for.is_none(),
            waiting_for: waiting_for.unwrap_or_default(),
        })
    }

    /// There are several at one address if one has lost its disk. Returns what is left to wait for.
    async fn drain_workers(
        &self,
        catalog: &Catalog,
        workers: &[NodeId],
        cancel: bool,
    ) -> Result<Option<String>> {
        let applied = |replica, group| self.monitor.health(replica, group).report.applied_index;
        // A replica has caught up if it is now where the furthest was a moment ago.
        let goals: Vec<Option<u64>> = catalog
            .shards()
            .map(|(.., it)| it.holders().map(|replica| applied(replica, it.group)).max())
            .collect();
        self.monitor.sync_all(catalog).await;
        let layout = self.layout(catalog);
        if let Some(reason) = obstacle(catalog, &layout, workers).filter(|_| !cancel) {
            let address = catalog.address(workers[0]);
            let begun = if catalog.workers[&workers[0]].draining {
                " It stays marked for draining until that is cancelled."
            } else {
                ""
            };
            return Err(refusal(format!(
                "the worker at {address} cannot be drained: {reason}.{begun}"
            )));
        }
        for &worker in workers.iter().filter(|worker| catalog.workers[worker].draining == cancel) {
            self.catalog.change(&Change::Drain { worker, draining: !cancel }).await?;
        }
        if cancel {
            return Ok(None);
        }
        let held = catalog
            .shards()
            .filter(|(.., it)| it.holders().any(|it| workers.contains(&it.worker)))
            .count();
        if held > 0 || workers.iter().any(|&worker| self.monitor.reports_replicas(worker)) {
            return Ok(Some(format!("{} of its replicas to move", held.max(1))));
        }
        let mut shards = catalog.shards().zip(&layout.shards).zip(goals);
        Ok(shards.find_map(|(((collection, number, placement), shard), goal)| {
            let has_caught_up =
                placement.holders().all(|it| Some(applied(it, placement.group)) >= goal);
            (!shard.is_whole() || !has_caught_up).then(|| {
                format!("shard {number} of {} to have all its replicas, caught up", collection.name)
            })
        }))
    }

    async fn remove_coordinator(&self, catalog: &Catalog, address: &str) -> Result<Option<String>> {
        let voters = self.catalog.group()?.status().voters;
        let members =
            voters.iter().map(|voter| (&voter.id, &voter.address)).chain(&catalog.enlisted);
        let found = members.filter(|member| member.1 == address).map(|member| *member.0).next();
        let coordinator = found.ok_or_else(|| unknown("worker or coordinator", address))?;
        let staying =
            voters.iter().filter(|it| it.id != coordinator && !catalog.retired.contains(&it.id));
        let (ids, addresses): (Vec<NodeId>, Vec<String>) =
            staying.map(|it| (it.id, it.address.clone())).unzip();
        let up = self.catalog.greet_peers().await?;
        let up = ids.iter().filter(|id| up.contains_key(id)).count();
        if 2 * up <= ids.len() {
            return Err(refusal(format!(
                "the coordinator at {address} cannot be removed: {up} of the {} others are up, and the catalog needs most of them",
                ids.len()
            )));
        }
        self.catalog.change(&Change::Retire { coordinator }).await?;
        let give_up = Instant::now() + REMOVAL_PATIENCE;
        while Instant::now() < give_up {
            let answers = self.catalog.identify_all(&addresses).await;
            if answers.iter().flatten().any(|answer| answer.removed.contains(&coordinator.0)) {
                return Ok(None);
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        Ok(Some("the catalog's leader to remove it".into()))
    }
}

/// Why the cluster cannot do without these workers, if it cannot.
fn obstacle(catalog: &Catalog, layout: &Layout, workers: &[NodeId]) -> Option<String> {
    let others = layout
        .workers
        .iter()
        .filter(|(id, it)| !workers.contains(id) && it.takes_replicas())
        .count();
    catalog.shards().zip(&layout.shards).find_map(|((collection, number, _), shard)| {
        let is_alive = |voter: &&NodeId| layout.workers.get(voter).is_some_and(|it| it.up) && !shard.damaged.contains(voter);
        let (name, wanted) = (&collection.name, shard.wanted);
        if !shard.voters.iter().any(|voter| workers.contains(voter)) {
            None
        } else if others < wanted {
            Some(format!("{name} has {wanted} replicas of each shard, and {others} other workers are up, have room and are not draining"))
        } else if 2 * shard.voters.iter().filter(is_alive).count() <= shard.voters.len() {
            Some(format!("shard {number} of {name} cannot move while most of its replicas are down or damaged"))
        } else {
            None
        }
    })
}

fn refusal(message: String) -> Error {
    Error::new(ErrorCode::FailedPrecondition, message)
}

fn unknown(what: &str, address: &str) -> Error {
    Error::new(
        ErrorCode::NotFound,
        format!("the cluster has no {what} at {address:?}; its status lists the addresses"),
    )
}
