//! The command line's `knn`, `graph` and `dedup`, on rows in memory. Nothing here knows of Python.

use dblsh_common::{Error, IdKind, IndexSettings, Metric, PointId, Result, SearchOptions, Vectors};
use dblsh_coordinator::EmbeddedCollection;
use dblsh_job::{
    Answered, Duplicates, Engine, Job, Keep, Preference, QuerySet, StoredRows, Summary, Watcher,
    WholeGraph,
};

pub(crate) enum Task {
    Knn(Vectors),
    Graph,
    Dedup(Keep),
}

/// The neighbours of all queries in order, as little-endian u32, u64 and f64.
#[derive(Default)]
pub(crate) struct Found {
    pub(crate) counts: Vec<u8>,
    pub(crate) ids: Vec<u8>,
    pub(crate) distances: Vec<u8>,
    pub(crate) summary: Summary,
}

/// A row's id is its number.
pub(crate) fn run(
    task: Task,
    (base, metric): (Vectors, Metric),
    options: SearchOptions,
    watcher: &dyn Watcher,
) -> Result<Found> {
    options.check()?;
    options.check_for(metric)?;
    let settings = IndexSettings::new(base.dim(), base.dtype(), metric);
    let ids = Vec::from_iter((0..base.len() as u64).map(PointId));
    let queries = match &task {
        Task::Knn(queries) => QuerySet::of_vectors(queries.clone(), &settings)
            .map_err(|error| error.context("queries"))?,
        Task::Graph | Task::Dedup(_) => {
            let mut rows = StoredRows::new(IdKind::Number);
            rows.add(&ids.clone().into())?;
            rows.into_queries(&settings)?
        }
    };
    let indexing = watcher.stage("indexing", None);
    let collection = &EmbeddedCollection::build(settings, 1, &ids, &base)
        .map_err(|error| error.context("base"))?;
    indexing.go_on()?;

    let search = |engine: &dyn Engine| gather(Job::new(&queries, options.clone()), engine, watcher);
    match task {
        Task::Knn(_) => search(collection),
        Task::Dedup(keep) => search(&Duplicates {
            engine: collection,
            preference: Preference { keep, by_row_field: false },
        }),
        Task::Graph => {
            let memory = dblsh_node::memory_for_a_job().unwrap_or(0);
            match WholeGraph::build((collection, &queries), (&options, memory), watcher)? {
                None => search(collection),
                Some(whole) => search(&whole).map(|mut found| {
                    whole.complete(&mut found.summary);
                    found
                }),
            }
        }
    }
}

fn gather(job: Job<'_>, engine: &dyn Engine, watcher: &dyn Watcher) -> Result<Found> {
    let mut all = Found::default();
    let mut keep = |_, answered: &Answered| {
        for found in &answered.neighbours {
            all.counts.extend((found.len() as u32).to_le_bytes());
            all.ids.extend(found.iter().flat_map(|it| it.id.0.to_le_bytes()));
            all.distances.extend(found.iter().flat_map(|it| it.distance.to_le_bytes()));
        }
        Ok::<(), Error>(())
    };
    let summary = job.run(engine, &mut keep, watcher)?;
    Ok(Found { summary, ..all })
}
