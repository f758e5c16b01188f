//! The flags of a search job.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::Args;
use dblsh_common::{IdKind, Result, SearchOptions, Strategy};
use dblsh_formats::ResultWriter;
use dblsh_job::{ConditionColumns, Journal, QuerySet};

use super::{FilterArgument, Part, refuse_given};
use crate::failure::{Failure, Outcome};

/// What to find, and where it goes.
#[derive(Args)]
#[command(next_help_heading = "Search")]
pub(crate) struct SearchArguments {
    /// Neighbours for each query or, under --group-by, groups
    #[arg(short, default_value_t = 10)]
    k: usize,
    /// Write the results here (.csv, .parquet, .jsonl, .trec, .ivecs or .npy) instead of to standard output
    #[arg(short, long, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    /// The share of the true neighbours to find, on average; above 0.999 the search is exact [default: 0.95]
    #[arg(long)]
    recall: Option<f64>,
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
    /// The approximation ratio of the paper strategy [default: 1.5]
    #[arg(short = 'c', value_name = "C")]
    ratio: Option<f64>,
    #[command(flatten)]
    filter: FilterArgument,
    /// Leave out those of the k nearest that are farther than this
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    max_distance: Option<f64>,
    /// Under cosine or dot, leave out those whose cosine or inner product is below this
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    min_similarity: Option<f64>,
    /// Find the k nearest groups of rows that have the same value in this payload field
    #[arg(long, value_name = "FIELD")]
    pub(crate) group_by: Option<String>,
    /// The nearest rows of each group to return
    #[arg(long, value_name = "N", default_value_t = 1, requires = "group_by")]
    group_size: usize,
    /// Find the page that follows these results (.csv, .parquet or .jsonl) of the same queries
    #[arg(long, value_name = "FILE", conflicts_with_all = ["group_by", "radius"])]
    pub(crate) after: Option<PathBuf>,
    /// Add each neighbour's vector to the results
    #[arg(long)]
    pub(crate) with_vector: bool,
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
    /// Add to the summary K, L, c and the budget 2tL+k, and each shard's share of it and its work
    #[arg(long)]
    explain: bool,
    /// Print a summary as one JSON object, and nothing else, on standard output
    #[arg(long)]
    pub(crate) json: bool,
}

impl SearchArguments {
    pub(crate) fn options(&self) -> Outcome<SearchOptions> {
        let mut options = SearchOptions::new(self.k);
        options.recall = self.recall.unwrap_or(options.recall);
        (options.names_recall, options.names_ratio) = (self.recall.is_some(), self.ratio.is_some());
        (options.check, options.effort) = (!self.no_check, self.effort);
        options.strategy = self.strategy;
        options.budget = self.budget;
        options.ratio = self.ratio.unwrap_or(options.ratio);
        options.filter = self.filter.parse()?;
        (options.max_distance, options.min_similarity) = (self.max_distance, self.min_similarity);
        (options.group_by, options.group_size) = (self.group_by.clone(), self.group_size);
        (options.with_vector, options.explain) = (self.with_vector, self.explain);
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

    /// Refuses the flags that shape a list of neighbours or tell of it, for a command that has none.
    pub(crate) fn check_without_neighbours(&self, command: &str) -> Outcome {
        refuse_given(
            command,
            &[
                ("--with-payload", self.with_payload()),
                ("--with-vector", self.with_vector),
                ("--truth", self.truth.is_some()),
                ("--min-similarity", self.min_similarity.is_some()),
                ("--group-by", self.group_by.is_some()),
                ("--after", self.after.is_some()),
                ("--explain", self.explain),
            ],
        )
    }

    /// The same queries, for the page that `--after` asks for, in a collection with such ids.
    pub(crate) fn paged(&self, mut queries: QuerySet, ids: IdKind) -> Result<QuerySet> {
        self.after.iter().try_for_each(|results| queries.go_on_after(results, ids))?;
        Ok(queries)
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
