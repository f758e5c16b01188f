//! `dblsh search`: answer a file of queries from a collection in a cluster.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use dblsh_common::SearchOptions;
use dblsh_formats::Role;
use dblsh_job::{Job, Journal, Truth};

use crate::arguments::{Part, ReadArguments, SearchArguments};
use crate::failure::{Failure, Outcome};
use crate::progress::Terminal;
use crate::queries::{self, IdColumnOf};
use crate::remote::ClusterArguments;
use crate::results::Destination;
use crate::summary::report;

#[derive(clap::Args)]
pub(crate) struct Search {
    /// The collection
    name: String,
    /// The queries: .npy, .parquet, .hdf5, .csv, .fvecs, .fbin and more; a folder; or -
    queries: PathBuf,
    /// Answer only the I-th of N equal runs of the queries, counting from 0
    #[arg(long, value_name = "I/N")]
    part: Option<Part>,
    /// Go on with an interrupted search, if there was one, instead of starting over
    #[arg(long, requires = "output")]
    resume: bool,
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
        let remote = self.cluster.connect()?;
        let info = remote.wait(remote.client.describe(&self.name))?;
        let (settings, read) =
            (info.settings, self.read.options(Role::Queries, &self.queries, &inputs)?);
        let destination = destination.with_ids(settings.ids)?;
        let (flags, expected) = ((&self.search, read), Some((settings.dim, &*self.name)));
        let queries =
            queries::check(&self.queries, flags, IdColumnOf::Queries, settings.metric, expected)?;
        options.check_for(settings.metric).map_err(Failure::Usage)?;
        let read_truth = |path: &PathBuf| {
            let count = |filter| remote.wait(remote.client.count(&self.name, Some(filter)));
            let matching = options.filter.as_ref().map_or(Ok(info.rows), count)?;
            Truth::read(path, &queries, settings.ids)?.cut(&options, matching)
        };
        let truth = self.search.truth.as_ref().map(read_truth).transpose()?;

        let Part { index, count } = self.part.unwrap_or(Part::WHOLE);
        let boundary =
            |index: u32| (u128::from(queries.count) * u128::from(index) / u128::from(count)) as u64;
        let range = boundary(index)..boundary(index + 1);
        let SearchOptions { k, recall, strategy, budget, ratio, .. } = options;
        let mut job = format!(
            "{} {} {} {range:?} {k} {recall} {strategy} {budget:?} {ratio}",
            info.id, queries.count, queries.checksum
        );
        let SearchOptions { filter, max_distance, with_payload, radius, .. } = &options;
        if filter.is_some() || max_distance.is_some() || *with_payload || radius.is_some() {
            let filter = filter.as_ref().map(ToString::to_string);
            job += &format!(" {filter:?} {max_distance:?} {with_payload} {radius:?}");
        }
        if !options.payload_fields.is_empty() {
            job += &format!(" fields {:?}", options.payload_fields);
        }
        if !options.check || options.effort.is_some() {
            job += &format!(" unchecked {:?}", options.effort);
        }
        let journal = self
            .search
            .output
            .as_ref()
            .map(|output| Journal::open(output, &job, self.resume, &Terminal))
            .transpose()?;

        let mut results = destination.results(&queries, &range)?;
        let mut job = Job::new(&queries, options);
        (job.range, job.truth, job.journal) = (range, truth, journal);
        job.audit = self.search.audit.map(NonZeroUsize::get);
        let mut summary = job.run(&remote.collection(&info), &mut results, &Terminal)?;
        (summary.rows, summary.dim, summary.shards) = (info.rows, settings.dim, info.shards);
        report(&summary, self.search.json)
    }
}
