//! `dblsh search`: answer a file of queries from a collection in a cluster.

use std::path::PathBuf;

use dblsh_formats::Role;

use crate::arguments::{ReadArguments, SearchArguments};
use crate::failure::{Failure, Outcome};
use crate::queries::{self, IdColumnOf};
use crate::remote::ClusterArguments;
use crate::results::Destination;
use crate::running::Running;
use crate::summary::report;

#[derive(clap::Args)]
pub(crate) struct Search {
    /// The collection
    name: String,
    /// The queries: .npy, .parquet, .hdf5, .csv, .fvecs, .fbin and more; a folder; or -
    queries: PathBuf,
    /// Answer from the shards in reach, instead of failing when one is not
    #[arg(long)]
    allow_partial: bool,
    #[command(flatten)]
    search: SearchArguments,
    #[command(flatten)]
    read: ReadArguments,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Search {
    pub(crate) fn run(self) -> Outcome {
        let (mut options, inputs) = (self.search.options()?, [&*self.queries]);
        options.allow_partial = self.allow_partial;
        let destination = Destination::check(&self.search, options.k, &inputs)?;
        let mut remote = self.cluster.connect()?;
        let info = remote.open(&self.name)?;
        let (settings, read) =
            (info.settings, self.read.options(Role::Queries, &self.queries, &inputs)?);
        let destination = destination.with_ids(settings.ids)?;
        let (flags, expected) = ((&self.search, read), Some((settings.dim, &*self.name)));
        let kinds = (settings.metric, settings.ids);
        let queries = queries::check(&self.queries, flags, IdColumnOf::Queries, kinds, expected)?;
        options.check_for(settings.metric).map_err(Failure::Usage)?;
        let filter = options.filter.clone();
        let job = Running::new(&self.search, &queries, options, settings.ids)?.among(|| {
            filter
                .map_or(Ok(info.rows), |it| remote.wait(remote.client.count(&self.name, Some(&it))))
        })?;

        let mut results = destination.results(&queries, &job.range())?;
        let mut summary =
            job.run(&remote.collection(&info), Some(&info.id.to_string()), &mut results)?;
        (summary.rows, summary.dim, summary.shards) = (info.rows, settings.dim, info.shards);
        report(&summary, self.search.json)
    }
}
