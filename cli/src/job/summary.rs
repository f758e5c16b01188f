//! What a search job reports when it ends, in words or as JSON.

use serde::Serialize;

use crate::failure::Outcome;
use crate::output::{note, print_json};

/// The field names are part of the command line's interface.
#[derive(Default, Serialize)]
pub(crate) struct Summary {
    pub(crate) rows: u64,
    pub(crate) dim: usize,
    pub(crate) queries: u64,
    /// How many of those an earlier run had answered, and so are not in `search_s`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) resumed_queries: Option<u64>,
    pub(crate) k: usize,
    pub(crate) strategy: &'static str,
    pub(crate) shards: u32,
    pub(crate) kernel: String,
    pub(crate) search_s: f64,
    pub(crate) verified_per_query: f64,
    pub(crate) scanned_per_query: f64,
    /// The shards left out of some answer under `--allow-partial`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) missing_shards: Vec<u32>,
    #[serde(flatten)]
    pub(crate) build: Option<Build>,
    #[serde(flatten)]
    pub(crate) quality: Option<Quality>,
}

#[derive(Serialize)]
pub(crate) struct Build {
    pub(crate) build_s: f64,
    pub(crate) calibrate_s: f64,
    pub(crate) index_bytes: usize,
}

#[derive(Serialize)]
pub(crate) struct Quality {
    pub(super) recall: f64,
    pub(super) overall_ratio: f64,
    #[serde(flatten)]
    pub(super) audit: Option<Audited>,
}

/// How many queries the recall was measured on, and its 95% confidence interval.
#[derive(Serialize)]
pub(crate) struct Audited {
    pub(super) audited: usize,
    pub(super) recall_low: f64,
    pub(super) recall_high: f64,
}

impl Summary {
    pub(crate) fn report(&self, json: bool) -> Outcome {
        if json {
            return print_json(self);
        }
        let Self { rows, dim, queries, k, strategy, kernel, search_s, .. } = self;
        if let Some(Build { build_s, calibrate_s, index_bytes }) = &self.build {
            let megabytes = *index_bytes as f64 / 1e6;
            note(format_args!(
                "indexed {rows} rows of {dim} dimensions in {build_s:.2} s ({megabytes:.1} MB), calibrated in {calibrate_s:.2} s"
            ));
        }
        note(format_args!(
            "answered {queries} queries in {search_s:.3} s, {:.0} a second (k={k}, {strategy}, {kernel}; \
             {:.0} rows scanned and {:.0} verified a query)",
            (queries - self.resumed_queries.unwrap_or(0)) as f64 / search_s.max(1e-9),
            self.scanned_per_query,
            self.verified_per_query,
        ));
        if let Some(Quality { recall, overall_ratio, audit }) = &self.quality {
            let interval = audit.as_ref().map_or_else(String::new, |Audited { audited, recall_low, recall_high }| {
                format!(" (95% interval {recall_low:.4} to {recall_high:.4}, from {audited} queries)")
            });
            note(format_args!("recall {recall:.4}{interval}, overall ratio {overall_ratio:.4}"));
        }
        Ok(())
    }
}
