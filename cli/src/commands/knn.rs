//! `dblsh knn`: index a file in memory and answer a file of queries.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Instant;

use dblsh_common::{IndexSettings, PointId, Points, Result, SearchOptions, Vectors};
use dblsh_coordinator::EmbeddedCollection;
use dblsh_formats::Role;
use dblsh_index::Kernel;

use crate::arguments::{IndexArguments, ReadArguments, SearchArguments, with_threads};
use crate::failure::{Failure, Outcome};
use crate::input::{Demands, Input, Rows};
use crate::job::{Answered, Appetite, Build, Engine, Job, Pending, QueryFile, Summary, Truth};
use crate::output::{Results, note};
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
        let mut read = self.read.options(Role::Base, &self.base, &inputs)?;
        read.payloads = options.filter.is_some() || options.with_payload;
        let base = Input::open(&self.base, &read)?;
        if read.payloads && !base.reader.has_payloads() {
            note(format_args!(
                "note: {} has only vectors and ids, so no row has a payload",
                self.base.display()
            ));
        }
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
        options.check_for(settings.metric).map_err(Failure::Usage)?;
        let points = read_all(base, &settings)?;
        let truth = self
            .search
            .truth
            .as_deref()
            .map(|path| Truth::read(path, queries.count))
            .transpose()?;

        let (collection, build_s) = timed("indexing", move || {
            EmbeddedCollection::build_with_payloads(
                settings,
                shards,
                &points.ids,
                &points.vectors,
                &points.payloads,
            )
        });
        let collection = collection.map_err(|error| error.context(&base_name))?;
        let matching = collection.count(options.filter.as_ref())?;
        let truth = truth.map(|truth| truth.cut(&options, matching as u64)).transpose()?;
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

fn read_all(mut base: Input, settings: &IndexSettings) -> Result<Points> {
    let (bar, mut all) = (progress::counting("reading", base.reader.rows()), settings.no_points()?);
    let demands = Demands { metric: settings.metric, dtype: Some(settings.dtype) };
    while let Some(Rows { ids, vectors, payloads }) = base.next_rows(demands, usize::MAX)? {
        let numbered = || (all.len() as u64..).take(vectors.len()).map(PointId).collect();
        all.append(&Points::new(ids.unwrap_or_else(numbered), vectors).with_payloads(payloads))?;
        bar.set_position(all.len() as u64);
    }
    Ok(all)
}

impl Engine for EmbeddedCollection {
    fn appetite(&self) -> Appetite {
        let stored_bytes = (self.len() * self.settings().row_bytes()) as u64;
        Appetite {
            batch: QUERIES_PER_THREAD * rayon::current_num_threads(),
            under_way: 1,
            stored_bytes,
        }
    }

    fn submit(&self, queries: Vectors, options: &SearchOptions) -> Pending<'_> {
        let options = options.clone();
        Box::new(move || {
            let start = Instant::now();
            let (answers, payloads) = self.search_with_payloads(&queries, &options)?;
            Ok(Answered {
                neighbours: answers.neighbours,
                payloads,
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
