//! The short commands on collections: `create`, `list`, `drop` and `tune`.

use std::path::PathBuf;

use dblsh_common::{CollectionInfo, Error, IdKind, IndexSettings, SearchOptions, limits};
use dblsh_formats::Role;
use dblsh_job::{Queries, QuerySet};

use crate::arguments::{CollectionArguments, ReadArguments};
use crate::failure::{Failure, Outcome};
use crate::output::{note, print_json, print_table};
use crate::progress::{Terminal, timed};
use crate::remote::ClusterArguments;

/// More queries than this make calibration slower, and hardly better.
const TUNING_QUERIES: u64 = 2000;
const TUNING_BYTES: u64 = 8 << 20;

pub(super) fn in_words(
    CollectionInfo { name, settings, shards, replicas, .. }: &CollectionInfo,
) -> String {
    let ids = if settings.ids == IdKind::Text { ", text ids" } else { "" };
    format!(
        "{name}: dim {}, {}, {}{ids}, shards {shards}, replicas {replicas}",
        settings.dim, settings.dtype, settings.metric
    )
}

#[derive(clap::Args)]
pub(crate) struct Create {
    /// The collection
    name: String,
    /// Values in each vector
    #[arg(long, value_name = "D")]
    dim: usize,
    #[command(flatten)]
    collection: CollectionArguments,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Create {
    pub(crate) fn run(self) -> Outcome {
        CollectionInfo::check_name(&self.name).map_err(Failure::Usage)?;
        let (options, remote) = (self.collection.options(self.dim)?, self.cluster.connect()?);
        note(in_words(&remote.wait(remote.client.create(&self.name, &options))?));
        Ok(())
    }
}

#[derive(clap::Args)]
pub(crate) struct List {
    /// Print one JSON object instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl List {
    pub(crate) fn run(self) -> Outcome {
        let remote = self.cluster.connect()?;
        let collections = remote.wait(remote.client.list())?;
        if self.json {
            return print_json(&dblsh_coordinator::json::Collections::from(collections));
        }
        let row = |info: &CollectionInfo| {
            let state = match (info.missing_shards.len(), info.indexed) {
                (0, _) if info.restoring => "restoring".to_owned(),
                (0, _) if info.resizing => "resizing".to_owned(),
                (0, true) => "indexed".to_owned(),
                (0, false) => "indexing".to_owned(),
                (missing, _) => format!("{missing} of its shards out of reach"),
            };
            let IndexSettings { dim, dtype, metric, ids, .. } = info.settings;
            let cells: [&dyn ToString; 9] = [
                &info.name,
                &info.rows,
                &dim,
                &dtype,
                &metric,
                &info.shards,
                &info.replicas,
                &state,
                &ids,
            ];
            cells.map(ToString::to_string)
        };
        let header =
            ["name", "rows", "dim", "dtype", "metric", "shards", "replicas", "state", "ids"];
        let rows = collections.iter().map(row);
        if collections.iter().any(|info| info.settings.ids == IdKind::Text) {
            return print_table(header, rows);
        }
        let [header @ .., _] = header;
        print_table(header, rows.map(|[cells @ .., _]| cells))
    }
}

#[derive(clap::Args)]
pub(crate) struct Remove {
    /// The collection
    name: String,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Remove {
    pub(crate) fn run(self) -> Outcome {
        let remote = self.cluster.connect()?;
        let info = remote.wait(remote.client.drop_collection(&self.name))?;
        note(format_args!("dropped {}, which had {} rows", info.name, info.rows));
        Ok(())
    }
}

#[derive(clap::Args)]
pub(crate) struct Tune {
    /// The collection
    name: String,
    /// Queries like those to come; an even sample of up to 2,000 is kept
    #[arg(required_unless_present = "reset")]
    queries: Option<PathBuf>,
    /// The k to calibrate for now; others follow when they are first asked
    #[arg(short, default_value_t = 10)]
    k: usize,
    /// Forget the queries, and calibrate on stored rows again
    #[arg(long, conflicts_with = "queries")]
    reset: bool,
    #[command(flatten)]
    read: ReadArguments,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Tune {
    pub(crate) fn run(self) -> Outcome {
        limits::check("k", self.k, 1..=limits::MAX_K).map_err(Failure::Usage)?;
        let (name, k, remote) = (&self.name, self.k, self.cluster.connect()?);
        let settings = remote.wait(remote.client.describe(name))?.settings;
        let mut sample = None;
        if let Some(path) = &self.queries {
            let read = self.read.options(Role::Queries, path, &[path])?;
            let file = QuerySet::check(
                path,
                read,
                settings.metric,
                Some((settings.dim, name)),
                &Terminal,
            )?;
            let wanted =
                file.count.min(TUNING_QUERIES).min(TUNING_BYTES / (4 * settings.dim as u64));
            let mut picks = (0..wanted).map(|pick| pick * file.count / wanted).peekable();
            let mut batches = file.batches(0..file.count, usize::MAX)?;
            while let Some((first, Queries::Vectors(batch, _))) = batches.next_batch()? {
                let rows =
                    std::iter::from_fn(|| picks.next_if(|&pick| pick < first + batch.len() as u64));
                let picked =
                    batch.select(&rows.map(|pick| (pick - first) as usize).collect::<Vec<_>>());
                sample.get_or_insert_with(|| batch.slice(0..0)).append(&picked)?;
            }
            sample
                .as_ref()
                .ok_or_else(|| Error::invalid("it holds no queries").context(path.display()))?;
        }
        let sample = sample.map_or_else(|| settings.no_vectors(), Ok)?;
        let source = if self.reset {
            "its own rows".to_owned()
        } else {
            format!("{} queries", sample.len())
        };
        let highest = timed("calibrating", || remote.wait(remote.client.tune(name, sample, k))).0?;
        note(format_args!(
            "{name} is now calibrated on {source}; at k={k}, a recall above {highest:.3} is served by the exact scan"
        ));
        if highest < SearchOptions::DEFAULT_RECALL && !self.reset {
            note("note: more queries vouch for more recall");
        }
        Ok(())
    }
}
