//! `dblsh knn`: index a file, and answer a file of queries.

use std::path::PathBuf;

use dblsh_formats::Role;

use crate::arguments::{SearchArguments, with_threads};
use crate::failure::{Failure, Outcome};
use crate::file_index::{FileIndexArguments, Needs};
use crate::queries::{self, IdColumnOf};
use crate::results::Destination;
use crate::running::Running;
use crate::summary::report;

#[derive(clap::Args)]
pub(crate) struct Knn {
    /// The vectors to search: .npy, .parquet, .hdf5, .csv, .fvecs, .fbin and more; a folder; or -
    base: PathBuf,
    /// The queries, in any of the same forms
    queries: PathBuf,
    #[command(flatten)]
    file: FileIndexArguments,
    /// The column or array of the queries, if it is not the same as --vector-column
    #[arg(long, value_name = "NAME")]
    query_column: Option<String>,
    #[command(flatten)]
    search: SearchArguments,
}

impl Knn {
    pub(crate) fn run(self) -> Outcome {
        with_threads(self.file.threads, || self.job())
    }

    /// Everything that can be refused is read before the first result is written.
    fn job(&self) -> Outcome {
        let (options, inputs) = (self.search.options()?, [&*self.base, &self.queries]);
        let destination = Destination::check(&self.search, options.rows_per_query(), &inputs)?;
        let has_filters = self.search.condition_columns(Default::default()).filter.is_some();
        let payloads = options.filter.is_some()
            || has_filters
            || options.with_payload
            || options.group_by.is_some();
        let base = self.file.open(
            &self.base,
            &inputs,
            &self.search,
            Needs { payloads, row_order: false },
        )?;
        let destination = destination.with_ids(base.ids())?;

        let mut read = self.file.read.options(Role::Queries, &self.queries, &inputs)?;
        read.vector_column = self.query_column.clone().or(read.vector_column);
        let base_name = self.base.to_string_lossy();
        let (expected, kinds) =
            (base.dim().map(|dim| (dim, &*base_name)), (base.metric(), base.ids()));
        let queries =
            queries::check(&self.queries, (&self.search, read), IdColumnOf::Base, kinds, expected)?;
        options.check_for(base.metric()).map_err(Failure::Usage)?;
        let filter = options.filter.clone();
        let job = Running::new(&self.search, &queries, options, base.ids())?;

        let index = base.index(queries.dim, None)?;
        let mut job = job.among(|| Ok(index.collection.count(filter.as_ref())? as u64))?;
        job.base = Some(&index.file);
        let mut results = destination.results(&queries, &job.range())?;
        let mut summary = job.run(&index.collection, index.source.as_deref(), &mut results)?;
        index.complete(&mut summary);
        report(&summary, self.search.json)
    }
}
