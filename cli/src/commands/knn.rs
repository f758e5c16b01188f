//! `dblsh knn`: index a file in memory and answer a file of queries.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use dblsh_common::{PointId, SearchOptions, Vectors};
use dblsh_coordinator::EmbeddedCollection;
use dblsh_index::{Kernel, Work};

use crate::arguments::{IndexArguments, SearchArguments, with_threads};
use crate::failure::{Failure, Outcome};
use crate::input::Input;
use crate::output::Results;
use crate::progress;
use crate::score::{Score, Truth};
use crate::summary::{Build, Summary};

/// Queries that a thread answers between two writes of results.
const QUERIES_PER_THREAD: usize = 1024;

#[derive(clap::Args)]
pub(crate) struct Knn {
    /// The vectors to search: .npy, .fvecs, .bvecs, .ivecs, .fbin, .u8bin, .i8bin or idx, plain or .gz
    base: PathBuf,
    /// The queries, in any of the same formats
    queries: PathBuf,
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    #[command(flatten)]
    search: SearchArguments,
    #[command(flatten)]
    index: IndexArguments,
}

impl Knn {
    pub(crate) fn run(self) -> Outcome {
        with_threads(self.threads, || self.job())
    }

    /// Everything that can be refused is read before the first result is written.
    fn job(&self) -> Outcome {
        let options = self.search.options()?;
        Kernel::detect().map_err(Failure::Usage)?;
        let (base, queries) = (Input::open(&self.base)?, Input::open(&self.queries)?);
        let dim = base.reader.dim().or(queries.reader.dim()).unwrap_or(1);
        queries.expect_dim(dim, self.base.display())?;
        let settings = self.index.settings(dim, base.reader.dtype())?;
        let mut results = Results::open(&self.search, options.k, &[&self.base, &self.queries])?;
        let queries = queries.read_all(settings.metric, dim)?;
        let base = base.read_all(settings.metric, dim)?;
        let read_truth =
            |path: &PathBuf| Truth::read(path, queries.len() as u64, options.k.min(base.len()));
        let truth = self.search.truth.as_ref().map(read_truth).transpose()?;

        let shards = self.index.shards.unwrap_or(1);
        let (collection, build_s) = timed("indexing", move || {
            let ids: Vec<PointId> = (0..base.len() as u64).map(PointId).collect();
            EmbeddedCollection::build(settings, shards, &ids, &base)
        });
        let collection = collection?;
        let (calibrated, calibrate_s) = timed("calibrating", || collection.calibrate(&options));
        calibrated?;

        let summary = answer(&collection, &queries, &options, truth.as_ref(), &mut results)?;
        results.finish()?;
        let build = Some(Build { build_s, calibrate_s, index_bytes: collection.index_bytes() });
        let kernel = collection.kernel().name().to_owned();
        Summary { rows: collection.len() as u64, dim, shards, kernel, build, ..summary }
            .report(self.search.json)
    }
}

/// Runs a step behind a spinner, and returns its seconds too.
pub(super) fn timed<T>(what: &str, step: impl FnOnce() -> T) -> (T, f64) {
    let (_spinner, start) = (progress::waiting(what), Instant::now());
    (step(), start.elapsed().as_secs_f64())
}

fn answer(
    collection: &EmbeddedCollection,
    queries: &Vectors,
    options: &SearchOptions,
    truth: Option<&Truth>,
    results: &mut Results,
) -> Outcome<Summary> {
    let bar = progress::counting("searching", Some(queries.len() as u64));
    let (mut work, mut score, mut searching) = (Work::default(), Score::default(), Duration::ZERO);
    let step = QUERIES_PER_THREAD.min((1 << 20) / options.k) * rayon::current_num_threads();
    for first in (0..queries.len()).step_by(step) {
        let rows = first..queries.len().min(first + step);
        let (batch, start) = (queries.slice(rows.clone()), Instant::now());
        let answers = collection.search(&batch, options)?;
        searching += start.elapsed();
        work += answers.work;
        if let Some(truth) = truth {
            let metric = collection.settings().metric;
            truth.score(
                metric,
                (rows, &batch),
                &answers.neighbours,
                |ids| collection.get(ids),
                &mut score,
            )?;
        }
        bar.suspend(|| results.write(first as u64, &answers.neighbours))?;
        bar.inc(batch.len() as u64);
    }
    let (search_s, quality) = (searching.as_secs_f64(), truth.map(|_| (&score).into()));
    Ok(Summary { search_s, quality, ..Summary::new(options, queries.len() as u64, work) })
}
