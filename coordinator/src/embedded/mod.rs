//! A collection whose shards all live in this process.

mod builder;
mod kept;
mod stored;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use dblsh_common::{
    Error, Filter, Ids, IndexSettings, Payloads, PointId, Points, Result, SearchOptions, Strategy,
    Vectors, limits,
};
use dblsh_index::{Answers, HashFamily, Kernel, ShardIndex};
use rayon::prelude::*;

use crate::merge::{absent_from_all, warnings};
use crate::recall::calibration::Calibration;
use crate::recall::{self, LARGE_BATCH, finish};
use crate::{Matches, fan_out};
pub use builder::CollectionBuilder;

/// Rows indexed in memory or in mapped files, searched by the code that a cluster runs. Work goes to the current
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
        if shards != 1 {
            return Self::build_points(
                settings,
                shards,
                &Points::new(ids.to_vec(), vectors.clone()),
            );
        }
        let family = Arc::new(HashFamily::new(settings)?);
        let shards = vec![ShardIndex::build(family.clone(), ids, vectors)?];
        Ok(Self::of_shards(family, shards))
    }

    /// [`Self::build`] for rows that have payloads.
    #[deprecated(note = "use `build_points`")]
    pub fn build_with_payloads(
        settings: IndexSettings,
        shards: u32,
        ids: &[PointId],
        vectors: &Vectors,
        payloads: &Payloads,
    ) -> Result<Self> {
        let points = Points::new(ids.to_vec(), vectors.clone()).with_payloads(payloads.clone());
        Self::build_points(settings, shards, &points)
    }

    /// [`Self::build`] for points whose ids are of the kind that `settings` say.
    pub fn build_points(settings: IndexSettings, shards: u32, points: &Points) -> Result<Self> {
        limits::check("shards", shards, 1..=limits::MAX_SHARDS)?;
        let family = Arc::new(HashFamily::new(settings)?);
        let shards = if shards == 1 {
            vec![ShardIndex::build_points(family.clone(), points)?]
        } else {
            // Checked whole, so that an error has the row's number in the input and not in a shard.
            settings.check_rows(&points.ids, &points.vectors)?;
            points.payloads.check_rows(points.len())?;
            let build =
                |rows: Vec<usize>| ShardIndex::build_points(family.clone(), &points.select(&rows));
            PointId::rows_by_shard(&points.ids, shards)
                .into_par_iter()
                .map(build)
                .collect::<Result<_, Error>>()?
        };
        Ok(Self::of_shards(family, shards))
    }

    fn of_shards(family: Arc<HashFamily>, shards: Vec<ShardIndex>) -> Self {
        Self { family, shards, calibrations: Mutex::default() }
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

    /// A sentence for each field of the filter that no row has.
    pub fn filter_warnings(&self, filter: &Filter) -> Result<Vec<String>> {
        let absent = self.shards.iter().map(|shard| shard.absent_fields(filter));
        let absent = absent.collect::<Result<Vec<_>>>()?;
        Ok(warnings(&absent_from_all(absent.iter().map(Vec::as_slice))))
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
        self.get_by_ids(&Ids::Numbers(ids.to_vec())).map(|points| (points.ids, points.vectors))
    }

    /// [`Self::get`] for ids of either kind, with payloads.
    pub fn get_by_ids(&self, ids: &Ids) -> Result<Points> {
        let mut found = self.settings().no_points()?;
        for row in 0..ids.len() {
            let (shard, id) = (ids.shard_of(row, self.shards.len() as u32), ids.select([row]));
            self.settings().ids.admit(id.kind())?;
            let point = self.shards[shard.0 as usize].points_by_ids(&id, usize::MAX)?;
            point.iter().try_for_each(|point| found.append(point))?;
        }
        Ok(found)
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
        self.find(queries, options).map(|found| found.answers)
    }

    /// [`Self::search`], and under [`SearchOptions::with_payload`] each query's payloads.
    #[deprecated(note = "use `find`")]
    pub fn search_with_payloads(
        &self,
        queries: &Vectors,
        options: &SearchOptions,
    ) -> Result<(Answers, Vec<Payloads>)> {
        self.find(queries, options).map(|found| (found.answers, found.payloads))
    }

    /// [`Self::search`], with all else that the options ask for, and the ids if they are text.
    pub fn find(&self, queries: &Vectors, options: &SearchOptions) -> Result<Matches> {
        options.per_query.check(queries.len(), self.settings().ids)?;
        let mut options = options.clone();
        options.effort = self.effort(queries, &options)?;
        let (options, settings) = (&options, self.settings());
        let (mut all, mut step) = (Matches::default(), queries.len());
        if options.with_vector || options.group_by.is_some() {
            step = fan_out::chunk_len(settings, options, self.shards.len());
        }
        while all.answers.neighbours.len() < queries.len() {
            let first = all.answers.neighbours.len();
            let rows = first..queries.len().min(first + step);
            let chunk = Arc::new(queries.slice(rows.clone()));
            let options =
                if rows.len() < queries.len() { &options.for_queries(rows) } else { options };
            let merged = finish(fan_out::search((&self.shards, settings), &chunk, options))?;
            step = merged.matches.answers.neighbours.len();
            all.append(merged.matches);
        }
        Ok(all)
    }

    fn effort(&self, queries: &Vectors, options: &SearchOptions) -> Result<Option<f64>> {
        let (settings, shards) = (self.settings(), &self.shards[..]);
        fan_out::check(settings, options)?;
        if options.strategy != Strategy::Fast || options.effort.is_some() {
            return Ok(options.effort);
        }
        if recall::is_promised(options) && options.check && queries.len() >= LARGE_BATCH {
            // Checked whole, so that an error has the row's number in the batch and not in a sample.
            settings.check_vectors(queries)?;
            let search = |queries, options| fan_out::measure(settings, shards, queries, options);
            let sizes = (queries.len() as u64, self.len() as u64);
            let checked = finish(recall::check_batch(options, queries, sizes, search))?;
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
