//! `dblsh knn`: index a file in memory and answer a file of queries.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use dblsh_common::{IndexSettings, Points, Result};
use dblsh_coordinator::EmbeddedCollection;
use dblsh_formats::{IdChoice, Role};
use dblsh_index::Kernel;
use dblsh_job::input::{Demands, Input};
use dblsh_job::{Build, Job, Truth};

use crate::arguments::{IndexArguments, ReadArguments, SearchArguments, with_threads};
use crate::failure::{Failure, Outcome};
use crate::output::note;
use crate::progress::{self, Terminal, timed};
use crate::queries::{self, IdColumnOf};
use crate::results::Destination;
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
        let destination = Destination::check(&self.search, options.k, &inputs)?;
        let mut read = self.read.options(Role::Base, &self.base, &inputs)?;
        read.payloads = options.filter.is_some() || options.with_payload;
        read.ids = index.ids.map_or(IdChoice::Auto, IdChoice::from);
        read.exclude = self.search.own_files();
        let base = Input::open(&self.base, &read)?;
        let ids = *index.ids.get_or_insert(base.reader.id_kind());
        let destination = destination.with_ids(ids)?;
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
        let (flags, metric) = ((&self.search, read), index.metric.unwrap_or_default());
        let queries = queries::check(&self.queries, flags, IdColumnOf::Base, metric, expected)?;
        index.dim = base.reader.dim().or(queries.dim).unwrap_or(1);
        let (settings, shards) =
            (index.settings().map_err(Failure::Usage)?, index.shards.unwrap_or(1));
        options.check_for(settings.metric).map_err(Failure::Usage)?;
        let (points, skipped) = read_all(base, &settings)?;
        let truth = self
            .search
            .truth
            .as_deref()
            .map(|path| Truth::read(path, &queries, ids))
            .transpose()?;

        let (collection, build_s) =
            timed("indexing", move || EmbeddedCollection::build_points(settings, shards, &points));
        let collection = collection.map_err(|error| error.context(&base_name))?;
        let matching = collection.count(options.filter.as_ref())?;
        let truth = truth.map(|truth| truth.cut(&options, matching as u64)).transpose()?;
        let warnings = options.filter.as_ref().map(|filter| collection.filter_warnings(filter));
        let warnings = warnings.transpose()?.unwrap_or_default();

        let mut results = destination.results(&queries, &(0..queries.count))?;
        let mut job = Job::new(&queries, options);
        (job.truth, job.audit) = (truth, self.search.audit.map(NonZeroUsize::get));
        let mut summary = job.run(&collection, &mut results, &Terminal)?;
        summary.warnings.extend(warnings);
        summary.skipped = summary.skipped.map(|queries| queries + skipped);
        let (calibrate_s, index_bytes) = (summary.prepare_s, collection.index_bytes());
        summary.build = Some(Build { build_s, calibrate_s, index_bytes });
        (summary.rows, summary.dim, summary.shards) =
            (collection.len() as u64, settings.dim, shards);
        report(&summary, self.search.json)
    }
}

/// The good rows, and the number of those left out.
fn read_all(mut base: Input, settings: &IndexSettings) -> Result<(Points, u64)> {
    let (bar, mut all) = (progress::counting("reading", base.reader.rows()), settings.no_points()?);
    let (demands, mut skipped) =
        (Demands { metric: settings.metric, dtype: Some(settings.dtype) }, 0);
    while let Some(rows) = base.next_rows(demands, usize::MAX)? {
        bar.suspend(|| rows.tell_skipped(&mut skipped, &Terminal));
        bar.set_position(rows.range.end);
        if !rows.vectors.is_empty() {
            all.append(&rows.into_points(settings.ids, Some(0))?)?;
        }
    }
    Ok((all, skipped))
}
