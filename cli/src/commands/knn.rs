//! `dblsh knn`: index a file in memory and answer a file of queries.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use dblsh_common::{IndexSettings, PointId, Points, Result};
use dblsh_coordinator::EmbeddedCollection;
use dblsh_formats::Role;
use dblsh_index::Kernel;
use dblsh_job::input::{Demands, Input, Rows};
use dblsh_job::{Build, Job, QueryFile, Truth};

use crate::arguments::{IndexArguments, ReadArguments, SearchArguments, with_threads};
use crate::failure::{Failure, Outcome};
use crate::output::{Results, note};
use crate::progress::{self, Terminal, timed};
use crate::summary::report;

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
        base.tell_notes(&Terminal);
        (index.metric, index.dtype) = (base.metric(index.metric)?, Some(base.reader.dtype()));

        let mut read = self.read.options(Role::Queries, &self.queries, &inputs)?;
        read.vector_column = self.query_column.clone().or(read.vector_column);
        let base_name = self.base.to_string_lossy();
        let expected = base.reader.dim().map(|dim| (dim, &*base_name));
        let queries = QueryFile::check(
            &self.queries,
            read,
            index.metric.unwrap_or_default(),
            expected,
            &Terminal,
        )?;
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

        let mut results = Results::new(&self.search, options.k);
        let mut job = Job::new(&queries, options);
        (job.truth, job.audit) = (truth, self.search.audit.map(NonZeroUsize::get));
        let mut summary = job.run(&collection, &mut results, &Terminal)?;
        let (calibrate_s, index_bytes) = (summary.prepare_s, collection.index_bytes());
        summary.build = Some(Build { build_s, calibrate_s, index_bytes });
        (summary.rows, summary.dim, summary.shards) =
            (collection.len() as u64, settings.dim, shards);
        report(&summary, self.search.json)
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
