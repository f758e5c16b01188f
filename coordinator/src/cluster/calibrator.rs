//! Keeps each collection's calibrations up to date, and shares them through the catalog.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use dblsh_common::{Error, Result, SearchOptions, limits};
use futures::FutureExt;
use futures::future::{BoxFuture, Shared, try_join_all};
use parking_lot::Mutex;

use super::monitor::Monitor;
use super::replica_set::ReplicaSet;
use crate::calibration::{self, Calibration, Present, Setting, StampedCalibration};
use crate::catalog::{CatalogGroup, Collection};

const LOOK_EVERY: Duration = Duration::from_secs(2);
/// A batch this much smaller than the sample is answered exactly instead of waiting for it.
const WORTH_WAITING: usize = 8;

type Job = Shared<BoxFuture<'static, Result<Arc<StampedCalibration>>>>;

/// The k that serves for `k`: the next of 1, 2, 3, 5, 10, 20 and so on. Nearer neighbours are
/// easier to find, so its settings are safe, and few calibrations serve all searches.
pub(super) fn rung(k: usize) -> usize {
    let rungs = (0..5).flat_map(|power| [1, 2, 3, 5].map(|digit| digit * 10usize.pow(power)));
    rungs.filter(|&rung| rung >= k).min().unwrap_or(limits::MAX_K)
}

pub(super) struct Calibrator {
    catalog: Arc<CatalogGroup>,
    monitor: Arc<Monitor>,
    /// The latest job for each collection and k. A finished one is this coordinator's own copy of
    /// the result, which serves while the catalog has no quorum.
    jobs: Mutex<HashMap<(u64, usize), Job>>,
}

impl Calibrator {
    pub(super) fn new(catalog: Arc<CatalogGroup>, monitor: Arc<Monitor>) -> Self {
        Self { catalog, monitor, jobs: Mutex::default() }
    }

    /// The setting for a search of `queries` queries, or none if it should be exact. An empty batch
    /// waits for calibration, which is how a client prepares for a job.
    pub(super) async fn setting(
        &self,
        collection: &Arc<Collection>,
        shards: &[ReplicaSet],
        options: &SearchOptions,
        queries: usize,
    ) -> Result<Option<Setting>> {
        let k = rung(options.k);
        let Some(size) = calibration::sample_size(k, options.recall) else { return Ok(None) };
        loop {
            let now = present(shards);
            let known = self
                .known(collection, k, now)
                .filter(|known| known.calibration.sample_size >= size);
            // One that is stale serves while it is redone, except to a client that is preparing.
            if let Some(known) =
                known.filter(|known| !known.is_stale(now) || (known.is_usable(now) && queries > 0))
            {
                if known.is_stale(now) {
                    drop(self.start(collection, k, size));
                }
                return Ok(known.setting(options.recall, now));
            }
            if now.sealed.rows == 0 {
                return Ok(None);
            }
            let job = self.start(collection, k, size);
            if (1..size / WORTH_WAITING).contains(&queries) {
                return Ok(None);
            }
            // The job may be an earlier one, for a smaller sample.
            let fresh = job.await?;
            if fresh.calibration.sample_size >= size && fresh.tuning >= collection.tuning {
                return Ok(fresh.setting(options.recall, present(shards)));
            }
        }
    }

    /// Calibrates, unless that is under way already. The job goes on if its future is dropped.
    pub(super) fn start(&self, collection: &Arc<Collection>, k: usize, size: usize) -> Job {
        let mut jobs = self.jobs.lock();
        if let Some(running) = jobs.get(&(collection.id, k)).filter(|job| job.peek().is_none()) {
            return running.clone();
        }
        let stored =
            collection.calibrations.get(&k).map_or(0, |stored| stored.calibration.sample_size);
        let job = calibrate(self.monitor.clone(), collection.clone(), k, size.max(stored))
            .map(|outcome| outcome.map(Arc::new));
        let job = tokio::spawn(job)
            .map(|joined| joined.map_err(|cause| Error::internal(cause.to_string()))?)
            .boxed()
            .shared();
        jobs.insert((collection.id, k), job.clone());
        let (catalog, collection, finished) =
            (self.catalog.clone(), collection.clone(), job.clone());
        // Beside a worker whose disk is full, writing could stop the catalog, and so all reads.
        if self.monitor.is_full(catalog.host.node_id()) {
            return job;
        }
        tokio::spawn(async move {
            let share = async {
                let calibration = finished.await?;
                catalog.change(&catalog.cached().calibrated(collection.id, calibration)).await
            };
            if let Err(error) = share.await {
                tracing::info!(collection = collection.name, k, %error, "a calibration was not stored");
            }
        });
        job
    }

    /// The catalog's leader renews stale calibrations once their collection has settled.
    pub(super) async fn run(&self) -> Infallible {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            let catalog = self.catalog.cached();
            self.jobs.lock().retain(|(id, _), _| {
                catalog.collections.values().any(|collection| collection.id == *id)
            });
            if !self.catalog.group().is_ok_and(|group| group.status().is_leader) {
                continue;
            }
            for collection in catalog.collections.values() {
                let shards = ReplicaSet::all(&self.monitor, collection, None);
                for &k in collection.calibrations.keys() {
                    let (now, settled) =
                        (present(&shards), shards.iter().all(|shard| shard.size().indexed));
                    if settled
                        && now.sealed.rows > 0
                        && self.known(collection, k, now).is_some_and(|known| known.is_stale(now))
                    {
                        // One at a time. A failure is logged, and tried again.
                        let _ = self.start(collection, k, 0).await;
                    }
                }
            }
        }
    }

    /// The fresher of the catalog's calibration and this coordinator's own.
    fn known(
        &self,
        collection: &Collection,
        k: usize,
        now: Present,
    ) -> Option<Arc<StampedCalibration>> {
        let own =
            self.jobs.lock().get(&(collection.id, k)).and_then(|job| job.peek()?.clone().ok());
        let known = own.into_iter().chain(collection.calibrations.get(&k).cloned());
        known.filter(|known| known.tuning == collection.tuning).min_by(|left, right| {
            left.is_stale(now)
                .cmp(&right.is_stale(now))
                .then(left.drift(now).total_cmp(&right.drift(now)))
        })
    }
}

fn present(shards: &[ReplicaSet]) -> Present {
    Present::of(shards.iter().map(ReplicaSet::sizes))
}

async fn calibrate(
    monitor: Arc<Monitor>,
    collection: Arc<Collection>,
    k: usize,
    size: usize,
) -> Result<StampedCalibration> {
    let (settings, shards) = (&collection.settings, ReplicaSet::all(&monitor, &collection, None));
    try_join_all(shards.iter().map(ReplicaSet::count)).await?;
    let before = present(&shards);
    let calibration = match &collection.tuning_queries {
        // There is no larger sample to be had, so these stand for any size.
        Some(queries) => Calibration {
            sample_size: usize::MAX,
            ..calibration::calibrate(settings, &shards, k, queries, &[]).await?
        },
        None => calibration::on_stored_rows(settings, &shards, k, size).await?,
    };
    tracing::info!(collection = collection.name, k, rows = before.sealed.rows, "calibrated");
    // Any replica may have answered, at any moment.
    let layout = Some(before.best_beside(present(&shards)));
    Ok(StampedCalibration { calibration, sealed: before.sealed, tuning: collection.tuning, layout })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rung_is_never_below_its_k() {
        assert_eq!([1, 4, 10, 11, 51, 9_999].map(rung), [1, 5, 10, 20, 100, 10_000]);
    }
}
