//! What the catalog's leader does for each resize. All that matters is in the catalog and in the shards'
//! logs, so the next leader carries it on.

use std::collections::HashSet;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dblsh_common::{Error, Result};
use dblsh_proto::cluster::v1::Phase;
use dblsh_proto::cluster::v1::command::Change as Logged;
use futures::future::{join_all, try_join_all};
use futures::stream::{self, FuturesUnordered, StreamExt};
use tokio::time::{sleep, timeout};

use super::copying::Copying;
use crate::Coordinator;
use crate::catalog::{Catalog, Change, Collection, ResizeStep, Stage};
use crate::cluster::replica_set::ReplicaSet;

const LOOK_EVERY: Duration = Duration::from_millis(100);
const PAGE_BYTES: u64 = 2 << 20;
const SHARDS_AT_ONCE: usize = 8;
/// How long the old shards may be frozen before the attempt is given up.
const FREEZE: Duration = Duration::from_secs(1);
/// Where that is never enough, it is allowed as much again after each of these.
const LONGER_FREEZE_EVERY: Duration = Duration::from_secs(30);
const AFTER_A_FAILED_FREEZE: Duration = Duration::from_secs(2);

/// What a leader remembers of one resize.
struct Driver {
    began: Instant,
    /// Since when the new shards have had all pages.
    filled: Option<Instant>,
    /// The epoch that the old shards were last told.
    told: u64,
    next_freeze: Instant,
}

impl Coordinator {
    pub(in crate::cluster) async fn carry_resizes_on(&self) -> Infallible {
        let (mut driven, mut drivers) = (HashSet::new(), FuturesUnordered::new());
        loop {
            let resizing =
                self.catalog_to_act_on().map_or(Vec::new(), |it| it.resizing().collect());
            drivers.extend(
                resizing.into_iter().filter(|&id| driven.insert(id)).map(|id| self.drive(id)),
            );
            tokio::select! {
                () = sleep(LOOK_EVERY) => {}
                Some(ended) = drivers.next() => drop(driven.remove(&ended)),
            }
        }
    }

    fn catalog_to_act_on(&self) -> Option<Arc<Catalog>> {
        let leads = self.catalog.group().is_ok_and(|group| group.status().is_leader);
        Some(self.catalog.cached()).filter(|it| leads && !it.is_unreconciled())
    }

    /// Returns the collection once its resize has ended, or is another leader's business.
    async fn drive(&self, id: u64) -> u64 {
        let now = Instant::now();
        let mut driver = Driver { began: now, filled: None, told: 0, next_freeze: now };
        let next = self.catalog.cached().resize(id).next;
        while let Some(catalog) = self.catalog_to_act_on()
            && let (Some(collection), resize) = (catalog.with_id(id), catalog.resize(id))
            && resize.stage != Stage::Ended
            && resize.next == next
        {
            let mut changes = self.catalog.changes();
            let step = tokio::select! {
                step = self.advance_resize(&mut driver, &catalog, collection) => step,
                _ = changes.wait_for(|now| now.resize(id).epoch != resize.epoch) => continue,
            };
            let record = async {
                let Some(step) = step? else { return Ok(()) };
                let change =
                    Change::Resize { collection: id, epoch: resize.epoch, step: step.clone() };
                self.catalog.change(&change).await?;
                tracing::info!(collection = collection.name, ?step, "a resize goes on");
                Ok::<_, Error>(())
            };
            if let Err(error) = record.await {
                tracing::debug!(collection = collection.name, %error, "a resize has to wait");
                sleep(LOOK_EVERY).await;
            }
        }
        id
    }

