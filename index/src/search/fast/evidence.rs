//! How wide a query's window has to be, given what its first leaves held. No I/O.
//!
//! The nearest rows of those leaves lie some way nearer than their average row. That gap says how
//! far rows stray from their leaf's score as this query sees them, whatever the data and however
//! the query came about. A leaf whose score is within the gap of the best is a rival: it could hold
//! a neighbour. The window grows with the number of rivals, and with the k-th distance.
//!
//! The constants are those that gave the least work at equal recall over real and generated sets
//! together. They decide only how work is shared among queries, since the effort is measured.

/// The rank of the row that the gap is measured to. A few copies of the query then do not widen it.
pub(super) const GAP_RANK: usize = 4;
/// A rival's score is within so many gaps of the best score, or so many of the k-th distance.
const GAPS: (f32, f32) = (1.25, 0.7);
/// Later rivals hold ever fewer neighbours, so the window grows with this power of their number.
const RIVALS_POWER: f64 = 0.65;
/// The k-th distance as a share of the mean: what it usually is, and the least that counts.
const NEARNESS: (f64, f64) = (0.6, 0.15);
/// The window grows with this power of that share, since a small ball meets few leaves.
const NEARNESS_POWER: f64 = 1.5;
/// Products have no such share. Their window grows with this power of k, from a k of 10.
const K_POWER: f64 = 0.15;
/// The factor that makes an effort of 1 deliver about 0.95.
const SCALE: f64 = 0.95;

/// What a query has seen in its first leaves. All are scores, or distances in the unit of those.
#[derive(Clone, Copy, Default)]
pub(super) struct Evidence {
    /// The best score of a leaf with live rows.
    pub(super) best_score: f32,
    /// The mean distance of their live rows.
    pub(super) mean: f32,
    /// The distances of the row at [`GAP_RANK`] and of the k-th.
    pub(super) near: f32,
    pub(super) kth: f32,
    /// Whether those are measured squares, and not products or estimates.
    pub(super) are_squares: bool,
}

impl Evidence {
    /// The score up to which a leaf is a rival.
    pub(super) fn rival_score(&self) -> f32 {
        let gap = (self.mean - self.near).max(0.0);
        (self.best_score + GAPS.0 * gap).max(self.kth + GAPS.1 * gap).min(f32::MAX)
    }

    /// The leaves in a window, of which the `first` have been passed and so many `rivals` are left.
    /// Deletions and filters make the first leaves many, and the window grows with them.
    pub(super) fn window(&self, effort: f64, k: usize, first: usize, rivals: usize) -> usize {
        let by_distance = if self.are_squares && self.mean > 0.0 {
            let share = f64::from(self.kth / self.mean).clamp(NEARNESS.1, 1.0);
            (share / NEARNESS.0).powf(NEARNESS_POWER)
        } else {
            (k as f64 / 10.0).powf(K_POWER)
        };
        let by_rivals = first as f64 * (1.0 + rivals as f64 / first as f64).powf(RIVALS_POWER);
        (SCALE * effort * by_distance * by_rivals).round() as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLAIN: Evidence =
        Evidence { best_score: 10.0, mean: 14.0, near: 8.0, kth: 9.0, are_squares: true };

    #[test]
    fn a_part_of_the_query_that_no_row_has_changes_no_rival() {
        let [best_score, mean, near, kth] =
            [PLAIN.best_score, PLAIN.mean, PLAIN.near, PLAIN.kth].map(|score| score + 100.0);
        let off = Evidence { best_score, mean, near, kth, ..PLAIN };
        assert_eq!(off.rival_score(), PLAIN.rival_score() + 100.0);
    }

    #[test]
    fn a_query_that_has_found_a_near_copy_scans_far_less() {
        let window = |evidence: Evidence| evidence.window(1.0, 1, 4, 400);
        assert!(8 * window(Evidence { kth: 0.1, ..PLAIN }) <= window(PLAIN));
    }
}
