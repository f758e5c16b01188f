//! From what a user asked to what each shard is told.

use dblsh_common::{Explain, IndexSettings, SearchOptions, ShardExplain, Strategy};
use dblsh_index::{AdaptivePlan, PaperPlan, Plan};

use crate::budget;
use crate::recall::EXACT;

/// The paper's 2tL at an effort of 1: a part that is fixed, and one for each neighbour. Few queries
/// come near it.
const CAP: (f64, f64) = (2000.0, 8.0);
/// Each shard's share leaves it this many rows to choose from, and so many for each neighbour.
const LEAST_SHARE: (u64, u64) = (32, 3);

/// The paper's 2tL+k for shards with so many live `rows`, or none if the search is exact.
fn total_budget(options: &SearchOptions, rows: &[u64]) -> Option<u64> {
    let (all_rows, k): (u64, u64) = (rows.iter().sum(), options.k as u64);
    let with_k = |budget: u64| budget.saturating_add(k).min(all_rows);
    match (options.strategy, options.effort.unwrap_or(EXACT), options.budget) {
        (Strategy::Fast | Strategy::Paper, _, Some(budget)) => Some(with_k(budget)),
        (Strategy::Fast, effort, None) if effort < EXACT => {
            let least = rows.len() as u64 * (LEAST_SHARE.0 + LEAST_SHARE.1 * k);
            Some(((effort * (CAP.0 + CAP.1 * k as f64)) as u64).max(least) + k)
        }
        // The paper leaves t open; its authors' code verifies a tenth of the rows.
        (Strategy::Paper, _, None) => Some(with_k(all_rows / 10)),
        _ => None,
    }
}

/// The plan as a user is shown it, without what the shards have done.
pub(crate) fn explain(settings: &IndexSettings, options: &SearchOptions, rows: &[u64]) -> Explain {
    let (mut explain, total) = (Explain::default(), total_budget(options, rows));
    (explain.strategy, explain.c) = (options.strategy.name().to_owned(), options.ratio);
    (explain.projections, explain.trees) = (settings.projections as u32, settings.trees as u32);
    explain.budget = total.unwrap_or_else(|| rows.iter().sum());
    let shares = total.map_or_else(|| rows.to_vec(), |total| budget::split(total, options.k, rows));
    for (&rows, share) in rows.iter().zip(shares) {
        let mut shard = ShardExplain::default();
        (shard.rows, shard.budget) = (rows, share);
        explain.shards.push(shard);
    }
    explain
}

/// The plan of each shard, given their live `rows`. `fast` needs the effort to be set.
pub(crate) fn plan(options: &SearchOptions, rows: &[u64]) -> Vec<Plan> {
    let Some(total) = total_budget(options, rows) else { return vec![Plan::Exact; rows.len()] };
    let shares = budget::split(total, options.k, rows).into_iter().map(|it| it as usize);
    let (all_rows, budget) = (rows.iter().sum::<u64>(), options.budget);
    match options.strategy {
        Strategy::Fast => {
            let fast = |(share, &own): (usize, &u64)| {
                // A shard that was last known to be empty may have rows by now.
                if own == 0 && budget.is_none() {
                    return Plan::Exact;
                }
                let mut plan = AdaptivePlan::new(options.effort.unwrap_or(EXACT), share);
                plan.spends_budget = budget.is_some();
                plan.share = own as f64 / all_rows.max(1) as f64;
                Plan::Adaptive(plan)
            };
            shares.zip(rows).map(fast).collect()
        }
        _ => {
            let plans = shares.map(|budget| PaperPlan::new(options.ratio, budget));
            let ask = |plan| {
                options.radius.map_or(Plan::Paper(plan), |radius| Plan::Near { plan, radius })
            };
            plans.map(ask).collect()
        }
    }
}