    /// Returns what the catalog should then record.
    async fn advance_resize(
        &self,
        driver: &mut Driver,
        catalog: &Catalog,
        collection: &Arc<Collection>,
    ) -> Result<Option<ResizeStep>> {
        let (resize, next) = (catalog.resize(collection.id), catalog.next_of(collection.id));
        let shards = |it| ReplicaSet::all(&self.monitor, it, None);
        let copying =
            Copying { resize, old: shards(collection), new: next.map(shards).unwrap_or_default() };
        match (resize.stage, next) {
            (Stage::Replicas { .. }, _) => {
                sleep(LOOK_EVERY).await;
                let wanted = collection.replicas as usize;
                let is_done = collection
                    .shards
                    .iter()
                    .all(|it| it.moving.is_none() && it.replicas.len() == wanted);
                Ok(is_done.then_some(ResizeStep::End))
            }
            (Stage::Copying, Some(next)) => self.copy(driver, &copying, next).await,
            (Stage::Frozen, Some(_)) => {
                let finished = timeout(driver.longest_freeze(), finish(driver, &copying)).await;
                driver.next_freeze = Instant::now() + AFTER_A_FAILED_FREEZE;
                let writes =
                    |shards: &[ReplicaSet]| shards.iter().map(|it| it.size().writes).sum::<u64>();
                let write_offset = resize
                    .write_offset
                    .wrapping_add(writes(&copying.old))
                    .wrapping_sub(writes(&copying.new));
                Ok(Some(if matches!(finished, Ok(Ok(()))) {
                    ResizeStep::Switch { write_offset }
                } else {
                    ResizeStep::Thaw
                }))
            }
            _ => driver.tell_phase(&copying).await.map(|()| Some(ResizeStep::End)),
        }
    }

    /// Takes one step with every old shard. Asks for a freeze if the rest would be quick.
    async fn copy(
        &self,
        driver: &mut Driver,
        copying: &Copying,
        next: &Collection,
    ) -> Result<Option<ResizeStep>> {
        driver.tell_phase(copying).await?;
        let start = Instant::now();
        let step = async |shard: usize| {
            let progress = copying.step(shard, PAGE_BYTES, false).await?;
            self.catalog.host.pace(progress.page_bytes).await;
            Ok(progress)
        };
        let steps = stream::iter(Vec::from_iter((0..copying.old.len()).map(step)))
            .buffer_unordered(SHARDS_AT_ONCE);
        let all =
            steps.collect::<Vec<Result<_>>>().await.into_iter().collect::<Result<Vec<_>>>()?;
        let behind = all.iter().filter(|it| !it.is_complete).count();
        tracing::debug!(
            behind,
            seconds = start.elapsed().as_secs_f64(),
            "a resize has copied a round"
        );
        if behind > 0 {
            return Ok(None);
        }
        let (filled, took) = (*driver.filled.get_or_insert(start), start.elapsed());
        // Searches are slower until the new shards have merged, but steady writes can keep that from ending.
        let is_indexed =
            self.info(next).indexed || filled.elapsed() > (filled - driver.began).max(2 * FREEZE);
        let has_leaders = next.shards.iter().all(|it| self.monitor.leader(it).0.is_some());
        let waves = all.len().div_ceil(SHARDS_AT_ONCE) as u32;
        if is_indexed
            && has_leaders
            && took / waves < driver.longest_freeze() / 2
            && start >= driver.next_freeze
        {
            return Ok(Some(ResizeStep::Freeze));
        }
        sleep(if all.iter().all(|it| it.was_idle) { LOOK_EVERY } else { LOOK_EVERY / 5 }).await;
        Ok(None)
    }
}

impl Driver {
    fn longest_freeze(&self) -> Duration {
        let waited =
            self.filled.map_or(0.0, |it| it.elapsed().div_duration_f64(LONGER_FREEZE_EVERY));
        FREEZE * (1 + (waited as u32).min(4))
    }

    /// Each old shard is told even if another fails, since it may be frozen.
    async fn tell_phase(&mut self, Copying { resize, old, .. }: &Copying) -> Result<()> {
        let phase = |shard| Phase {
            epoch: resize.epoch,
            resize: if resize.stage == Stage::Cancelling { 0 } else { resize.next },
            shard,
            shards: old.len() as u32,
            is_frozen: resize.stage == Stage::Frozen,
        };
        if self.told != resize.epoch {
            let told = join_all(
                old.iter().zip(0..).map(|(it, shard)| it.tell(Logged::Phase(phase(shard)))),
            )
            .await;
            told.into_iter().try_for_each(|outcome| outcome.map(drop))?;
            self.told = resize.epoch;
        }
        Ok(())
    }
}

/// Freezes the old shards, and copies all that is left.
async fn finish(driver: &mut Driver, copying: &Copying) -> Result<()> {
    driver.tell_phase(copying).await?;
    let empty = async |shard: usize| {
        while !copying.step(shard, PAGE_BYTES, true).await?.is_complete {}
        Ok::<_, Error>(())
    };
    try_join_all(Vec::from_iter((0..copying.old.len()).map(empty))).await?;
    // This also shows that each new shard can serve.
    try_join_all(copying.new.iter().map(ReplicaSet::count)).await.map(drop)
}
