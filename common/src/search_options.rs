//! What a user may ask of a search.

use std::sync::Arc;

use crate::names::spelled;
use crate::{Error, Filter, Metric, PerQuery, Result, limits};

/// How a search reads the index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Scans the codes of the nearest leaves and verifies the best, to deliver a recall.
    #[default]
    Fast,
    /// The (c,k)-ANN query of the DB-LSH paper.
    Paper,
    /// Measures every row.
    Exact,
}

spelled!(Strategy, "strategy", { Fast => "fast", Paper => "paper", Exact => "exact" });

/// The options of one search. Start from [`SearchOptions::new`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SearchOptions {
    /// Neighbours wanted for each query.
    pub k: usize,
    /// The mean share of the true `k` nearest that [`Strategy::Fast`] has to find.
    pub recall: f64,
    /// How to search.
    pub strategy: Strategy,
    /// The paper's 2tL: rows verified for each query, beyond `k`. By default each query of
    /// [`Strategy::Fast`] stops on its own, and [`Strategy::Paper`] verifies a tenth of the rows.
    pub budget: Option<u64>,
    /// The paper's c, by which [`Strategy::Paper`] grows its radius.
    pub ratio: f64,
    /// In a cluster, answer from the shards in reach instead of failing when one is not.
    pub allow_partial: bool,
    /// Finds only points whose payloads match.
    pub filter: Option<Filter>,
    /// A filter and excluded ids for each query.
    pub per_query: Arc<PerQuery>,
    /// Leaves out those of the `k` nearest that are farther than this.
    pub max_distance: Option<f64>,
    /// Returns the payloads of the points found.
    pub with_payload: bool,
    /// Under [`Self::with_payload`], the only fields to return, named as in a filter. Empty means all.
    pub payload_fields: Vec<String>,
    /// The paper's r, which makes the search its (r,c)-NN query: one round of [`Strategy::Paper`]
    /// at this radius, which finds one point or none. `k` has to be 1.
    pub radius: Option<f64>,
    /// Whether a large batch under [`Strategy::Fast`] measures its recall on a sample of its own
    /// queries, and works as hard as that calls for. A server audits smaller ones in the background.
    pub check: bool,
    /// Fixes how hard [`Strategy::Fast`] works, in place of `recall` and the check: a multiplier for
    /// the leaves that each query scans. A checked search reports the one that it chose.
    pub effort: Option<f64>,
}

impl SearchOptions {
    /// The recall asked when the user names none.
    pub const DEFAULT_RECALL: f64 = 0.95;
    /// The paper's own choice of c.
    pub const DEFAULT_RATIO: f64 = 1.5;

    /// The default search for `k` neighbours.
    pub fn new(k: usize) -> Self {
        Self {
            k,
            recall: Self::DEFAULT_RECALL,
            strategy: Strategy::default(),
            budget: None,
            ratio: Self::DEFAULT_RATIO,
            allow_partial: false,
            filter: None,
            per_query: Arc::default(),
            max_distance: None,
            with_payload: false,
            payload_fields: Vec::new(),
            radius: None,
            check: true,
            effort: None,
        }
    }

    /// The same search for some of its queries, in the given order.
    #[must_use]
    pub fn for_queries(&self, rows: impl Iterator<Item = usize> + Clone) -> Self {
        Self { per_query: Arc::new(self.per_query.select(rows)), ..self.clone() }
    }

    /// Refuses values out of range, naming the field.
    pub fn check(&self) -> Result<()> {
        limits::check("k", self.k, 1..=limits::MAX_K)?;
        if !(self.recall > 0.0 && self.recall <= 1.0) {
            let recall = self.recall;
            return Err(Error::invalid(format!(
                "recall must be above 0 and at most 1, not {recall}"
            )));
        }
        self.effort.map_or(Ok(()), |effort| limits::check("effort", effort, limits::EFFORT))?;
        crate::update::check_field_names(&self.payload_fields)?;
        if self.max_distance.is_some_and(f64::is_nan) {
            return Err(Error::invalid("max_distance must be a number, not NaN"));
        }
        if let Some(radius) = self.radius {
            if !(radius.is_finite() && radius >= 0.0) {
                return Err(Error::invalid(format!(
                    "radius must be finite and not negative, not {radius}"
                )));
            }
            if !self.per_query.exclude.is_empty() {
                return Err(Error::invalid("radius cannot exclude ids; use a filter on $id"));
            }
            if (self.k, self.strategy) != (1, Strategy::Paper) {
                return Err(Error::invalid(
                    "radius asks the paper's (r,c)-NN query, which needs k 1 and the strategy paper; for all points within a distance, use max_distance",
                ));
            }
        }
        limits::check("c", self.ratio, 1.01..=100.0)
    }

    /// [`Self::check`], and also refuses what `metric` cannot do.
    pub fn check_for(&self, metric: Metric) -> Result<()> {
        if (self.strategy, metric) == (Strategy::Paper, Metric::Dot) {
            return Err(Error::invalid(
                "the strategy paper needs a true distance, which dot is not; use fast or exact",
            ));
        }
        self.check()
    }
}
