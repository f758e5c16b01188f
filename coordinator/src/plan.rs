//! From what a user asked to what each shard is told.

use dblsh_common::{SearchOptions, Strategy};
use dblsh_index::{FastPlan, PaperPlan, Plan};

use crate::budget;
use crate::calibration::Setting;

/// The plan of each shard, given their live `rows`. Without a calibrated `setting`, `fast` becomes
/// the exact scan.
pub(crate) fn plan(options: &SearchOptions, setting: Option<Setting>, rows: &[u64]) -> Vec<Plan> {
    let all_rows: u64 = rows.iter().sum();
    let shares = |total: u64| {
        budget::split(total.min(all_rows), options.k, rows).into_iter().map(|share| share as usize)
    };
    let with_k = |budget: u64| budget.saturating_add(options.k as u64);
    let fast = |reach: f64, total: u64| {
        shares(total).map(|budget| Plan::Fast(FastPlan { reach, budget })).collect()
    };
    match (options.strategy, setting, options.budget) {
        (Strategy::Fast, Some(setting), None) => fast(setting.reach, setting.budget),
        (Strategy::Fast, setting, Some(budget)) => {
            fast(setting.map_or(1.0, |setting| setting.reach), with_k(budget))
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
