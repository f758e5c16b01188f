//! The groups of flags that several commands share.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;
use dblsh_common::{Dtype, Error, IndexSettings, Metric, SearchOptions, Strategy, limits};

use crate::failure::{Failure, Outcome};

/// What to find, and where it goes.
#[derive(Args)]
#[command(next_help_heading = "Search")]
pub(crate) struct SearchArguments {
    /// Neighbours for each query
    #[arg(short, default_value_t = 10)]
    k: usize,
    /// Write the results here (.csv, .ivecs or .npy) instead of to standard output
    #[arg(short, long, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    /// The share of the true neighbours to find, on average; above 0.999 the search is exact
    #[arg(long, default_value_t = SearchOptions::DEFAULT_RECALL)]
    recall: f64,
    /// fast, paper (the DB-LSH paper's algorithm) or exact
    #[arg(long, default_value_t)]
    strategy: Strategy,
    /// Rows verified for each query beyond k (2tL) [default: calibrated; for paper, a tenth of all]
    #[arg(long, value_name = "ROWS")]
    budget: Option<u64>,
    /// The approximation ratio of the paper strategy
    #[arg(short = 'c', value_name = "C", default_value_t = SearchOptions::DEFAULT_RATIO)]
    ratio: f64,
    /// The true neighbours' ids (.ivecs, .npy or .ibin), to report the recall delivered
    #[arg(long, value_name = "FILE")]
    pub(crate) truth: Option<PathBuf>,
    /// Print a summary as one JSON object, and nothing else, on standard output
    #[arg(long)]
    pub(crate) json: bool,
}

impl SearchArguments {
    pub(crate) fn options(&self) -> Outcome<SearchOptions> {
        let mut options = SearchOptions::new(self.k);
        options.recall = self.recall;
        options.strategy = self.strategy;
        options.budget = self.budget;
        options.ratio = self.ratio;
        options.check().map_err(Failure::Usage)?;
        Ok(options)
    }
}

/// The shape of an index.
#[derive(Args)]
#[command(next_help_heading = "Index")]
pub(crate) struct IndexArguments {
    /// l2 or cosine [default: l2]
    #[arg(long)]
    pub(crate) metric: Option<Metric>,
    /// Shards to spread the rows over [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(limits::MAX_SHARDS)))]
    pub(crate) shards: Option<u32>,
    /// The seed of the projections [default: 0]
    #[arg(long, value_name = "N")]
    pub(crate) seed: Option<u64>,
    /// Projections for each tree [default: 64; the paper uses 10]
    #[arg(long, value_name = "K")]
    pub(crate) projections: Option<usize>,
    /// Trees in each segment [default: 1; the paper uses 5]
    #[arg(long, value_name = "L")]
    pub(crate) trees: Option<usize>,
}

impl IndexArguments {
    pub(crate) fn settings(&self, dim: usize, dtype: Dtype) -> Outcome<IndexSettings> {
        let mut settings = IndexSettings::new(dim, dtype, self.metric.unwrap_or_default());
        settings.seed = self.seed.unwrap_or(settings.seed);
        settings.projections = self.projections.unwrap_or(settings.projections);
        settings.trees = self.trees.unwrap_or(settings.trees);
        settings.check().map_err(Failure::Usage)?;
        Ok(settings)
    }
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
