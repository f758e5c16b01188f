//! A collection whose shards all live in this process.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use dblsh_common::{
    Error, Filter, IndexSettings, Payloads, PointId, Result, SearchOptions, Strategy, Vectors,
    limits,
};
use dblsh_index::{Answers, HashFamily, Kernel, ShardIndex};
use rayon::prelude::*;

use crate::fan_out;
use crate::plan::plan;
use crate::recall::calibration::Calibration;
use crate::recall::{self, LARGE_BATCH, Sampler, finish};

/// Rows indexed in memory, searched by the code that a cluster runs. Work goes to the current
/// rayon pool.
pub struct EmbeddedCollection {
    family: Arc<HashFamily>,
    shards: Vec<ShardIndex>,
    /// By k.
    calibrations: Mutex<HashMap<usize, Calibration>>,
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

    /// Calibrates now, or builds the paper's trees, as the first small or unchecked search with these
    /// options otherwise would.
    pub fn calibrate(&self, options: &SearchOptions) -> Result<()> {
        self.effort(&self.settings().no_vectors()?, options)?;
        self.shards
            .iter()
            .filter(|_| options.strategy == Strategy::Paper)
            .try_for_each(ShardIndex::build_trees)
    }

    /// Finds min(k, matching rows) neighbours for each query. A batch of 256 queries or more checks
    /// its recall on a sample of them, unless [`SearchOptions::check`] is off.
    pub fn search(&self, queries: &Vectors, options: &SearchOptions) -> Result<Answers> {
        self.search_with_payloads(queries, options).map(|(answers, _)| answers)
    }

    /// [`Self::search`], and under [`SearchOptions::with_payload`] each query's payloads.
    pub fn search_with_payloads(
        &self,
        queries: &Vectors,
        options: &SearchOptions,
    ) -> Result<(Answers, Vec<Payloads>)> {
        let mut options = options.clone();
        options.effort = self.effort(queries, &options)?;
        let (options, plans) = (&options, plan(&options, &fan_out::rows(&self.shards)));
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

    fn effort(&self, queries: &Vectors, options: &SearchOptions) -> Result<Option<f64>> {
        let (settings, shards) = (self.settings(), &self.shards[..]);
        options.check_for(settings.metric)?;
        if options.strategy != Strategy::Fast || options.effort.is_some() {
            return Ok(options.effort);
        }
        if recall::is_promised(options) && options.check && queries.len() >= LARGE_BATCH {
            // Checked whole, so that an error has the row's number in the batch and not in a sample.
            settings.check_vectors(queries)?;
            let search = |queries, options| fan_out::measure(settings, shards, queries, options);
            let sample = Sampler::of(queries)?;
            let checked = finish(recall::check(
                options,
                &sample,
                (queries.len() as u64, self.len() as u64),
                search,
            ))?;
            return Ok(Some(checked.effort));
        }
        let all = || self.calibrations.lock().unwrap_or_else(PoisonError::into_inner);
        let known = all().get(&options.k).copied();
        let calibration = known
            .map_or_else(|| finish(Calibration::on_stored_rows(settings, shards, options.k)), Ok)?;
        all().insert(options.k, calibration);
        Ok(Some(calibration.effort(options.recall)))
    }
}
