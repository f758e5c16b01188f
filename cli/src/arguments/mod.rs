//! The groups of flags that several commands share.

mod reading;
mod search;

use std::num::NonZeroUsize;
use std::str::FromStr;

use clap::Args;
use dblsh_common::{CollectionOptions, Dtype, Error, Filter, IdKind, Key, Metric};
use serde::Serialize;

use crate::failure::{Failure, Outcome};
pub(crate) use reading::ReadArguments;
pub(crate) use search::SearchArguments;

/// Which points a command is about.
#[derive(Args)]
pub(crate) struct FilterArgument {
    /// Only the points whose payloads or $id match, such as '{"colour": "red", "price": {"$lt": 10}}'
    #[arg(long, value_name = "JSON")]
    filter: Option<String>,
}

impl FilterArgument {
    /// It is parsed here and not by clap, whose error would repeat a filter of any length.
    pub(crate) fn parse(&self) -> Outcome<Option<Filter>> {
        self.filter.as_deref().map(str::parse).transpose().map_err(Failure::Usage)
    }
}

/// The shape of an index.
#[derive(Args)]
#[command(next_help_heading = "Index")]
pub(crate) struct IndexArguments {
    /// l2 (or euclidean), cosine (or angular) or dot (or ip) [default: l2, or what an HDF5 file says]
    #[arg(long)]
    metric: Option<Metric>,
    /// What the ids are: number or text [default: number, unless a file's ids are not plain whole numbers]
    #[arg(long, value_name = "KIND")]
    ids: Option<IdKind>,
    /// Shards to spread the rows over [default: 1; in a cluster, one for each worker]
    #[arg(long, value_name = "N")]
    shards: Option<u32>,
    /// The seed of the projections [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Projections for each tree of the strategy paper [default: 10]
    #[arg(long, value_name = "K")]
    projections: Option<usize>,
    /// Trees of the strategy paper [default: 5]
    #[arg(long, value_name = "L")]
    trees: Option<usize>,
}

impl IndexArguments {
    pub(crate) fn options(&self, dim: usize) -> Outcome<CollectionOptions> {
        let mut options = CollectionOptions::new(dim);
        (options.metric, options.shards, options.seed) = (self.metric, self.shards, self.seed);
        (options.projections, options.trees, options.ids) =
            (self.projections, self.trees, self.ids);
        options.settings().map_err(Failure::Usage)?;
        Ok(options)
    }
}

/// The shape of a collection in a cluster.
#[derive(Args)]
#[command(next_help_heading = "Index")]
pub(crate) struct CollectionArguments {
    /// The type in which rows are kept: f32, f16, u8 or i8 [default: f32, or the imported file's]
    #[arg(long)]
    dtype: Option<Dtype>,
    /// Copies of each shard [default: 3, or one for each worker if there are fewer]
    #[arg(long, value_name = "N")]
    replicas: Option<u32>,
    #[command(flatten)]
    index: IndexArguments,
}

impl CollectionArguments {
    pub(crate) fn options(&self, dim: usize) -> Outcome<CollectionOptions> {
        let mut options = self.index.options(dim)?;
        (options.dtype, options.replicas) = (self.dtype, self.replicas);
        options.settings().map_err(Failure::Usage)?;
        Ok(options)
    }
}

/// `--part I/N`: one of N processes that share a job.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Part {
    pub(crate) index: u32,
    pub(crate) count: u32,
}

impl Part {
    pub(crate) const WHOLE: Self = Self { index: 0, count: 1 };
}

impl FromStr for Part {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text.split_once('/').and_then(|(index, count)| {
            Some(Self { index: index.parse().ok()?, count: count.parse().ok()? })
        });
        numbers
            .filter(|part| part.index < part.count)
            .ok_or("parts are counted from 0: those of four are 0/4, 1/4, 2/4 and 3/4")
    }
}

/// Refuses the first of these flags that was given.
pub(crate) fn refuse_given(command: &str, flags: &[(&str, bool)]) -> Outcome {
    match flags.iter().find(|(_, is_given)| *is_given) {
        Some((flag, _)) => Err(Failure::usage(format!("{command} does not take {flag}"))),
        None => Ok(()),
    }
}

/// Checks the value of a key's `flag`. clap would repeat a wrong one in its error.
pub(crate) fn key(flag: &str, text: Option<&str>) -> Outcome<Option<Key>> {
    text.map(str::parse).transpose().map_err(|error: Error| Failure::Usage(error.context(flag)))
}

/// Runs `job` on a pool of `threads` threads, or of one for each core.
pub(crate) fn with_threads<T: Send>(
    threads: Option<NonZeroUsize>,
    job: impl FnOnce() -> Outcome<T> + Send,
) -> Outcome<T> {
    let builder = rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, NonZeroUsize::get));
    builder
        .build()
        .map_err(|cause| Error::internal(format!("cannot start threads: {cause}")))?
        .install(job)
}
