//! The groups of flags that several commands share.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::Args;
use dblsh_common::{CollectionOptions, Dtype, Error, Filter, Key, Metric, SearchOptions, Strategy};
use dblsh_formats::{Decimal, Delimiter, Header, ReadOptions, Role};
use dblsh_job::input::is_standard_input;
use serde::Serialize;

use crate::failure::{Failure, Outcome};

/// What to find, and where it goes.
#[derive(Args)]
#[command(next_help_heading = "Search")]
pub(crate) struct SearchArguments {
    /// Neighbours for each query
    #[arg(short, default_value_t = 10)]
    k: usize,
    /// Write the results here (.csv, .parquet, .jsonl, .ivecs or .npy) instead of to standard output
    #[arg(short, long, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    /// The share of the true neighbours to find, on average; above 0.999 the search is exact
    #[arg(long, default_value_t = SearchOptions::DEFAULT_RECALL)]
    recall: f64,
    /// Do not measure the recall on a sample of the queries; search as calibration suggests
    #[arg(long)]
    no_check: bool,
    /// Search with the effort that an earlier summary reported, instead of checking again
    #[arg(long, value_name = "X", conflicts_with_all = ["recall", "no_check"])]
    effort: Option<f64>,
    /// fast, paper (the DB-LSH paper's algorithm) or exact
    #[arg(long, default_value_t)]
    strategy: Strategy,
    /// Rows verified for each query beyond k (2tL) [default: as needed; for paper, a tenth of all]
    #[arg(long, value_name = "ROWS")]
    budget: Option<u64>,
    /// The approximation ratio of the paper strategy
    #[arg(short = 'c', value_name = "C", default_value_t = SearchOptions::DEFAULT_RATIO)]
    ratio: f64,
    #[command(flatten)]
    filter: FilterArgument,
    /// Leave out those of the k nearest that are farther than this
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    max_distance: Option<f64>,
    /// Add each neighbour's payload to the results
    #[arg(long)]
    pub(crate) with_payload: bool,
    /// Ask the paper's (r,c)-NN query instead, which finds one row or none
    #[arg(long, value_name = "R", conflicts_with_all = ["k", "strategy", "recall", "truth", "audit"])]
    radius: Option<f64>,
    /// The true neighbours' ids (.ivecs, .npy, .ibin, .hdf5, or earlier results), to report the recall
    #[arg(long, value_name = "FILE")]
    pub(crate) truth: Option<PathBuf>,
    /// Answer N of the queries exactly too, and report the recall with a confidence interval
    #[arg(long, value_name = "N", conflicts_with = "truth")]
    pub(crate) audit: Option<NonZeroUsize>,
    /// Print a summary as one JSON object, and nothing else, on standard output
    #[arg(long)]
    pub(crate) json: bool,
}

impl SearchArguments {
    pub(crate) fn options(&self) -> Outcome<SearchOptions> {
        let mut options = SearchOptions::new(self.k);
        options.recall = self.recall;
        (options.check, options.effort) = (!self.no_check, self.effort);
        options.strategy = self.strategy;
        options.budget = self.budget;
        options.ratio = self.ratio;
        options.filter = self.filter.parse()?;
        options.max_distance = self.max_distance;
        options.with_payload = self.with_payload;
        if self.radius.is_some() {
            (options.radius, options.k, options.strategy) = (self.radius, 1, Strategy::Paper);
        }
        options.check().map_err(Failure::Usage)?;
        Ok(options)
    }
}

/// Which points a command is about.
#[derive(Args)]
pub(crate) struct FilterArgument {
    /// Only the points whose payloads match, such as '{"colour": "red", "price": {"$lt": 10}}'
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
    /// l2, cosine or dot [default: l2, or what an HDF5 file says]
    #[arg(long)]
    metric: Option<Metric>,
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
        (options.projections, options.trees) = (self.projections, self.trees);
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

/// What a file leaves open. Errors say when one of these is needed.
#[derive(Args)]
#[command(next_help_heading = "Reading files")]
pub(crate) struct ReadArguments {
    /// The column that holds the ids [default: the one named id]
    #[arg(long, value_name = "NAME")]
    id_column: Option<String>,
    /// Use row numbers as ids, and keep the file's own ids or words as payload
    #[arg(long, conflicts_with = "id_column")]
    row_ids: bool,
    /// The column or array of vectors; or one column a dimension, as x,y,z or first..last
    #[arg(long, value_name = "NAME")]
    vector_column: Option<String>,
    /// The ending to go by, such as csv or npy.gz: that of standard input (-), or else of all files
    #[arg(long, value_name = "ENDING")]
    format: Option<String>,
    /// Whether the first row of a text table names its columns: yes or no
    #[arg(long)]
    header: Option<Header>,
    /// What separates the cells of a text table: comma, semicolon, tab, pipe or space
    #[arg(long)]
    delimiter: Option<Delimiter>,
    /// The decimal mark of a text table: point or comma
    #[arg(long)]
    decimal: Option<Decimal>,
}

impl ReadArguments {
    /// The options for `path`, which is one of the command's `inputs`.
    pub(crate) fn options(
        &self,
        role: Role,
        path: &Path,
        inputs: &[&Path],
    ) -> Outcome<ReadOptions> {
        let piped = inputs.iter().filter(|input| is_standard_input(input)).count();
        if piped > 1 {
            return Err(Failure::usage("only one of the files can be standard input"));
        }
        let mut options = ReadOptions::default();
        options.refuse_empty_file = true;
        (options.role, options.row_number_ids) = (role, self.row_ids);
        (options.id_column, options.vector_column) =
            (self.id_column.clone(), self.vector_column.clone());
        options.format = self.format.clone().filter(|_| piped == 0 || is_standard_input(path));
        (options.header, options.delimiter, options.decimal) =
            (self.header, self.delimiter, self.decimal);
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
