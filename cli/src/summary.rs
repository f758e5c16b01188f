//! What a search job reports when it ends, in words or as JSON.

use dblsh_common::{Error, SearchOptions};
use dblsh_index::Work;
use serde::Serialize;

use crate::failure::Outcome;
use crate::output::{note, print};
use crate::score::Score;

/// The field names are part of the command line's interface.
#[derive(Default, Serialize)]
pub(crate) struct Summary {
    pub(crate) rows: u64,
    pub(crate) dim: usize,
    pub(crate) queries: u64,
    pub(crate) k: usize,
    pub(crate) strategy: &'static str,
    pub(crate) shards: u32,
    pub(crate) kernel: String,
    pub(crate) search_s: f64,
    pub(crate) verified_per_query: f64,
    pub(crate) scanned_per_query: f64,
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
    recall: f64,
    overall_ratio: f64,
}

impl From<&Score> for Quality {
    fn from(score: &Score) -> Self {
        Self { recall: score.recall(), overall_ratio: score.overall_ratio() }
    }
}

impl Summary {
    /// A summary of `queries` answered queries, for the caller to complete.
    pub(crate) fn new(options: &SearchOptions, queries: u64, work: Work) -> Self {
        let per_query = |rows: u64| rows as f64 / queries.max(1) as f64;
        Self {
            queries,
            k: options.k,
            strategy: options.strategy.name(),
            verified_per_query: per_query(work.verified),
            scanned_per_query: per_query(work.scanned),
            ..Self::default()
        }
    }

    pub(crate) fn report(&self, json: bool) -> Outcome {
        if json {
            return print(
                serde_json::to_string(self).map_err(|cause| Error::internal(cause.to_string()))?,
            );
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
            *queries as f64 / search_s.max(1e-9),
            self.scanned_per_query,
            self.verified_per_query,
        ));
        if let Some(Quality { recall, overall_ratio }) = &self.quality {
            note(format_args!("recall {recall:.4}, overall ratio {overall_ratio:.4}"));
        }
        Ok(())
    }
}
