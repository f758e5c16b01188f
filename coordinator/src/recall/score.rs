//! Comparing answers with the true neighbours: recall, and the paper's overall ratio.

use dblsh_common::{Neighbour, PointId};

/// Distances this close, relatively, are a tie: they differ by no more than `f32` rounding.
const TIE: f64 = 2e-7;

/// Running means over queries.
#[derive(Default)]
pub struct Score {
    queries: u64,
    recall_sum: f64,
    recall_squares: f64,
    ratio_sum: f64,
    ratios: u64,
}

impl Score {
    /// For each query, the share of its true neighbours that was not found.
    pub(crate) fn misses<'a>(
        found: &'a [Vec<Neighbour>],
        truth: &'a [Vec<Neighbour>],
    ) -> impl ExactSizeIterator<Item = f64> + Clone + 'a {
        found.iter().zip(truth).map(|(found, truth)| 1.0 - Self::recall_of(found, truth))
    }

    /// A row that ties with the last true neighbour is as good as that one.
    fn recall_of(found: &[Neighbour], truth: &[Neighbour]) -> f64 {
        let Some(last) = truth.last().filter(|_| found != truth) else { return 1.0 };
        let mut ids: Vec<PointId> = truth.iter().map(|neighbour| neighbour.id).collect();
        ids.sort_unstable();
        let ties = |neighbour: &Neighbour| {
            (neighbour.distance - last.distance).abs() <= TIE * last.distance.abs()
        };
        let is_true = |neighbour: &&Neighbour| ids.binary_search(&neighbour.id).is_ok();
        let clear = found.iter().filter(is_true).filter(|neighbour| !ties(neighbour)).count();
        let tied = |neighbours: &[Neighbour]| {
            neighbours.iter().filter(|neighbour| ties(neighbour)).count()
        };
        (clear + tied(found).min(tied(truth))) as f64 / truth.len() as f64
    }

    /// Counts one query.
    pub fn add(&mut self, found: &[Neighbour], truth: &[Neighbour]) {
        if truth.is_empty() {
            return;
        }
        let recall = Self::recall_of(found, truth);
        self.queries += 1;
        self.recall_sum += recall;
        self.recall_squares += recall * recall;
        // A missed row at distance zero has no ratio, nor have products of unlike sign. The recall
        // shows them. Of two negative distances, the worse is the smaller in size.
        for (found, truth) in
            found.iter().zip(truth).map(|(found, truth)| (found.distance, truth.distance))
        {
            self.ratio_sum += match found {
                _ if found == truth => 1.0,
                _ if truth > 0.0 => found / truth,
                ..0.0 => truth / found,
                _ => continue,
            };
            self.ratios += 1;
        }
    }

    /// The mean share of the true neighbours that was found; 1 if there were none to find.
    pub fn recall(&self) -> f64 {
        if self.queries == 0 { 1.0 } else { self.recall_sum / self.queries as f64 }
    }

    /// A 95% confidence interval for the recall of all queries, if these are a random few of them.
    ///
    /// It is Wilson's, for as many coin flips as would vary as little as these recalls do: at least
    /// one for each query, and at most one for each of its `k` neighbours.
    pub fn interval(&self, k: usize) -> (f64, f64) {
        const Z: f64 = 1.96;
        let (queries, mean) = (self.queries.max(1) as f64, self.recall());
        let variance = (self.recall_squares - queries * mean * mean) / (queries - 1.0);
        let per_query =
            if self.queries > 1 && variance > 1e-12 { mean * (1.0 - mean) / variance } else { 1.0 };
        let pull = Z * Z / (queries * per_query.clamp(1.0, k as f64));
        let (centre, radius) =
            (mean + pull / 2.0, (pull * mean * (1.0 - mean) + pull * pull / 4.0).sqrt());
        (
            ((centre - radius) / (1.0 + pull)).clamp(0.0, mean),
            ((centre + radius) / (1.0 + pull)).clamp(mean, 1.0),
        )
    }

    /// The mean of each returned distance over the true distance at its rank.
    pub fn overall_ratio(&self) -> f64 {
        if self.ratios == 0 { 1.0 } else { self.ratio_sum / self.ratios as f64 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn score(found: &[(u64, f64)], truth: &[(u64, f64)]) -> Score {
        let list = |pairs: &[(u64, f64)]| -> Vec<Neighbour> {
            pairs.iter().map(|&(id, distance)| Neighbour { id: PointId(id), distance }).collect()
        };
        let mut score = Score::default();
        score.add(&list(found), &list(truth));
        score
    }

    #[test]
    fn a_miss_lowers_recall_and_raises_the_ratio() {
        let score = score(&[(1, 1.0), (3, 3.0)], &[(1, 1.0), (2, 2.0)]);
        assert_eq!((score.recall(), score.overall_ratio()), (0.5, 1.25));
    }

    #[test]
    fn the_interval_for_single_neighbours_is_wilsons() {
        let score =
            Score { queries: 100, recall_sum: 90.0, recall_squares: 90.0, ..Score::default() };
        let (low, high) = score.interval(1);
        assert!((low - 0.8256).abs() < 1e-3 && (high - 0.9448).abs() < 1e-3, "{low} to {high}");
    }

    #[test]
    fn a_tie_stands_in_for_the_last_neighbour_only() {
        assert_eq!(score(&[(1, 1.0), (3, 2.0)], &[(1, 1.0), (2, 2.0)]).recall(), 1.0);
        assert_eq!(score(&[(2, 2.0), (3, 2.0)], &[(1, 1.0), (2, 2.0)]).recall(), 0.5);
    }
}
