//! From the depths of true neighbours to the cheapest setting for every recall. No I/O.

use dblsh_common::IndexSettings;
use dblsh_index::{Depth, cost};

use super::Setting;
use crate::budget;

/// Standard errors between the sample's mean recall and the bound that is promised. The bound is
/// too high for about one calibration in 160.
const CONFIDENCE: f64 = 2.5;
/// The ratio of one setting tried to the one before.
const STEP: f64 = 1.07;

/// Sums of the queries' recall, and of its square, over a grid of reaches and budgets.
pub(super) struct Frontier<'a> {
    settings: &'a IndexSettings,
    rows: &'a [u64],
    reaches: Vec<f64>,
    budgets: Vec<u64>,
    /// For each budget, each shard's share.
    shares: Vec<Vec<u64>>,
    /// Reach by reach, budget by budget.
    sums: Vec<(f64, f64)>,
    queries: usize,
}

impl<'a> Frontier<'a> {
    pub(super) fn new(settings: &'a IndexSettings, k: usize, rows: &'a [u64]) -> Self {
        let all_rows = rows.iter().sum::<u64>() as f64;
        let mut reaches: Vec<f64> = std::iter::successors(Some(1.0), |reach| Some(reach / STEP))
            .take_while(|reach| reach * all_rows >= 32.0)
            .collect();
        reaches.reverse();
        let budgets: Vec<u64> = std::iter::successors(Some(k as u64), |&budget| {
            Some((budget as f64 * STEP).ceil() as u64)
        })
        .take_while(|&budget| {
            budget as f64 * cost::verify(settings) < all_rows * cost::exact(settings)
        })
        .collect();
        let shares = budgets.iter().map(|&total| budget::split(total, k, rows)).collect();
        let sums = vec![(0.0, 0.0); reaches.len() * budgets.len()];
        Self { settings, rows, reaches, budgets, shares, sums, queries: 0 }
    }

    /// Counts one query, given the shard and depth of each of its true neighbours.
    pub(super) fn add_query(&mut self, neighbours: impl Iterator<Item = (usize, Depth)>) {
        let first_cell = |(shard, depth): (usize, Depth)| {
            let enough = |shares: &Vec<u64>| shares[shard] >= u64::from(depth.budget);
            (
                self.reaches.partition_point(|&reach| reach < depth.reach),
                self.shares.partition_point(|shares| !enough(shares)),
            )
        };
        let mut cells: Vec<(usize, usize)> = neighbours.map(first_cell).collect();
        if cells.is_empty() || self.sums.is_empty() {
            return;
        }
        cells.sort_unstable();
        let weight = (cells.len() as f64).recip();
        let mut cells = cells.into_iter().peekable();
        let mut recalls = vec![0.0; self.budgets.len()];
        for (reach, sums) in self.sums.chunks_exact_mut(recalls.len()).enumerate() {
            while let Some((_, budget)) = cells.next_if(|cell| cell.0 == reach) {
                recalls[budget..].iter_mut().for_each(|recall| *recall += weight);
            }
            for (sums, recall) in sums.iter_mut().zip(&recalls) {
                *sums = (sums.0 + recall, sums.1 + recall * recall);
            }
        }
        self.queries += 1;
    }

    /// The settings that no cheaper one matches, as far as they beat the exact scan.
    pub(super) fn finish(self) -> Vec<Setting> {
        let all_rows = self.rows.iter().sum::<u64>() as f64;
        let verified: Vec<u64> = self.shares.iter().map(|shares| shares.iter().sum()).collect();
        let cell = |(index, &sums): (usize, &(f64, f64))| {
            let (reach, budget) =
                (self.reaches[index / self.budgets.len()], index % self.budgets.len());
            let cost = reach * all_rows * cost::scan(self.settings)
                + verified[budget] as f64 * cost::verify(self.settings);
            (
                cost,
                Setting {
                    recall: lower_bound(sums, self.queries),
                    reach,
                    budget: self.budgets[budget],
                },
            )
        };
        let mut cells: Vec<(f64, Setting)> = self.sums.iter().enumerate().map(cell).collect();
        cells.retain(|cell| cell.0 < all_rows * cost::exact(self.settings));
        cells.sort_by(|left, right| left.0.total_cmp(&right.0));
        let mut best = 0.0;
        cells.retain(|(_, setting)| {
            // Gains too small to matter are passed over, which keeps the list short.
            let better = setting.recall > best + (1.0 - best) * 0.01;
            best = if better { setting.recall } else { best };
            better
        });
        cells.into_iter().map(|(_, setting)| setting).collect()
    }
}

/// A lower confidence bound on the mean recall. It allows for one query that finds nothing, so
/// that a small sample without a miss cannot vouch for a high recall.
fn lower_bound((sum, squares): (f64, f64), queries: usize) -> f64 {
    let count = queries.max(1) as f64;
    let variance = (squares - sum * sum / count).max(0.0) / (count - 1.0).max(1.0);
    (sum - 1.0) / count - CONFIDENCE * (variance / count).sqrt()
}

#[cfg(test)]
mod tests {
    use dblsh_common::{Dtype, Metric};

    use super::*;

    fn frontier(queries: usize, depth: impl Fn(usize) -> Depth) -> Vec<Setting> {
        let settings = IndexSettings::new(128, Dtype::F32, Metric::L2);
        let mut frontier = Frontier::new(&settings, 1, &[500_000, 500_000]);
        (0..queries).for_each(|query| frontier.add_query([(query % 2, depth(query))].into_iter()));
        frontier.finish()
    }

    #[test]
    fn a_setting_covers_the_depths_that_its_recall_needs() {
        let settings = frontier(2_000, |query| match query % 10 {
            0 => Depth { reach: 0.1, budget: 500 },
            _ => Depth { reach: 0.01, budget: 50 },
        });
        let meeting = |recall| *settings.iter().find(|setting| setting.recall >= recall).unwrap();
        assert!(
            (0.01..0.011).contains(&meeting(0.85).reach)
                && (99..110).contains(&meeting(0.85).budget)
        );
        // Nine in ten is the sample's mean, which is no ground to promise nine in ten.
        assert!(
            (0.1..0.11).contains(&meeting(0.9).reach)
                && (999..1_100).contains(&meeting(0.9).budget)
        );
    }

    #[test]
    fn a_small_sample_vouches_for_little() {
        let settings = frontier(10, |_| Depth { reach: 0.01, budget: 1 });
        assert_eq!(settings.last().unwrap().recall, 0.9);
    }

    #[test]
    fn settings_dearer_than_the_exact_scan_are_left_out() {
        assert_eq!(frontier(500, |_| Depth { reach: 1.0, budget: 400_000 }), []);
    }
}
