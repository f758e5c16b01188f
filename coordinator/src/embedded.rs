//! A collection whose shards all live in this process.

use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};

use dblsh_common::{
    Error, Filter, IndexSettings, Payloads, PointId, Result, SearchOptions, Strategy, Vectors,
    limits,
};
use dblsh_index::{Answers, HashFamily, Kernel, ShardIndex};
use futures::FutureExt;
use rayon::prelude::*;

use crate::calibration::{self, Calibration};
use crate::fan_out;
use crate::plan::plan;

/// Rows indexed in memory, searched by the code that a cluster runs. Work goes to the current
/// rayon pool.
pub struct EmbeddedCollection {
    family: Arc<HashFamily>,
    shards: Vec<ShardIndex>,
    calibrations: Mutex<Vec<Arc<Calibration>>>,
}

impl EmbeddedCollection {
    /// Indexes rows with distinct ids, spread over `shards` shards by the hash of the id.
    pub fn build(
        settings: IndexSettings,
        shards: u32,
        ids: &[PointId],
        vectors: &Vectors,
    ) -> Result<Self> {
        Self::build_with_payloads(settings, shards, ids, vectors, &Payloads::default())
    }

    /// [`Self::build`] for rows that have payloads.
    pub fn build_with_payloads(
        settings: IndexSettings,
        shards: u32,
        ids: &[PointId],
        vectors: &Vectors,
        payloads: &Payloads,
    ) -> Result<Self> {
        limits::check("shards", shards, 1..=limits::MAX_SHARDS)?;
        let family = Arc::new(HashFamily::new(settings)?);
        let shards = if shards == 1 {
            vec![ShardIndex::build_with_payloads(family.clone(), ids, vectors, payloads)?]
        } else {
            // Checked whole, so that an error has the row's number in the input and not in a shard.
            settings.check_rows(ids, vectors)?;
            payloads.check_rows(ids.len())?;
            let build = |rows: Vec<usize>| {
                let ids: Vec<PointId> = rows.iter().map(|&row| ids[row]).collect();
                let (vectors, payloads) = (vectors.select(&rows), payloads.select(rows));
                ShardIndex::build_with_payloads(family.clone(), &ids, &vectors, &payloads)
            };
            PointId::rows_by_shard(ids, shards)
                .into_par_iter()
                .map(build)
                .collect::<Result<_, Error>>()?
        };
        Ok(Self { family, shards, calibrations: Mutex::default() })
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.shards.iter().map(ShardIndex::len).sum()
    }

    /// The number of rows whose payloads match, or of all.
    pub fn count(&self, filter: Option<&Filter>) -> Result<usize> {
        let Some(filter) = filter else { return Ok(self.len()) };
        self.shards.iter().map(|shard| Ok(shard.filtered(filter)?.len())).sum()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The settings that the collection was built with.
    pub fn settings(&self) -> &IndexSettings {
        self.family.settings()
    }

    /// The kernel that it runs on.
    pub fn kernel(&self) -> Kernel {
        self.family.kernel()
    }

    /// The size of the index, beside the vectors.
    pub fn index_bytes(&self) -> usize {
        self.shards.iter().map(ShardIndex::index_bytes).sum()
    }

    /// The rows with these ids, of those that exist, in the order asked.
    pub fn get(&self, ids: &[PointId]) -> Result<(Vec<PointId>, Vectors)> {
        let (mut found, mut vectors) = (Vec::new(), self.settings().no_vectors()?);
        for &id in ids {
            let (id, vector) =
                self.shards[id.shard(self.shards.len() as u32).0 as usize].get(&[id])?;
            found.extend(id);
            vectors.append(&vector)?;
        }
        Ok((found, vectors))
    }

    /// Calibrates now, or builds the paper's trees, as the first search with these options otherwise
    /// would.
    pub fn calibrate(&self, options: &SearchOptions) -> Result<()> {
        self.calibration(options)?;
        self.shards
            .iter()
            .filter(|_| options.strategy == Strategy::Paper)
            .try_for_each(ShardIndex::build_trees)
    }

    /// Finds min(k, matching rows) neighbours for each query.
    pub fn search(&self, queries: &Vectors, options: &SearchOptions) -> Result<Answers> {
        self.search_with_payloads(queries, options).map(|(answers, _)| answers)
    }

    /// [`Self::search`], and under [`SearchOptions::with_payload`] each query's payloads.
    pub fn search_with_payloads(
        &self,
        queries: &Vectors,
        options: &SearchOptions,
    ) -> Result<(Answers, Vec<Payloads>)> {
        let calibration = self.calibration(options)?;
        let setting = calibration.and_then(|calibration| calibration.setting(options.recall));
        let plans = plan(options, setting, &fan_out::rows(&self.shards));
        let (mut answers, mut payloads, mut step) = (Answers::default(), Vec::new(), queries.len());
        while answers.neighbours.len() < queries.len() {
            let first = answers.neighbours.len();
            let chunk = Arc::new(queries.slice(first..queries.len().min(first + step)));
            let merged = finish(fan_out::search(&self.shards, &chunk, options, &plans))?;
            step = merged.answers.neighbours.len();
            answers.neighbours.extend(merged.answers.neighbours);
            answers.work += merged.answers.work;
            payloads.extend(merged.payloads);
        }
        Ok((answers, payloads))
    }

    fn calibration(&self, options: &SearchOptions) -> Result<Option<Arc<Calibration>>> {
        options.check_for(self.settings().metric)?;
        let Some(size) = calibration::sample_size(options.k, options.recall)
            .filter(|_| options.strategy == Strategy::Fast)
        else {
            return Ok(None);
        };
        let known = || self.calibrations.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) =
            known().iter().find(|known| known.k == options.k && known.sample_size == size)
        {
            return Ok(Some(known.clone()));
        }
        let fresh = Arc::new(finish(calibration::on_stored_rows(
            self.settings(),
            &self.shards,
            options.k,
            size,
        ))?);
        known().push(fresh.clone());
        Ok(Some(fresh))
    }
}

/// Runs a future that never waits, as none over shards of this process does. An executor would
/// refuse to be entered twice, which rayon's work stealing can bring about.
fn finish<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        if let Some(output) = future.as_mut().now_or_never() {
            return output;
        }
    }
}
