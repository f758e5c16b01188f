//! Keeps this coordinator's calibrations up to date. They are cheap, so each makes its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use dblsh_common::{Error, Result, limits};
use futures::FutureExt;
use futures::future::{BoxFuture, Shared, try_join_all};
use parking_lot::Mutex;

use super::monitor::Monitor;
use super::replica_set::ReplicaSet;
use crate::catalog::Collection;
use crate::recall::Sealed;
use crate::recall::calibration::Calibration;

/// A calibration is redone once this share of the sealed rows has changed.
const STALE: f64 = 0.25;

type Job = Shared<BoxFuture<'static, Result<Calibration>>>;

/// The k that serves for `k`: the next of 1, 2, 3, 5, 10, 20 and so on. Few calibrations and streams
/// then serve all searches.
pub(super) fn rung(k: usize) -> usize {
    let rungs = (0..5).flat_map(|power| [1, 2, 3, 5].map(|digit| digit * 10usize.pow(power)));
    rungs.filter(|&rung| rung >= k).min().unwrap_or(limits::MAX_K)
}

struct Entry {
    /// The collection's count of tunings, and its sealed rows, when the job began.
    tuning: u64,
    sealed: Sealed,
    job: Job,
    /// What serves until the job has ended.
    earlier: Calibration,
}

impl Entry {
    fn known(&self) -> Calibration {
        self.job.peek().and_then(|outcome| outcome.clone().ok()).unwrap_or(self.earlier)
    }
}

pub(super) struct Calibrator {
    monitor: Arc<Monitor>,
    /// By collection and k.
    entries: Mutex<BTreeMap<(u64, usize), Entry>>,
}

impl Calibrator {
    pub(super) fn new(monitor: Arc<Monitor>) -> Self {
        Self { monitor, entries: Mutex::default() }
    }

    /// The calibration to use now, and the job that gives the latest. That goes on if it is dropped.
    pub(super) fn get(
        &self,
        collection: &Arc<Collection>,
        shards: &[ReplicaSet],
        k: usize,
    ) -> (Calibration, Job) {
        let sealed = ReplicaSet::sealed(shards);
        let (mut entries, key) = (self.entries.lock(), (collection.id, rung(k)));
        let mut earlier = Calibration::default();
        if let Some(entry) = entries.get(&key).filter(|entry| entry.tuning >= collection.tuning) {
            let is_stale = sealed.drift_from(entry.sealed) >= STALE;
            if entry.job.peek().is_none_or(|outcome| outcome.is_ok() && !is_stale) {
                return (entry.known(), entry.job.clone());
            }
            // That the exact scan was best for fewer rows says nothing of more.
            earlier = Some(entry.known()).filter(|it| !it.is_exact()).unwrap_or_default();
        }
        let job = tokio::spawn(calibrate(self.monitor.clone(), collection.clone(), key.1))
            .map(|joined| joined.map_err(|cause| Error::internal(cause.to_string()))?)
            .boxed()
            .shared();
        // A shared future shows its outcome only once it has been polled to its end.
        tokio::spawn(job.clone());
        entries.insert(key, Entry { tuning: collection.tuning, sealed, job: job.clone(), earlier });
        let catalog = self.monitor.catalog.cached();
        entries.retain(|(id, _), _| {
            *id == key.0 || catalog.collections.values().any(|it| it.id == *id)
        });
        (earlier, job)
    }

    /// Each k that is calibrated, and the recall above which its searches are exact.
    pub(super) fn describe(&self, collection: &Collection) -> Vec<(usize, f64)> {
        let entries = self.entries.lock();
        let own = entries.range((collection.id, 0)..=(collection.id, usize::MAX));
        own.filter(|(_, entry)| entry.tuning >= collection.tuning)
            .filter_map(|(&(_, k), entry)| {
                Some((k, entry.job.peek()?.as_ref().ok()?.highest_recall))
            })
            .collect()
    }
}

async fn calibrate(
    monitor: Arc<Monitor>,
    collection: Arc<Collection>,
    k: usize,
) -> Result<Calibration> {
    let (settings, shards) = (&collection.settings, ReplicaSet::all(&monitor, &collection, None));
    try_join_all(shards.iter().map(ReplicaSet::count)).await?;
    let calibration = match &collection.tuning_queries {
        Some(queries) => Calibration::on_queries(settings, &shards, k, queries).await?,
        None if ReplicaSet::sealed(&shards).rows == 0 => {
            return Ok(Calibration::default());
        }
        None => Calibration::on_stored_rows(settings, &shards, k).await?,
    };
    tracing::info!(collection = collection.name, k, "calibrated");
    Ok(calibration)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rung_is_never_below_its_k() {
        assert_eq!([1, 4, 10, 11, 51, 9_999].map(rung), [1, 5, 10, 20, 100, 10_000]);
    }
}
