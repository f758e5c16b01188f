//! What a job reports when it ends.

use dblsh_common::Explain;
use serde::Serialize;

use crate::DuplicatesFound;

/// The field names are part of the command line's interface.
#[derive(Default, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The collection's rows.
    pub rows: u64,
    /// Their dimensions.
    pub dim: usize,
    /// The queries answered.
    pub queries: u64,
    /// How many of those an earlier run had answered, and so are not in `search_s`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resumed_queries: Option<u64>,
    /// The bad rows that were left out of all files, if that was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub skipped: Option<u64>,
    /// How many of those were queries.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub skipped_queries: Option<u64>,
    /// Neighbours asked of each.
    pub k: usize,
    /// The strategy's name.
    pub strategy: &'static str,
    /// The collection's shards.
    pub shards: u32,
    /// The kernels that ran, separated by commas.
    pub kernel: String,
    /// The seconds of searching, without reading, writing and the check.
    pub search_s: f64,
    /// The mean number of rows whose distance was computed.
    pub verified_per_query: f64,
    /// The mean number looked at in any form.
    pub scanned_per_query: f64,
    /// The recall that the job measured on a sample of its queries, if it did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub checked_recall: Option<f64>,
    /// The size of that sample; 0 if the check chose the exact scan.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub checked_queries: Option<usize>,
    /// The seconds of the check.
    pub check_s: f64,
    /// The effort that was chosen or given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub effort: Option<f64>,
    /// The seconds of waiting for calibration, or for the paper's trees.
    #[serde(skip)]
    pub prepare_s: f64,
    /// Why the answers or their recall cannot be vouched for, in sentences.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The shards left out of some answer under `allow_partial`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub missing_shards: Vec<u32>,
    /// The plan and each shard's work, if that was asked for. It leaves out what an earlier run answered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub explain: Option<Explain>,
    /// For a collection that was built for this job.
    #[serde(flatten)]
    pub build: Option<Build>,
    /// For a job with true neighbours or an audit.
    #[serde(flatten)]
    pub quality: Option<Quality>,
    /// For a job that looks for duplicates.
    #[serde(flatten)]
    pub duplicates: Option<DuplicatesFound>,
}

/// What indexing took.
#[derive(Serialize)]
pub struct Build {
    /// In seconds.
    pub build_s: f64,
    /// [`Summary::prepare_s`].
    pub calibrate_s: f64,
    /// The size of the index, beside the vectors.
    pub index_bytes: usize,
    /// Whether it was kept by an earlier job, and only opened.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub index_reused: bool,
}

/// How the answers compare with the true neighbours.
#[derive(Serialize)]
pub struct Quality {
    /// The mean share that was found.
    pub recall: f64,
    /// The mean of each returned distance over the true distance at its rank.
    pub overall_ratio: f64,
    /// If only some queries were compared.
    #[serde(flatten)]
    pub audit: Option<Audited>,
}

/// How sure an audit's recall is.
#[derive(Serialize)]
pub struct Audited {
    /// The queries that it was measured on.
    pub audited: usize,
    /// The lower end of its 95% confidence interval.
    pub recall_low: f64,
    /// The upper end.
    pub recall_high: f64,
}
