//! Greeting the other coordinators, and finding out when the cluster could do without one of them.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::time::{Duration, Instant};

use dblsh_common::{NodeId, Result};
use tokio::time::{sleep, timeout};

use super::Coordinator;
use crate::catalog::Peers;

const GREET_EVERY: Duration = Duration::from_millis(500);
/// For its first seconds, while it is not ready.
const HURRIED: (Duration, Duration) = (Duration::from_millis(20), Duration::from_secs(3));

impl Coordinator {
    /// Whether it is a member of a cluster, has compared that with its peers', and reaches a worker.
    pub fn is_ready(&self) -> bool {
        !self.peers_up.lock().is_empty() && !self.monitor.reached().is_empty()
    }

    /// What it has to wait for before another coordinator may be taken away, if anything. Beyond
    /// [`Self::is_ready`], it must once have caught up, and been in touch with all nodes that run.
    pub fn awaited(&self) -> Option<String> {
        let awaited = *self.awaited.lock();
        awaited.or((!self.is_ready()).then_some("a worker to answer")).map(str::to_owned)
    }

    pub(super) async fn watch_peers(&self) -> Result<Infallible> {
        let start = Instant::now();
        loop {
            let peers = self.catalog.greet_peers().await?;
            self.peers_up.lock().clone_from(&peers);
            *self.monitor.judges.lock() = peers
                .iter()
                .filter(|(_, peer)| peer.reached.is_some())
                .map(|(&id, _)| id)
                .collect();
            let reached = peers.keys().copied().chain(self.monitor.reached()).collect();
            *self.catalog.reached.lock() = reached;
            if let Some(failure) = self.catalog.group()?.status().failure {
                return Err(failure.context("the catalog has stopped"));
            }
            let mut rest = GREET_EVERY;
            if self.awaited.lock().is_some() {
                let awaited = self.first_obstacle(&peers).await?;
                *self.awaited.lock() = awaited;
                rest = if start.elapsed() < HURRIED.1 { HURRIED.0 } else { rest };
            }
            sleep(rest).await;
        }
    }

    async fn first_obstacle(&self, peers: &Peers) -> Result<Option<&'static str>> {
        let (group, catalog) = (self.catalog.group()?, self.catalog.cached());
        let (status, me, workers) =
            (group.status(), self.catalog.host.node_id(), self.monitor.reached());
        let voters = status.voter_ids();
        let of_others = || peers.iter().filter(|(id, _)| **id != me && voters.contains(id));
        let of_others = || of_others().filter_map(|(_, peer)| peer.reached.as_ref());
        // Workers may know of coordinators whose names do not lead to them yet.
        let mut running: BTreeSet<NodeId> = peers.keys().copied().collect();
        running.extend(of_others().flatten().copied().chain(self.monitor.coordinators_heard()));
        let running_voters = &running & &voters;

        Ok(if workers.is_empty() {
            Some("a worker to answer")
        } else if running_voters.iter().any(|id| !peers.contains_key(id)) {
            Some("all coordinators that run to answer")
        } else if running.iter().any(|id| catalog.workers.contains_key(id) && !workers.contains(id))
        {
            Some("all workers that run to answer")
        } else if of_others().any(|reached| !reached.contains(&me)) {
            Some("the other coordinators to reach it")
        } else if 2 * running_voters.len() <= voters.len() {
            // Searches and writes go on without the catalog's quorum, and need a coordinator.
            None
        } else if status.changing_members || !voters.is_disjoint(&catalog.retired) {
            Some("the catalog's change of members to end")
        } else {
            let barrier = timeout(GREET_EVERY, group.read_barrier());
            let has_caught_up = status.is_reached && matches!(barrier.await, Ok(Ok(())));
            (!has_caught_up).then_some("its copy of the catalog to catch up")
        })
    }
}
