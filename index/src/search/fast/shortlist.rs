//! One query's candidates, and which of them to verify next.
//!
//! A candidate's key is its estimate less some of RaBitQ's standard errors: a lower bound that is
//! seldom wrong. Candidates are verified by rising key, until none has a key below the k-th distance.

use super::choose::Start;
use super::evidence::{Evidence, GAP_RANK};
use super::plan::Rules;
use super::tier::Tier;
use crate::directory::Ranking;
use crate::kernels::{Candidates, Kernel, PreparedQuery};
use crate::search::nearest::Nearest;

/// The standard error of a leaf's score, as a share of its group's score and times the square root
/// of the dimensions. It comes from rounding the query to bytes.
const SCORE_ERROR: f32 = 0.015;
/// Longer steps would verify rows in vain, and shorter ones wait for memory more often.
const STEP_GROWTH: usize = 3;
/// How much longer the first step after the whole window is than the very first.
const LATER_STEP: usize = 8;

/// How far one query is with verifying its candidates.
pub(super) struct Shortlist {
    /// A key is `(squared distance + offset) * scale`.
    offset: f64,
    scale: f64,
    /// What keys may be too high by, beyond the error of the codes.
    slack: f32,
    are_squares: bool,
    /// The rows in the next step.
    step: usize,
    /// The rows of the last step, in rising order if the tier has several parts, and the
    /// greatest of their keys.
    pub(super) rows: Vec<u32>,
    pub(super) greatest_key: f32,
    /// Their squared distances, once they are measured.
    pub(super) squares: Vec<f64>,
}

impl Shortlist {
    pub(super) fn new(
        tier: &Tier<'_>,
        rules: &Rules,
        query: &PreparedQuery,
        start: &Start,
    ) -> Self {
        let (frame, dim) = (tier.frames[0], query.values.len() as f32);
        let (offset, scale, error) = match query.dot.as_ref() {
            Some(dot) if tier.ranking() == Ranking::Product => {
                let pairs = query.values.iter().zip(frame.centre());
                let central: f64 = pairs.map(|(&own, &at)| f64::from(own) * f64::from(at)).sum();
                let length = dot.square.sqrt().max(f64::MIN_POSITIVE);
                (central * dot.unit, 2.0 * f64::from(frame.scale()) / length, 0.0)
            }
            _ => (0.0, f64::from(frame.scale()).powi(2), SCORE_ERROR * start.group_score.abs()),
        };
        Self {
            offset,
            scale,
            slack: rules.standard_errors.unwrap_or(0.0) * error / dim.sqrt(),
            step: if rules.standard_errors.is_some() { rules.first_step() } else { usize::MAX },
            are_squares: query.dot.is_none(),
            rows: Vec::new(),
            greatest_key: f32::MIN,
            squares: Vec::new(),
        }
    }

    fn key_of(&self, squared: f64) -> f32 {
        ((squared + self.offset) * self.scale) as f32
    }

    /// The key beyond which a candidate is of no use.
    pub(super) fn bound(&self, rules: &Rules, nearest: &Nearest) -> f32 {
        if rules.standard_errors.is_none() || nearest.len() < rules.k {
            return f32::INFINITY;
        }
        let bound = self.key_of(nearest.bound_at(rules.rank)) + self.slack;
        if bound.is_nan() { f32::INFINITY } else { bound.next_up() }
    }

    /// Moves the best candidates that are still of use into [`Self::rows`].
    pub(super) fn next_step(
        &mut self,
        tier: &Tier<'_>,
        rules: &Rules,
        (candidates, nearest): (&mut Candidates, &Nearest),
    ) {
        self.rows.clear();
        self.squares.clear();
        if candidates.rows().is_empty() {
            return;
        }
        let (kernel, step) = (tier.kernel(), self.step);
        kernel.cut_off(candidates, self.bound(rules, nearest));
        let limit = kernel.threshold(candidates.estimates(), step, step.saturating_add(step / 8));
        self.greatest_key = kernel.take_at_most(candidates, limit, &mut self.rows);
        self.step = step.saturating_mul(STEP_GROWTH);
        if tier.parts.len() > 1 {
            self.rows.sort_unstable();
        }
    }

    /// Completes the evidence with the rows of the first step, which have been measured.
    pub(super) fn learn(&mut self, rules: &Rules, nearest: &Nearest, evidence: &mut Evidence) {
        let Some(last) = self.squares.len().checked_sub(1) else { return };
        let near = *self.squares.select_nth_unstable_by(last.min(GAP_RANK - 1), f64::total_cmp).1;
        (evidence.near, evidence.kth) =
            (self.key_of(near), self.key_of(nearest.bound_at(rules.rank)));
        evidence.are_squares = self.are_squares;
        // If even the farthest of these rows is nearer than their keys allow, all keys are too high.
        let farthest = self.key_of(self.squares.iter().copied().fold(f64::MIN, f64::max));
        self.slack += (self.greatest_key - farthest).max(0.0);
        self.step = rules.first_step() + LATER_STEP;
    }
}

/// Completes the evidence from estimates alone, for a query that verifies nothing early.
pub(super) fn guess(kernel: Kernel, rules: &Rules, estimates: &[f32], evidence: &mut Evidence) {
    let at = |rank: usize| {
        let limit = kernel.threshold(estimates, rank, rank);
        estimates.iter().copied().filter(|&it| it <= limit).fold(f32::MIN, f32::max)
    };
    (evidence.near, evidence.kth) = (at(GAP_RANK), at(rules.rank));
}
