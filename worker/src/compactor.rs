//! Seals, merges and scrubs in the background. One job runs at a time, which bounds its memory.

use std::sync::Arc;
use std::time::{Duration, Instant};

use dblsh_common::Result;
use dblsh_index::{SegmentKey, SegmentSize, cost};
use tokio_util::sync::CancellationToken;

use crate::metrics::Counters;
use crate::pool::Pool;
use crate::replica::Replica;
use crate::replicas::Replicas;

const LOOK_EVERY: Duration = Duration::from_millis(50);
const REST_AFTER_FAILURE: Duration = Duration::from_secs(2);

pub(crate) async fn run(
    replicas: Arc<Replicas>,
    pool: Pool,
    counters: Counters,
    stopping: CancellationToken,
) {
    let mut rest = Duration::ZERO;
    while stopping.run_until_cancelled(tokio::time::sleep(rest)).await.is_some()
        && !stopping.is_cancelled()
    {
        let mut open = replicas.open();
        open.sort_by_cached_key(|replica| {
            std::cmp::Reverse(replica.shard.view().size.unsealed_rows)
        });
        let due = |replica: &Arc<Replica>| {
            let segments = chosen(replica, &replica.shard.due());
            let has_room = || replicas.disk.admit_upkeep(bytes(replica, &segments)).is_ok();
            (!segments.is_empty() && has_room()).then_some(segments)
        };
        let (replica, outcome) = if let Some(replica) =
            open.iter().find(|replica| replica.begin_scrub())
        {
            (replica, scrub(replica, &pool).await)
        } else if let Some((replica, segments)) = open.iter().find_map(|it| Some((it, due(it)?))) {
            (replica, compact(replica, &pool, &counters, &segments).await)
        } else {
            rest = LOOK_EVERY;
            continue;
        };
        rest = if outcome.is_ok() { Duration::ZERO } else { REST_AFTER_FAILURE };
        if let Err(error) = outcome {
            tracing::warn!(group = %replica.group.id(), %error, "cannot seal, merge or scrub");
            replica.note_damage(&error);
        }
    }
}

fn chosen(replica: &Replica, keys: &[SegmentKey]) -> Vec<SegmentSize> {
    let mut segments = replica.shard.view().index.segment_sizes();
    segments.retain(|segment| keys.contains(&segment.key));
    segments
}

/// About the size of the segment that these become.
fn bytes(replica: &Replica, segments: &[SegmentSize]) -> usize {
    let row_bytes = cost::stored_bytes(replica.shard.view().index.family().settings());
    let bytes = |it: &SegmentSize| it.live * (row_bytes + 2 * it.payload_bytes / it.rows.max(1));
    segments.iter().map(bytes).sum()
}

/// The checkpoint at the end is what spares a restart from sealing again.
async fn compact(
    replica: &Replica,
    pool: &Pool,
    counters: &Counters,
    segments: &[SegmentSize],
) -> Result<()> {
    let (shard, group, start) = (replica.shard.clone(), replica.group.id(), Instant::now());
    let keys: Vec<SegmentKey> = segments.iter().map(|segment| segment.key).collect();
    let (what, counter) = if segments.iter().any(|segment| segment.sealed) {
        ("merging", &counters.merges)
    } else {
        ("sealing", &counters.seals)
    };
    tracing::debug!(%group, segments = keys.len(), "{what}");
    pool.run(0, move || shard.finish_compaction(&shard.begin_compaction(&keys))).await?;
    counter.inc();
    replica.group.checkpoint().await?;
    tracing::debug!(%group, seconds = start.elapsed().as_secs_f64(), "compacted");
    Ok(())
}

async fn scrub(replica: &Replica, pool: &Pool) -> Result<()> {
    let view = replica.shard.view();
    pool.run(0, move || view.index.sealed_segments().try_for_each(|(segment, _)| segment.verify()))
        .await
}
