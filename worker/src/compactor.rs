//! Seals and merges in the background. One compaction runs at a time, which bounds its memory.

use std::sync::Arc;
use std::time::{Duration, Instant};

use dblsh_common::Result;
use dblsh_index::SegmentKey;
use tokio_util::sync::CancellationToken;

use crate::pool::Pool;
use crate::replica::Replica;
use crate::replicas::Replicas;

const LOOK_EVERY: Duration = Duration::from_millis(50);
const REST_AFTER_FAILURE: Duration = Duration::from_secs(2);

pub(crate) async fn run(replicas: Arc<Replicas>, pool: Pool, stopping: CancellationToken) {
    let mut rest = Duration::ZERO;
    while stopping.run_until_cancelled(tokio::time::sleep(rest)).await.is_some()
        && !stopping.is_cancelled()
    {
        let mut open = replicas.open();
        open.sort_by_cached_key(|replica| {
            std::cmp::Reverse(replica.shard.view().size.unsealed_rows)
        });
        let mut due = open.into_iter().map(|replica| (replica.shard.due(), replica));
        let Some((keys, replica)) = due.find(|(keys, _)| !keys.is_empty()) else {
            rest = LOOK_EVERY;
            continue;
        };
        drop(due);
        let (group, segments, start) = (replica.group.id(), keys.len(), Instant::now());
        rest = match compact(&replica, &pool, keys).await {
            Ok(()) => {
                tracing::debug!(%group, segments, seconds = start.elapsed().as_secs_f64(), "compacted");
                Duration::ZERO
            }
            Err(error) => {
                tracing::warn!(%group, %error, "cannot seal or merge");
                REST_AFTER_FAILURE
            }
        };
    }
}

/// The checkpoint at the end is what spares a restart from sealing again.
async fn compact(replica: &Replica, pool: &Pool, keys: Vec<SegmentKey>) -> Result<()> {
    let shard = replica.shard.clone();
    pool.run(move || shard.finish_compaction(&shard.begin_compaction(&keys))).await?;
    replica.group.checkpoint().await
}
