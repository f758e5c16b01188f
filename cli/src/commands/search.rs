//! `dblsh search`: answer a file of queries from a collection in a cluster.

use std::path::PathBuf;
use std::time::Instant;

use dblsh_common::{CollectionInfo, PointId, Result, SearchOptions, Vectors, limits};
use dblsh_formats::Role;
use dblsh_index::Work;

use crate::arguments::{Part, ReadArguments, SearchArguments};
use crate::failure::{Failure, Outcome};
use crate::job::{Answered, Appetite, Engine, Job, Journal, Pending, QueryFile, Summary, Truth};
use crate::loader::BATCH_BYTES;
use crate::output::Results;
use crate::progress::timed;
use crate::remote::{ClusterArguments, Remote};

/// A worker shares its reading of leaves among about a thousand queries on each thread.
const BATCH: usize = 2048;
/// While one batch's answers travel, the workers have the next.
const BATCHES_UNDER_WAY: usize = 2;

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
        Results::check(&self.search, options.k, &inputs)?;
        let remote = self.cluster.connect()?;
        let info = remote.wait(remote.client.describe(&self.name))?;
        let (settings, read) =
            (info.settings, self.read.options(Role::Queries, &self.queries, &inputs)?);
        let queries = QueryFile::check(
            &self.queries,
            read,
            settings.metric,
            Some((settings.dim, &self.name)),
        )?;
        options.check_for(settings.metric).map_err(Failure::Usage)?;
        let read_truth = |path: &PathBuf| {
            let count = |filter| remote.wait(remote.client.count(&self.name, Some(filter)));
            let matching = options.filter.as_ref().map_or(Ok(info.rows), count)?;
            Truth::read(path, queries.count)?.cut(&options, matching)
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
        let journal = self
            .search
            .output
            .as_ref()
            .map(|output| Journal::open(output, &job, self.resume))
            .transpose()?;

        let engine = Searched { remote: &remote, info: &info };
        let prepared = engine.prepare(&options)?;
        let summary = Job {
            arguments: &self.search,
            options: &options,
            queries: &queries,
            range,
            truth,
            journal,
        }
        .run(&engine)?;
        let kernel = if summary.kernel.is_empty() {
            Vec::from_iter(prepared.kernels).join(",")
        } else {
            summary.kernel.clone()
        };
        Summary { rows: info.rows, dim: settings.dim, shards: info.shards, kernel, ..summary }
            .report(self.search.json)
    }
}

/// A collection in a cluster.
pub(super) struct Searched<'a> {
    pub(super) remote: &'a Remote,
    pub(super) info: &'a CollectionInfo,
}

impl Searched<'_> {
    /// Waits for calibration, which is no part of the time that searching takes.
    pub(super) fn prepare(&self, options: &SearchOptions) -> Result<Answered> {
        timed("calibrating", self.submit(self.info.settings.no_vectors()?, options)).0
    }
}

impl Engine for Searched<'_> {
    fn appetite(&self) -> Appetite {
        let stored_bytes = self.info.rows.saturating_mul(self.info.settings.row_bytes() as u64);
        Appetite { batch: BATCH, under_way: BATCHES_UNDER_WAY, stored_bytes }
    }

    fn submit(&self, queries: Vectors, options: &SearchOptions) -> Pending<'_> {
        let (client, name, options) =
            (self.remote.client.clone(), self.info.name.clone(), options.clone());
        let call = self.remote.start(async move {
            let start = Instant::now();
            let found = client.search(&name, queries, &options).await?;
            Ok(Answered {
                neighbours: found.neighbours,
                payloads: found.payloads,
                work: Work { verified: found.verified, scanned: found.scanned },
                missing_shards: found.missing_shards.iter().map(|shard| shard.0).collect(),
                kernels: found.kernels,
                during: Some(start..Instant::now()),
            })
        });
        Box::new(|| self.remote.finish(call))
    }

    fn get(&self, ids: &[PointId]) -> Result<(Vec<PointId>, Vectors)> {
        let (mut found, mut vectors) = (Vec::new(), self.info.settings.no_vectors()?);
        let payload = if self.info.has_payloads { limits::MAX_PAYLOAD_BYTES / 8 } else { 0 };
        for ids in ids
            .chunks(BATCH_BYTES / (self.info.settings.row_bytes() + size_of::<PointId>() + payload))
        {
            let points = self.remote.wait(self.remote.client.get(&self.info.name, ids))?;
            found.extend(points.0);
            vectors.append(&points.1)?;
        }
        Ok((found, vectors))
    }
}
