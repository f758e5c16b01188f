//! Seals, merges and scrubs in the background. One job runs at a time, which bounds its memory.

use std::sync::Arc;
use std::time::{Duration, Instant};

use dblsh_common::Result;
use dblsh_index::{Compaction, SegmentKey, SegmentSize, cost};
use prometheus_client::metrics::counter::Counter;
use tokio_util::sync::CancellationToken;

use crate::metrics::Counters;
use crate::policy::Job;
use crate::pool::{Pool, off_tokio};
use crate::replica::Replica;
use crate::replicas::Replicas;
use crate::shard::Shard;

const LOOK_EVERY: Duration = Duration::from_millis(50);
const REST_AFTER_FAILURE: Duration = Duration::from_secs(2);

pub(crate) struct Compactor {
    pub(crate) replicas: Arc<Replicas>,
    pub(crate) pool: Pool,
    pub(crate) counters: Counters,
}

impl Compactor {
    pub(crate) async fn run(self, stopping: CancellationToken) {
        let mut rest = Duration::ZERO;
        while stopping.run_until_cancelled(tokio::time::sleep(rest)).await.is_some()
            && !stopping.is_cancelled()
        {
            let mut open = self.replicas.open();
            open.sort_by_cached_key(|replica| {
                std::cmp::Reverse(replica.shard.view().size.unsealed_rows)
            });
            let (replica, outcome) =
                if let Some(replica) = open.iter().find(|replica| replica.begin_scrub()) {
                    (replica, self.scrub(replica).await)
                } else if let Some((replica, job)) = self.next_job(&open) {
                    (replica, self.work(replica, job).await)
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

    fn next_job<'a>(&self, open: &'a [Arc<Replica>]) -> Option<(&'a Arc<Replica>, Job)> {
        // One merge into regions runs at a time, so that no two count on the same free disk.
        let is_merging = open.iter().any(|replica| replica.shard.view().merging.is_some());
        let room = if is_merging { 0 } else { self.replicas.disk.room_for_growth() };
        let jobs = open.iter().filter_map(|replica| Some((replica, replica.shard.due(room)?)));
        let has_room = |(replica, job): &(&Arc<Replica>, Job)| match job {
            Job::Compact(keys) => self.replicas.disk.admit_upkeep(bytes(replica, keys)).is_ok(),
            _ => true,
        };
        // Such a merge takes many steps, and the other replicas' work goes between them.
        jobs.filter(has_room).min_by_key(|(_, job)| *job == Job::AdvanceMerge)
    }

    async fn work(&self, replica: &Replica, job: Job) -> Result<()> {
        let (shard, Counters { seals, merges, region_splits, .. }) =
            (replica.shard.clone(), &self.counters);
        match job {
            Job::Compact(keys) => {
                let is_merge = chosen(replica, &keys).iter().any(|segment| segment.sealed);
                let (what, counter) =
                    if is_merge { ("merging", merges) } else { ("sealing", seals) };
                self.compact(replica, what, counter, move |shard| shard.begin_compaction(&keys))
                    .await
            }
            Job::BeginMerge(recent) => off_tokio(move || shard.set_merge(Some(recent))).await,
            Job::AbandonMerge => off_tokio(move || shard.set_merge(None)).await,
            Job::AdvanceMerge => {
                let Some(rows) = self.pool.run(0, move || shard.advance_merge()).await? else {
                    return Ok(());
                };
                self.replicas.disk.admit_upkeep(rows.bytes(&replica.shard.view().index) as usize)?;
                let (what, counter) = if rows.is_part_of_a_split() {
                    ("splitting a region", region_splits)
                } else {
                    ("merging into a region", merges)
                };
                self.compact(replica, what, counter, move |shard| {
                    shard.view().index.begin_region(&rows)
                })
                .await
            }
        }
    }

    /// The checkpoint at the end is what spares a restart from building the segment again.
    async fn compact(
        &self,
        replica: &Replica,
        what: &str,
        counter: &Counter,
        begin: impl FnOnce(&Shard) -> Compaction + Send + 'static,
    ) -> Result<()> {
        let (shard, group, start) = (replica.shard.clone(), replica.group.id(), Instant::now());
        tracing::debug!(%group, "{what}");
        self.pool.run(0, move || shard.finish_compaction(&begin(&shard))).await?;
        counter.inc();
        replica.group.checkpoint().await?;
        tracing::debug!(%group, seconds = start.elapsed().as_secs_f64(), "compacted");
        Ok(())
    }

    async fn scrub(&self, replica: &Replica) -> Result<()> {
        let view = replica.shard.view();
        self.pool
            .run(0, move || {
                view.index.sealed_segments().try_for_each(|(segment, _)| segment.verify())
            })
            .await
    }
}

fn chosen(replica: &Replica, keys: &[SegmentKey]) -> Vec<SegmentSize> {
    let mut segments = replica.shard.view().index.segment_sizes();
    segments.retain(|segment| keys.contains(&segment.key));
    segments
}

/// About the size of the segment that these become.
fn bytes(replica: &Replica, keys: &[SegmentKey]) -> usize {
    let row_bytes = cost::stored_bytes(replica.shard.view().index.family().settings());
    let bytes = |it: &SegmentSize| it.live * (row_bytes + 2 * it.payload_bytes / it.rows.max(1));
    chosen(replica, keys).iter().map(bytes).sum()
}
