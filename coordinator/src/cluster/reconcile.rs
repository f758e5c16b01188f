//! Bringing a recovered catalog up to where the shards are now.
//!
//! The copy that survived may have missed moves. The workers know of those, since each reports the
//! replicas that it was last told to hold.

use std::collections::BTreeMap;
use std::time::Duration;

use dblsh_common::{Error, NodeId, Result};

use super::Coordinator;
use crate::catalog::{Change, Placement, Replica};

/// Long enough for a worker that the catalog does not know to feel neglected, and join again.
const REJOINING: Duration = Duration::from_secs(8);

impl Coordinator {
    /// Ends the recovery once every worker has reported or counts as lost.
    pub(super) async fn reconcile(&self, leading_for: Duration) -> Result<()> {
        let catalog = self.catalog.cached();
        let layout = self.layout(&catalog);
        if leading_for < REJOINING || layout.workers.values().any(|it| !it.up && !it.lost) {
            return Err(Error::unavailable("not all workers have reported"));
        }
        let is_up = |worker: NodeId| layout.workers.get(&worker).is_some_and(|it| it.up);
        let moved = catalog.shards().filter_map(|(.., placement)| {
            let mut reported = self.monitor.reported(placement.group);
            reported.retain(|replica| is_up(replica.worker));
            Some((placement.group, actual_replicas(placement, reported, is_up)?))
        });
        let found: BTreeMap<u64, Vec<Replica>> = moved.collect();
        let moved = found.len();
        self.catalog.change(&Change::Reconcile { found }).await?;
        tracing::info!(
            moved,
            "the recovered catalog now has the shards where the workers hold them"
        );
        Ok(())
    }
}

/// The replicas of a shard, if the workers hold others than its placement says. Those that it has on
/// workers that are down stay in it, since they may still be voters.
fn actual_replicas(
    placement: &Placement,
    mut reported: Vec<Replica>,
    is_up: impl Fn(NodeId) -> bool,
) -> Option<Vec<Replica>> {
    let has_arrivals = reported.iter().any(|&it| placement.on(it.worker) != Some(it));
    let has_departures = !reported.is_empty()
        && placement.replicas.iter().any(|it| is_up(it.worker) && !reported.contains(it));
    reported.extend(placement.holders().filter(|it| !is_up(it.worker)));
    reported.sort_by_key(|replica| replica.worker);
    (has_arrivals || has_departures).then_some(reported)
}
