//! Bringing back, on an operator's word, the shards that have lost their majority.

use dblsh_common::{NodeId, Result, limits};
use dblsh_proto::v1::{LostShard, RecoverResponse};

use super::Coordinator;
use super::collections::check_reconciled;
use crate::catalog::{Catalog, Change, Placement, Replica};

impl Coordinator {
    /// Lists the collection's lost shards, and recovers those of them that are `wanted`.
    pub(crate) async fn recover(&self, name: &str, wanted: &[u32]) -> Result<RecoverResponse> {
        let mut catalog = self.catalog.fresh().await?;
        let mut collection = check_reconciled(&catalog).and(catalog.collection(name))?;
        let last = collection.shards.len() as u32 - 1;
        wanted.iter().try_for_each(|&shard| limits::check("a shard", shard, 0..=last))?;
        self.monitor.sync_all(&catalog).await;
        let (mut shards, mut changes) = (Vec::new(), Vec::new());
        for (shard, placement) in (0..).zip(&collection.shards).filter(|(_, it)| self.is_lost(it)) {
            let (survivor, mut lost) = self.survey(&catalog, placement);
            if let Some(survivor) = survivor.filter(|_| wanted.contains(&shard)) {
                let Placement { group, revision, .. } = *placement;
                changes.push(Change::RecoverShard { group, revision, survivor });
                lost.recovered = true;
            }
            shards.push(LostShard { shard, ..lost });
        }
        if !changes.is_empty() {
            self.require_latest_format().await?;
            for change in changes {
                tracing::warn!(collection = name, ?change, "recovering a shard from one replica");
                catalog = self.catalog.change(&change).await?;
            }
            collection = catalog.collection(name)?;
            let recovered = shards.iter().filter(|it| it.recovered).map(|it| it.shard as usize);
            self.await_leaders(&catalog, &collection, &Vec::from_iter(recovered)).await?;
        }
        Ok(RecoverResponse { shards })
    }

    /// Whether a shard has no leader, and too few replicas to elect one. During a move, that takes a
    /// majority of the voters both before and after it.
    fn is_lost(&self, placement: &Placement) -> bool {
        let leaving = placement.moving.and_then(|moving| moving.leaving);
        let after = Vec::from_iter(placement.holders().filter(|it| Some(it.worker) != leaving));
        let lacks_majority = |voters: &[Replica]| {
            2 * voters.iter().filter(|&&it| self.is_alive(it, placement)).count() <= voters.len()
        };
        self.monitor.leader(placement).0.is_none()
            && (lacks_majority(&placement.replicas) || lacks_majority(&after))
    }

    fn is_alive(&self, replica: Replica, placement: &Placement) -> bool {
        let health = self.monitor.health(replica, placement.group);
        health.worker_is_up && !health.report.damaged
    }

    /// The worker whose replica has the latest log, and what the operator is told.
    fn survey(&self, catalog: &Catalog, placement: &Placement) -> (Option<NodeId>, LostShard) {
        let (alive, lost): (Vec<_>, Vec<_>) =
            placement.holders().partition(|&it| self.is_alive(it, placement));
        let reports = alive
            .into_iter()
            .map(|it| (it.worker, self.monitor.health(it, placement.group).report));
        let best = reports
            .filter(|(_, report)| report.last_log_term > 0)
            .max_by_key(|(_, report)| (report.last_log_term, report.last_log_index));
        let address = |worker: NodeId| catalog.address(worker).to_owned();
        let mut shard = LostShard {
            lost: lost.iter().map(|it| address(it.worker)).collect(),
            ..LostShard::default()
        };
        if let Some((worker, report)) = &best {
            (shard.survivor, shard.rows) = (address(*worker), report.size.unwrap_or_default().rows);
        }
        (best.map(|(worker, _)| worker), shard)
    }
}
