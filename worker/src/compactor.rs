//! Seals, merges, purges and scrubs in the background. One job runs at a time, which bounds its memory.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use dblsh_common::Result;
use dblsh_index::{Compaction, SegmentFacts, SegmentKey, cost};
use prometheus_client::metrics::counter::Counter;
use tokio_util::sync::CancellationToken;

use crate::metrics::Counters;
use crate::policy::Job;
use crate::pool::{Pool, off_tokio};
use crate::replica::Replica;
use crate::replicas::Replicas;
use crate::shard::Shard;

/// While a shard is written to, or its work waits for a pause or for room.
const LOOK_EVERY: Duration = Duration::from_millis(50);
/// While no shard changes. Scrubs fall due and replicas open without notice.
const LOOK_AT_REST_EVERY: Duration = Duration::from_secs(1);
const REST_AFTER_FAILURE: Duration = Duration::from_secs(2);

pub(crate) struct Compactor {
    pub(crate) replicas: Arc<Replicas>,
    pub(crate) pool: Pool,
    pub(crate) counters: Counters,
}

/// The segments that are due to be read through.
type Scrubs = VecDeque<(Weak<Replica>, SegmentKey)>;

impl Compactor {
    pub(crate) async fn run(self, stopping: CancellationToken) {
        let mut scrubs = Scrubs::new();
        while !stopping.is_cancelled() {
            let mut busy = self.replicas.open();
            for replica in busy.iter().filter(|replica| replica.begin_scrub()) {
                scrubs.retain(|(other, _)| other.as_ptr() != Arc::as_ptr(replica));
                let segments = replica.shard.view().index.segment_facts().into_iter();
                scrubs.extend(segments.map(|it| (Arc::downgrade(replica), it.key)));
            }
            busy.retain(|replica| !replica.shard.is_at_rest() && replica.failure().is_none());
            let is_at_rest = busy.is_empty();
            let rest = match self.take_turn(busy, &mut scrubs).await {
                Some(Ok(())) => continue,
                Some(Err(_)) => REST_AFTER_FAILURE,
                None if is_at_rest => {
                    let change =
                        tokio::time::timeout(LOOK_AT_REST_EVERY, self.replicas.backlog.changed());
                    stopping.run_until_cancelled(change).await;
                    LOOK_EVERY
                }
                None => LOOK_EVERY,
            };
            stopping.run_until_cancelled(tokio::time::sleep(rest)).await;
        }
    }

    /// Does one job and scrubs one segment, so that neither kind of work keeps the other waiting for
    /// long. Returns none if neither is due.
    async fn take_turn(
        &self,
        mut busy: Vec<Arc<Replica>>,
        scrubs: &mut Scrubs,
    ) -> Option<Result<()>> {
        busy.sort_by_cached_key(|replica| {
            std::cmp::Reverse(replica.shard.view().size.unsealed_rows)
        });
        let mut outcome = None;
        if let Some((replica, job)) = self.next_job(&busy) {
            outcome = Some(noted(replica, self.work(replica, job).await));
        }
        let mut due = std::iter::from_fn(|| scrubs.pop_front());
        if let Some((replica, key)) = due.find_map(|(replica, key)| Some((replica.upgrade()?, key)))
        {
            let scrubbed = noted(&replica, self.scrub(&replica, key).await);
            outcome = Some(outcome.unwrap_or(Ok(())).and(scrubbed));
        }
        outcome
    }

    fn next_job<'a>(&self, busy: &'a [Arc<Replica>]) -> Option<(&'a Arc<Replica>, Job)> {
        if busy.is_empty() {
            return None;
        }
        // One merge into regions runs at a time, so that no two count on the same free disk.
        let is_merging = busy.iter().any(|replica| replica.shard.view().merging.is_some());
        let room = if is_merging { 0 } else { self.replicas.disk.room_for_growth() };
        let jobs = busy.iter().filter_map(|replica| Some((replica, replica.shard.due(room)?)));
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
                let begin =
                    move |shard: &Shard| shard.begin_compaction(&keys).at_most(shard.most_built());
                self.compact(replica, what, counter, begin).await
            }
            Job::BeginMerge(recent) => off_tokio(move || shard.set_merge(Some(recent))).await,
            Job::AbandonMerge => off_tokio(move || shard.set_merge(None)).await,
            Job::Erase(index) => {
                replica.group.erase_through(index).await?;
                shard.purge.lock().note_erased(index);
                Ok(())
            }
            Job::AdvanceMerge => {
                let Some(rows) = self.pool.run(0, move || shard.advance_merge()).await? else {
                    return Ok(());
                };
                let disk = self.replicas.disk.clone();
                let (what, counter) = if rows.is_part_of_a_split() {
                    ("splitting a region", region_splits)
                } else {
                    ("merging into a region", merges)
                };
                self.compact(replica, what, counter, move |shard| {
                    let view = shard.view();
                    disk.admit_upkeep(rows.bytes(&view.index) as usize)?;
                    Ok(view.index.begin_region(&rows))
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
        begin: impl FnOnce(&Shard) -> Result<Compaction> + Send + 'static,
    ) -> Result<()> {
        let (shard, group, start) = (replica.shard.clone(), replica.group.id(), Instant::now());
        tracing::debug!(%group, "{what}");
        self.pool.run(0, move || shard.finish_compaction(&begin(&shard)?)).await?;
        counter.inc();
        replica.group.checkpoint().await?;
        tracing::debug!(%group, seconds = start.elapsed().as_secs_f64(), "compacted");
        Ok(())
    }

    async fn scrub(&self, replica: &Replica, key: SegmentKey) -> Result<()> {
        let shard = replica.shard.clone();
        let verify = move || {
            let view = shard.view();
            let outcome = view.index.sealed_segment(key).map_or(Ok(()), |it| it.0.verify_on_disk());
            // A checkpoint from the leader may have replaced the segment meanwhile, and removed its file.
            shard.view().index.sealed_segment(key).map_or(Ok(()), |_| outcome)
        };
        self.pool.run(0, verify).await
    }
}

fn noted(replica: &Replica, outcome: Result<()>) -> Result<()> {
    outcome.inspect_err(|error| {
        tracing::warn!(group = %replica.group.id(), %error, "cannot seal, merge, purge or scrub");
        replica.note_damage(error);
    })
}

fn chosen(replica: &Replica, keys: &[SegmentKey]) -> Vec<SegmentFacts> {
    let mut segments = replica.shard.view().index.segment_facts();
    segments.retain(|segment| keys.contains(&segment.key));
    segments
}

/// About the size of the segment that these become.
fn bytes(replica: &Replica, keys: &[SegmentKey]) -> usize {
    let row_bytes = cost::stored_bytes(replica.shard.view().index.family().settings());
    let bytes = |it: &SegmentFacts| {
        it.live
            * (row_bytes + (it.id_bytes + 2 * it.payload_bytes + it.field_bytes) / it.rows.max(1))
    };
    chosen(replica, keys).iter().map(bytes).sum::<usize>().min(replica.shard.most_built())
}
