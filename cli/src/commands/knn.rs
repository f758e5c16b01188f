//! `dblsh knn`: index a file in memory and answer a file of queries.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Instant;

use dblsh_common::{IndexSettings, PointId, Result, SearchOptions, Vectors};
use dblsh_coordinator::EmbeddedCollection;
use dblsh_formats::Role;
use dblsh_index::Kernel;

use crate::arguments::{IndexArguments, ReadArguments, SearchArguments, with_threads};
use crate::failure::{Failure, Outcome};
use crate::input::{Demands, Input};
use crate::job::{Answered, Build, Engine, Job, Pending, QueryFile, Summary, Truth};
use crate::output::Results;
use crate::progress::{self, timed};

/// Queries that a thread answers between two writes of results.
const QUERIES_PER_THREAD: usize = 1024;

#[derive(clap::Args)]
pub(crate) struct Knn {
    /// The vectors to search: .npy, .parquet, .hdf5, .csv, .fvecs, .fbin and more; a folder; or -
    base: PathBuf,
    /// The queries, in any of the same forms
    queries: PathBuf,
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    #[command(flatten)]
    search: SearchArguments,
    #[command(flatten)]
    index: IndexArguments,
    #[command(flatten)]
    read: ReadArguments,
    /// The column or array of the queries, if it is not the same as --vector-column
    #[arg(long, value_name = "NAME")]
    query_column: Option<String>,
}

impl Knn {
    pub(crate) fn run(self) -> Outcome {
        with_threads(self.threads, || self.job())
    }

    /// Everything that can be refused is read before the first result is written.
    fn job(&self) -> Outcome {
        let (options, inputs) = (self.search.options()?, [&*self.base, &self.queries]);
        let mut index = self.index.options(1)?;
        Kernel::detect().map_err(Failure::Usage)?;
        Results::check(&self.search, options.k, &inputs)?;
        let base = Input::open(&self.base, &self.read.options(Role::Base, &self.base, &inputs)?)?;
        base.tell_notes();
        (index.metric, index.dtype) = (base.metric(index.metric)?, Some(base.reader.dtype()));

        let mut read = self.read.options(Role::Queries, &self.queries, &inputs)?;
        read.vector_column = self.query_column.clone().or(read.vector_column);
        let base_name = self.base.to_string_lossy();
        let expected = base.reader.dim().map(|dim| (dim, &*base_name));
        let queries =
            QueryFile::check(&self.queries, read, index.metric.unwrap_or_default(), expected)?;
        index.dim = base.reader.dim().or(queries.dim).unwrap_or(1);
        let (settings, shards) =
            (index.settings().map_err(Failure::Usage)?, index.shards.unwrap_or(1));
        let (ids, vectors) = read_all(base, &settings)?;
        let read_truth =
            |path: &PathBuf| Truth::read(path, queries.count, options.k.min(ids.len()));
        let truth = self.search.truth.as_ref().map(read_truth).transpose()?;

        let (collection, build_s) =
            timed("indexing", move || EmbeddedCollection::build(settings, shards, &ids, &vectors));
        let collection = collection.map_err(|error| error.context(&base_name))?;
        let (calibrated, calibrate_s) = timed("calibrating", || collection.calibrate(&options));
        calibrated?;

        let job = Job {
            arguments: &self.search,
            options: &options,
            queries: &queries,
            range: 0..queries.count,
            truth,
            journal: None,
        };
        let summary = job.run(&collection)?;
        let build = Some(Build { build_s, calibrate_s, index_bytes: collection.index_bytes() });
        let (rows, kernel) = (collection.len() as u64, collection.kernel().name().to_owned());
        Summary { rows, dim: settings.dim, shards, kernel, build, ..summary }
            .report(self.search.json)
    }
}

fn read_all(mut base: Input, settings: &IndexSettings) -> Result<(Vec<PointId>, Vectors)> {
    let bar = progress::counting("reading", base.reader.rows());
    let (mut ids, mut vectors) = (Vec::new(), settings.no_vectors()?);
    while let Some(rows) = base
        .next_rows(Demands { metric: settings.metric, dtype: Some(settings.dtype) }, usize::MAX)?
    {
        vectors.append(&rows.vectors)?;
        ids.extend(
            rows.ids
                .unwrap_or_else(|| (ids.len() as u64..vectors.len() as u64).map(PointId).collect()),
        );
        bar.set_position(ids.len() as u64);
    }
    Ok((ids, vectors))
}

impl Engine for EmbeddedCollection {
    fn appetite(&self) -> (usize, usize) {
        (QUERIES_PER_THREAD * rayon::current_num_threads(), 1)
    }

    fn submit(&self, queries: Vectors, options: &SearchOptions) -> Pending<'_> {
        let options = options.clone();
        Box::new(move || {
            let start = Instant::now();
            let answers = self.search(&queries, &options)?;
            Ok(Answered {
                neighbours: answers.neighbours,
                work: answers.work,
                during: Some(start..Instant::now()),
                ..Answered::default()
            })
        })
    }

    fn get(&self, ids: &[PointId]) -> Result<(Vec<PointId>, Vectors)> {
        EmbeddedCollection::get(self, ids)
    }
}
