//! The flags of a search job.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::Args;
use dblsh_common::{IdKind, SearchOptions, Strategy};
use dblsh_formats::ResultWriter;
use dblsh_job::{ConditionColumns, Journal};

use super::{FilterArgument, Part, refuse_given};
use crate::failure::{Failure, Outcome};

/// What to find, and where it goes.
#[derive(Args)]
#[command(next_help_heading = "Search")]
pub(crate) struct SearchArguments {
    /// Neighbours for each query
    #[arg(short, default_value_t = 10)]
    k: usize,
    /// Write the results here (.csv, .parquet, .jsonl, .trec, .ivecs or .npy) instead of to standard output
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
    /// Add each neighbour's payload to the results, or only some of its fields
    #[arg(long, value_name = "FIELD,...", num_args = 0..=1, require_equals = true, value_delimiter = ',')]
    with_payload: Option<Vec<String>>,
    /// Add only these fields of each neighbour's payload
    #[arg(long, value_name = "FIELD,...", value_delimiter = ',')]
    payload_fields: Vec<String>,
    /// Put the queries' own ids into the column query, in place of their row numbers
    #[arg(long)]
    pub(crate) query_ids: bool,
    /// The column that holds the queries' ids; implies --query-ids
    #[arg(long, value_name = "NAME")]
    pub(crate) query_id_column: Option<String>,
    /// The column of the queries that holds a JSON filter for each
    #[arg(long, value_name = "NAME")]
    filter_column: Option<String>,
    /// The column of the queries that holds, for each, a list of ids that it must not return
    #[arg(long, value_name = "NAME", conflicts_with = "radius")]
    exclude_column: Option<String>,
    /// Ask the paper's (r,c)-NN query, which finds one row or none. For the rows within a distance, use --max-distance
    #[arg(long, value_name = "R", conflicts_with_all = ["k", "strategy", "recall", "truth", "audit"])]
    radius: Option<f64>,
    /// The true neighbours' ids (.ivecs, .npy, .ibin, .hdf5, or earlier results), to report the recall
    #[arg(long, value_name = "FILE")]
    pub(crate) truth: Option<PathBuf>,
    /// Answer N of the queries exactly too, and report the recall with a confidence interval
    #[arg(long, value_name = "N", conflicts_with = "truth")]
    pub(crate) audit: Option<NonZeroUsize>,
    /// Answer only the I-th of N equal runs of the queries, counting from 0
    #[arg(long, value_name = "I/N")]
    pub(crate) part: Option<Part>,
    /// Go on with an interrupted job, if there was one, instead of starting over
    #[arg(long, requires = "output")]
    pub(crate) resume: bool,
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
        options.with_payload = self.with_payload();
        let fields = self.with_payload.iter().flatten().chain(&self.payload_fields);
        options.payload_fields = fields.cloned().collect();
        if self.radius.is_some() {
            (options.radius, options.k, options.strategy) = (self.radius, 1, Strategy::Paper);
        }
        options.check().map_err(Failure::Usage)?;
        Ok(options)
    }

    /// For a collection with such ids.
    pub(crate) fn condition_columns(&self, ids: IdKind) -> ConditionColumns {
        ConditionColumns {
            filter: self.filter_column.clone(),
            exclude: self.exclude_column.clone(),
            ids,
        }
    }

    /// Refuses the flags that are about a file of queries, for a command that has none.
    pub(crate) fn check_without_query_file(&self, command: &str) -> Outcome {
        refuse_given(
            command,
            &[
                ("--filter-column", self.filter_column.is_some()),
                ("--exclude-column", self.exclude_column.is_some()),
                ("--query-id-column", self.query_id_column.is_some()),
                ("--radius", self.radius.is_some()),
            ],
        )
    }

    pub(crate) fn with_payload(&self) -> bool {
        self.with_payload.is_some() || !self.payload_fields.is_empty()
    }

    /// Whether the results have a row for each query, and no column that could name it.
    pub(crate) fn is_positional(&self) -> bool {
        self.output.as_deref().is_some_and(ResultWriter::is_positional)
    }

    /// What the job writes, which is no input even if it lies in a folder of inputs.
    pub(crate) fn own_files(&self) -> Vec<PathBuf> {
        let files =
            |output: &Path| [output.to_owned()].into_iter().chain(Journal::path_for(output));
        self.output.as_deref().into_iter().flat_map(files).collect()
    }
}
