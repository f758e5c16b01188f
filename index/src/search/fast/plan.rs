//! What a shard is told of a search with `fast`, and the rules that follow for its queries.

use dblsh_common::{Result, limits};

/// The standard errors by which a row's lower bound lies below its estimate, at an effort of 1, and
/// how many more for each doubling of the effort. The rows that the bound loses then stay about a
/// third of all misses.
const STANDARD_ERRORS: (f64, f64) = (1.2, 0.4);
/// The effort for a [`FastPlan`] under a filter, of which its reach says nothing.
const FILTERED_EFFORT: f64 = 3.0;

/// `fast` with the same work for every query.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FastPlan {
    /// The share of the shard's leaves that a query scans, from 0 to 1: IVF's `nprobe`, as a share.
    /// Under a filter, a query may scan more.
    pub reach: f64,
    /// The rows that a query verifies: this shard's share of 2tL+k. At least k are, and under a
    /// filter three times as many.
    pub budget: usize,
}

/// `fast` with as much work for each query as its own evidence calls for.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct AdaptivePlan {
    /// What every query's window is multiplied by. At 1, most data get a recall near 0.95.
    pub effort: f64,
    /// The most rows that a query verifies: this shard's share of 2tL+k. At least k are.
    pub budget: usize,
    /// Whether a query verifies its whole budget, even when its bounds would let it stop.
    pub spends_budget: bool,
    /// This shard's share of the collection's rows, and so of a query's k nearest.
    pub share: f64,
}

impl AdaptivePlan {
    /// The plan for a collection of one shard.
    pub fn new(effort: f64, budget: usize) -> Self {
        Self { effort, budget, spends_budget: false, share: 1.0 }
    }
}

/// Either plan, for one k.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub(super) k: usize,
    /// How many of the collection's k nearest this shard may well hold.
    pub(super) rank: usize,
    /// A window is the wider of this share of the leaves, and what the evidence gives at this effort.
    pub(super) reach: f64,
    pub(super) effort: f64,
    pub(super) budget: usize,
    /// How far a row's key lies below its estimate. Without any, the whole budget is verified.
    pub(super) standard_errors: Option<f32>,
}

impl Rules {
    pub(super) fn fixed(plan: &FastPlan, k: usize, is_filtered: bool) -> Result<Self> {
        limits::check("reach", plan.reach, 0.0..=1.0)?;
        let (effort, times) = if is_filtered { (FILTERED_EFFORT, 3) } else { (0.0, 1) };
        let budget = plan.budget.max(k).saturating_mul(times);
        Ok(Self { k, rank: k, reach: plan.reach, effort, budget, standard_errors: None })
    }

    pub(super) fn adaptive(plan: &AdaptivePlan, k: usize) -> Result<Self> {
        let AdaptivePlan { effort, budget, spends_budget, share } = *plan;
        limits::check("effort", effort, limits::EFFORT)?;
        limits::check("share", share, 0.0..=1.0)?;
        let errors = (STANDARD_ERRORS.0 + STANDARD_ERRORS.1 * effort.log2()).max(0.0);
        // Rows go to shards at random, so the number that one holds is binomial.
        let mean = k as f64 * share;
        let rank = (mean + (errors + 1.0) * (mean * (1.0 - share)).sqrt()).ceil() as usize;
        let (rank, budget) = (rank.clamp(1, k), budget.clamp(k, u32::MAX as usize));
        let rules = Self { k, rank, reach: 0.0, effort, budget, standard_errors: None };
        let has_choice = !spends_budget && budget >= 2 * rules.first_step();
        Ok(Self { standard_errors: has_choice.then_some(errors as f32), ..rules })
    }

    /// The live rows that a query's first leaves have to hold.
    pub(super) fn first_rows(&self) -> usize {
        match self.standard_errors {
            Some(_) => (3 * self.rank).max(self.k).max(128),
            None if self.effort > 0.0 => self.budget.max(128),
            None => self.budget,
        }
    }

    /// The rows of the first leaves that are verified before any other leaf is chosen.
    pub(super) fn first_step(&self) -> usize {
        (self.rank + 3).max(self.k).max(6)
    }

    /// The candidates that are kept from the first leaves.
    pub(super) fn first_list(&self) -> usize {
        match self.standard_errors {
            Some(_) => (8 * self.first_step()).max(96).min(self.budget / 2),
            None => self.budget,
        }
    }
}
