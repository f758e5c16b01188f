//! What a worker has to wait for before the cluster could do without another one.

use dblsh_common::NodeId;
use dblsh_proto::cluster::v1::Verdict;

use super::Monitor;
use crate::catalog::{Catalog, Collection, Placement, Replica};

impl Monitor {
    /// The verdict on the worker's last report.
    pub(super) fn verdict(&self, catalog: &Catalog, worker: NodeId) -> Verdict {
        let mut verdict = Verdict {
            coordinator: self.catalog.host.node_id().0,
            judges: self.judges.lock().iter().map(|id| id.0).collect(),
            ..Verdict::default()
        };
        let workers = self.workers.lock();
        let Some(state) =
            workers.get(&worker).filter(|it| it.has_answered() && it.said.wants_verdict)
        else {
            return verdict;
        };
        verdict.run = state.said.run;
        let is_behind = state.said.version < catalog.version && !catalog.is_unreconciled();
        let is_news = workers
            .iter()
            .any(|(id, other)| *id != worker && other.has_answered() && other.asked < state.since);
        drop(workers);
        verdict.awaited = if is_behind {
            "its assignments".to_owned()
        } else if is_news {
            "the other workers to be told where it is".to_owned()
        } else {
            let of_shard = catalog.shards().find_map(|(collection, shard, placement)| {
                let awaited = self.awaited_of_shard(catalog, worker, (collection, placement))?;
                Some(format!("shard {shard} of {} {awaited}", collection.name))
            });
            of_shard.unwrap_or_default()
        };
        verdict
    }

    /// A shard without a majority is not waited for, since only other workers can bring that back.
    fn awaited_of_shard(
        &self,
        catalog: &Catalog,
        worker: NodeId,
        (collection, placement): (&Collection, &Placement),
    ) -> Option<&'static str> {
        let (voters, me) = (&placement.replicas, catalog.workers.get(&worker)?);
        let health = |replica: Replica| self.health(replica, placement.group);
        let is_gone =
            |it: &Replica| catalog.workers.get(&it.worker).is_some_and(|it| it.superseded);
        let are_most = |test: &dyn Fn(&Replica) -> bool| {
            2 * voters.iter().filter(|it| test(it) && !health(**it).report.damaged).count()
                > voters.len()
        };
        let succeeds =
            voters.iter().any(|it| is_gone(it) && catalog.address(it.worker) == me.address);
        if succeeds && are_most(&|it| !is_gone(it)) {
            return Some("to be rebuilt");
        }
        if !are_most(&|it| health(*it).worker_is_up) {
            return None;
        }
        let Some(&own) = voters.iter().find(|it| it.worker == worker) else {
            let could_fill = !me.draining && !self.is_full(worker);
            let is_short = voters.len() < collection.replicas as usize;
            return (is_short && could_fill).then_some("to have all its replicas");
        };
        let report = health(own).report;
        (!report.problem.is_empty() || report.is_unreached)
            .then_some("to have its replica here caught up, and reached by its leader")
    }
}
