//! From what a user asked to what each shard is told.

use dblsh_common::{SearchOptions, Strategy};
use dblsh_index::{AdaptivePlan, PaperPlan, Plan};

use crate::budget;
use crate::recall::EXACT;

/// The paper's 2tL at an effort of 1: a part that is fixed, and one for each neighbour. Few queries
/// come near it.
const CAP: (f64, f64) = (2000.0, 8.0);
/// Each shard's share leaves it this many rows to choose from, and so many for each neighbour.
const LEAST_SHARE: (u64, u64) = (32, 3);

/// The plan of each shard, given their live `rows`. `fast` needs the effort to be set.
pub(crate) fn plan(options: &SearchOptions, rows: &[u64]) -> Vec<Plan> {
    let (all_rows, k): (u64, u64) = (rows.iter().sum(), options.k as u64);
    let shares =
        |total: u64| budget::split(total, options.k, rows).into_iter().map(|it| it as usize);
    let with_k = |budget: u64| budget.saturating_add(k).min(all_rows);
    match (options.strategy, options.effort.unwrap_or(EXACT), options.budget) {
        (Strategy::Fast, effort, budget) if effort < EXACT || budget.is_some() => {
            let least = rows.len() as u64 * (LEAST_SHARE.0 + LEAST_SHARE.1 * k);
            let cap = ((effort * (CAP.0 + CAP.1 * k as f64)) as u64).max(least);
            let total = budget.map_or(cap + k, with_k);
            let fast = |(share, &own): (usize, &u64)| {
                // A shard that was last known to be empty may have rows by now.
                if own == 0 && budget.is_none() {
                    return Plan::Exact;
                }
                let mut plan = AdaptivePlan::new(effort, share);
                plan.spends_budget = budget.is_some();
                plan.share = own as f64 / all_rows.max(1) as f64;
                Plan::Adaptive(plan)
            };
            shares(total).zip(rows).map(fast).collect()
        }
        (Strategy::Paper, _, budget) => {
            // The paper leaves t open; its authors' code verifies a tenth of the rows.
            let total = with_k(budget.unwrap_or(all_rows / 10));
            let plans = shares(total).map(|budget| PaperPlan::new(options.ratio, budget));
            let ask = |plan| {
                options.radius.map_or(Plan::Paper(plan), |radius| Plan::Near { plan, radius })
            };
            plans.map(ask).collect()
        }
        _ => vec![Plan::Exact; rows.len()],
    }
}
