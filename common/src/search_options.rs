//! What a user may ask of a search.

use std::sync::Arc;

use crate::names::spelled;
use crate::{Error, Filter, Metric, PerQuery, Result, fields, limits};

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
    /// Neighbours wanted for each query or, under [`Self::group_by`], groups.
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
    /// A filter, excluded ids and the end of the previous page, for each query.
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
    /// Leaves out rows whose cosine or inner product with the query is below this.
    pub min_similarity: Option<f64>,
    /// Finds the `k` nearest groups of rows that have the same value in this payload field.
    pub group_by: Option<String>,
    /// The nearest rows of each group to return.
    pub group_size: usize,
    /// Returns the vectors of the points found.
    pub with_vector: bool,
    /// Returns an [`Explain`](crate::Explain).
    pub explain: bool,
    /// Whether the user has named the recall, so that even the default is worth a warning where it does
    /// nothing.
    pub names_recall: bool,
    /// The same for the ratio.
    pub names_ratio: bool,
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
            min_similarity: None,
            group_by: None,
            group_size: 1,
            with_vector: false,
            explain: false,
            names_recall: false,
            names_ratio: false,
        }
    }

    /// The most neighbours that one query has.
    pub fn rows_per_query(&self) -> usize {
        self.k.saturating_mul(self.group_size)
    }

    /// The recall, if the user has chosen it.
    pub fn chosen_recall(&self) -> Option<f64> {
        Some(self.recall).filter(|&it| self.names_recall || it != Self::DEFAULT_RECALL)
    }

    /// The ratio, if the user has chosen it.
    pub fn chosen_ratio(&self) -> Option<f64> {
        Some(self.ratio).filter(|&it| self.names_ratio || it != Self::DEFAULT_RATIO)
    }

    /// The greatest distance that both [`Self::max_distance`] and [`Self::min_similarity`] allow.
    pub fn farthest(&self, metric: Metric) -> Option<f64> {
        let by_similarity = self.min_similarity.map(|least| match metric {
            Metric::Cosine => 1.0 - least,
            _ => -least,
        });
        self.max_distance.into_iter().chain(by_similarity).reduce(f64::min)
    }

    /// The same search, which returns nothing but ids and distances.
    #[must_use]
    pub fn bare(&self) -> Self {
        let (payload_fields, own) = (Vec::new(), self.clone());
        Self { with_payload: false, payload_fields, with_vector: false, explain: false, ..own }
    }

    /// A sentence for each setting that does nothing, or not what it seems to.
    pub fn warnings(&self, metric: Metric) -> Vec<String> {
        use Strategy::{Exact, Fast, Paper};
        let strategy = self.strategy;
        let idle = [
            ("recall", self.chosen_recall().is_some() && strategy != Fast, "fast"),
            ("effort", self.effort.is_some() && strategy != Fast, "fast"),
            ("check", !self.check && strategy != Fast, "fast"),
            ("c", self.chosen_ratio().is_some() && strategy != Paper, "paper"),
            ("budget", self.budget.is_some() && strategy == Exact, "fast and paper"),
        ];
        let idle = idle.into_iter().filter(|it| it.1).map(|(setting, _, users)| {
            format!("the setting {setting} does nothing under the strategy {strategy}; it is for {users}")
        });
        let loose = self.max_distance.filter(|&it| metric == Metric::Dot && it > 0.0).map(|it| {
            format!(
                "the setting max_distance {it} keeps every inner product down to -{it}, since the distance \
                 under dot is the negative product; for a lower bound, use min_similarity"
            )
        });
        idle.chain(loose).collect()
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
        if self.min_similarity.is_some_and(f64::is_nan) {
            return Err(Error::invalid("min_similarity must be a number, not NaN"));
        }
        self.check_groups()?;
        if let Some(radius) = self.radius {
            if !(radius.is_finite() && radius >= 0.0) {
                return Err(Error::invalid(format!(
                    "radius must be finite and not negative, not {radius}"
                )));
            }
            if !self.per_query.exclude.is_empty() {
                return Err(Error::invalid("radius cannot exclude ids; use a filter on $id"));
            }
            if self.group_by.is_some() || !self.per_query.after.is_empty() {
                return Err(Error::invalid("radius finds one point, and has no groups or pages"));
            }
            if (self.k, self.strategy) != (1, Strategy::Paper) {
                return Err(Error::invalid(
                    "radius asks the paper's (r,c)-NN query, which needs k 1 and the strategy paper; for all points within a distance, use max_distance",
                ));
            }
        }
        limits::check("c", self.ratio, 1.01..=100.0)
    }

    fn check_groups(&self) -> Result<()> {
        limits::check("group_size", self.group_size, 1..=limits::MAX_K)?;
        limits::check("k times group_size", self.rows_per_query(), 1..=limits::MAX_K)?;
        match &self.group_by {
            None if self.group_size > 1 => Err(Error::invalid("group_size needs group_by")),
            None => Ok(()),
            Some(_) if !self.per_query.after.is_empty() => Err(Error::invalid(
                "after cannot be used with group_by; for further groups, leave out the earlier ones with $nin",
            )),
            Some(field) => fields::check_name("group_by", field),
        }
    }

    /// [`Self::check`], and also refuses what `metric` cannot do.
    pub fn check_for(&self, metric: Metric) -> Result<()> {
        if (self.strategy, metric) == (Strategy::Paper, Metric::Dot) {
            return Err(Error::invalid(
                "the strategy paper needs a true distance, which dot is not; use fast or exact",
            ));
        }
        match (self.min_similarity, metric) {
            (Some(_), Metric::L2) => {
                let message = "min_similarity is for cosine and dot; under l2, use max_distance";
                return Err(Error::invalid(message));
            }
            (Some(least), Metric::Cosine) => limits::check("min_similarity", least, -1.0..=1.0)?,
            _ => {}
        }
        self.check()
    }
}
