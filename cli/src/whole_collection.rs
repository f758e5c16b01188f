//! What `graph` and `dedup` share: all rows of a file or of a collection, as both the base and the queries.

use std::path::{Path, PathBuf};

use dblsh_common::{CollectionInfo, IdKind, Metric, Result, SearchOptions};
use dblsh_job::{Engine, Progress, QuerySet, StoredRows, Summary};

use crate::arguments::{SearchArguments, with_threads};
use crate::failure::{Failure, Outcome};
use crate::file_index::{FileIndex, FileIndexArguments, Needs};
use crate::output::warn;
use crate::progress::Logged;
use crate::remote::{ClusterArguments, Remote};
use crate::results::Destination;
use crate::summary::report;

#[derive(clap::Args)]
pub(crate) struct WholeCollection {
    /// The vectors: .npy, .parquet, .hdf5, .csv, .fvecs, .fbin and more; a folder; or -
    #[arg(required_unless_present = "collection", conflicts_with = "collection")]
    file: Option<PathBuf>,
    /// A collection in a cluster, in place of a file
    #[arg(long, value_name = "NAME")]
    collection: Option<String>,
    #[command(flatten)]
    index: FileIndexArguments,
    #[command(flatten)]
    pub(crate) search: SearchArguments,
    #[command(flatten)]
    cluster: ClusterArguments,
}

/// A command that runs on the rows.
pub(crate) trait Work: Sync {
    fn needs(&self) -> Needs;

    /// Refuses what it cannot do, before any row is read.
    fn admit<'a>(&self, metric: Metric, destination: Destination<'a>) -> Outcome<Destination<'a>>;

    fn run(&self, rows: &Rows<'_>, options: SearchOptions) -> Outcome<Summary>;
}

/// The rows, ready to be searched.
pub(crate) struct Rows<'a> {
    pub(crate) engine: &'a dyn Engine,
    /// Those that match the filter.
    pub(crate) queries: &'a QuerySet,
    pub(crate) ids: IdKind,
    /// One word for this version of them, unless they come from a pipe.
    pub(crate) version: Option<&'a str>,
    pub(crate) index: Option<&'a FileIndex>,
    pub(crate) has_row_field: bool,
    pub(crate) destination: Destination<'a>,
}

impl WholeCollection {
    pub(crate) fn run(&self, command: &str, work: &impl Work) -> Outcome {
        self.search.check_without_query_file(command)?;
        let options = self.search.options()?;
        let summary = match (&self.file, &self.collection) {
            (Some(path), _) => {
                with_threads(self.index.threads, || self.on_file(path, options, work))?
            }
            (None, name) => {
                self.on_collection(name.as_deref().unwrap_or_default(), options, work)?
            }
        };
        report(&summary, self.search.json)
    }

    fn on_file(&self, path: &Path, options: SearchOptions, work: &impl Work) -> Outcome<Summary> {
        let destination = Destination::check(&self.search, options.rows_per_query(), &[path])?;
        let mut needs = work.needs();
        needs.payloads |=
            options.filter.is_some() || options.with_payload || options.group_by.is_some();
        let base = self.index.open(path, &[path], &self.search, needs)?;
        let (ids, has_row_field) = (base.ids(), base.has_row_field);
        let destination = work.admit(base.metric(), destination)?.with_ids(ids)?;
        options.check_for(base.metric()).map_err(Failure::Usage)?;

        let mut list = StoredRows::new(ids);
        let index = base.index(None, Some(&mut list))?;
        let engine = &index.collection;
        if let Some(filter) = &options.filter {
            list = list.matching(engine, filter)?;
        }
        let (queries, version) = (
            &self.search.paged(list.into_queries(engine.settings())?, ids)?,
            index.source.as_deref(),
        );
        if let Some(filter) = options.filter.as_ref().filter(|_| queries.count == 0) {
            warn(engine.filter_warnings(filter)?);
        }
        let mut summary = work.run(
            &Rows {
                engine,
                queries,
                ids,
                version,
                index: Some(&index),
                has_row_field,
                destination,
            },
            options,
        )?;
        index.complete(&mut summary);
        Ok(summary)
    }

    fn on_collection(
        &self,
        name: &str,
        options: SearchOptions,
        work: &impl Work,
    ) -> Outcome<Summary> {
        self.index.check_unused()?;
        let (destination, asked) = (
            Destination::check(&self.search, options.rows_per_query(), &[])?,
            self.index.shape.options(1)?,
        );
        let mut remote = self.cluster.connect()?;
        // A count waits for every shard, and the description then has all writes.
        remote.wait(remote.client.count(name, None))?;
        let info = remote.open(name)?;
        let (settings, ids) = (info.settings, info.settings.ids);
        if let Some(metric) = asked.metric.filter(|&metric| metric != settings.metric) {
            return Err(Failure::usage(format!(
                "the metric of {name} is {}, not {metric}",
                settings.metric
            )));
        }
        let destination = work.admit(settings.metric, destination)?.with_ids(ids)?;
        options.check_for(settings.metric).map_err(Failure::Usage)?;

        let queries = &self
            .search
            .paged(list_ids(&remote, &info, &options)?.into_queries(&settings)?, ids)?;
        let (engine, version) = (&remote.collection(&info), format!("{}-{}", info.id, info.writes));
        let rows = Rows {
            engine,
            queries,
            ids,
            version: Some(&version),
            index: None,
            has_row_field: false,
            destination,
        };
        let mut summary = work.run(&rows, options)?;
        (summary.rows, summary.dim, summary.shards) = (info.rows, settings.dim, info.shards);
        Ok(summary)
    }
}

fn list_ids(remote: &Remote, info: &CollectionInfo, options: &SearchOptions) -> Result<StoredRows> {
    let (filter, mut list, mut from) =
        (options.filter.as_ref(), StoredRows::new(info.settings.ids), None);
    let mut progress = Logged::new("listing ids", filter.is_none().then_some(info.rows));
    loop {
        progress.go_on()?;
        let page = remote.wait(remote.client.list_ids(&info.name, from.as_ref(), filter))?;
        // With any rows, the searches repeat the warnings.
        if from.is_none() && page.ids.is_empty() {
            progress.aside(&mut || warn(&page.warnings));
        }
        list.add(&page.ids)?;
        progress.advance(page.ids.len() as u64);
        from = page.next_id;
        if from.is_none() {
            return Ok(list);
        }
    }
}
