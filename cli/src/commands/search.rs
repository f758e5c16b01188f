//! `dblsh search`: answer a file of queries, or stored points, from a collection in a cluster.

use std::path::PathBuf;

use dblsh_common::{Ids, IndexSettings};
use dblsh_formats::Role;
use dblsh_job::{QuerySet, StoredRows};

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
    #[arg(required_unless_present_any = ["like", "like_id"], conflicts_with_all = ["like", "like_id"])]
    queries: Option<PathBuf>,
    /// In place of a file, the stored points with these ids, each of which is left out of its own results
    #[arg(long, value_name = "A,B,C", value_delimiter = ',')]
    like: Vec<String>,
    /// The same for exactly this id, which may hold commas; can be repeated
    #[arg(long, value_name = "ID", allow_hyphen_values = true)]
    like_id: Vec<String>,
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
        let (mut options, inputs) =
            (self.search.options()?, Vec::from_iter(self.queries.as_deref()));
        options.allow_partial = self.allow_partial;
        let destination = Destination::check(&self.search, options.rows_per_query(), &inputs)?;
        let mut remote = self.cluster.connect()?;
        let info = remote.open(&self.name)?;
        let (settings, destination) = (info.settings, destination.with_ids(info.settings.ids)?);
        let queries = match &self.queries {
            Some(path) => {
                let read = self.read.options(Role::Queries, path, &inputs)?;
                let (flags, expected) = ((&self.search, read), Some((settings.dim, &*self.name)));
                let kinds = (settings.metric, settings.ids);
                queries::check(path, flags, IdColumnOf::Queries, kinds, expected)?
            }
            None => self.stored_points(&settings)?,
        };
        options.check_for(settings.metric).map_err(Failure::Usage)?;
        let filter = options.filter.clone();
        let mut job = Running::new(&self.search, &queries, options, settings.ids)?.among(|| {
            filter
                .map_or(Ok(info.rows), |it| remote.wait(remote.client.count(&self.name, Some(&it))))
        })?;
        job.allows_writes = true;

        let mut results = destination.results(&queries, &job.range())?;
        let mut summary =
            job.run(&remote.collection(&info), Some(&info.id.to_string()), &mut results)?;
        (summary.rows, summary.dim, summary.shards) = (info.rows, settings.dim, info.shards);
        report(&summary, self.search.json)
    }

    fn stored_points(&self, settings: &IndexSettings) -> Outcome<QuerySet> {
        self.search.check_without_query_file("--like")?;
        let ids = Ids::parse(settings.ids, self.like.iter().chain(&self.like_id));
        let mut list = StoredRows::new(settings.ids);
        list.add(&ids.map_err(|error| Failure::usage(format!("--like: {}", error.cause)))?)?;
        Ok(self.search.paged(list.into_queries(settings)?, settings.ids)?)
    }
}
