//! The effort for one stream of searches, as its audits say. No I/O.

use std::collections::VecDeque;

use dblsh_index::Answers;

use super::shift::Shift;
use super::{Checked, EXACT, SLOPE, Sealed, factor, mean_and_error, within_limits};

/// The audits that are remembered.
const MEMORY: usize = 1024;
/// With fewer audits, the recall is not vouched for, and the effort does not fall.
const FEWEST: usize = 48;
/// If so many of the latest audits are so many standard errors short, the earlier ones are dropped.
const LATEST: (usize, f64) = (12, 3.0);
/// A stream is audited as fast as may be until it has this many audits, or else has this standard
/// error and enough audits to expect so many whole misses among them.
const SETTLED: (usize, f64, f64) = (896, 0.004, 16.0);
/// The share of the misses allowed above which the effort rises, and the share that it then aims at.
const RISE: (f64, f64) = (0.95, 0.8);
/// The effort falls if the misses, plus so many standard errors, are below this share.
const FALL: (f64, f64) = (1.5, 0.9);
/// A query may miss all its neighbours at once. A fall allows for so many that chance has hidden.
const HIDDEN_MISSES: f64 = 3.0;
/// An audit counts while the effort is within these multiples of its own.
const ALIKE: std::ops::RangeInclusive<f64> = 0.4..=1.6;

/// Searches of one collection that ask for the same recall and a similar k.
pub(crate) struct Stream {
    allowed: f64,
    /// None until the audits have given one.
    effort: Option<f64>,
    /// The effort of each, and the share of its neighbours that it missed. Oldest first.
    audits: VecDeque<(f64, f64)>,
    /// [`Self::estimate`], which every search reads.
    misses: (f64, f64),
    /// Whether this era has had enough audits for the effort to fall below the calibrated one.
    is_trusted: bool,
    shift: Shift,
    /// The collection when its audits began.
    sealed: Sealed,
    /// Counts the times that the queries or the rows have changed.
    pub(crate) era: u64,
}

impl Stream {
    pub(crate) fn new(recall: f64) -> Self {
        let (audits, shift) = (VecDeque::new(), Shift::default());
        Self {
            allowed: 1.0 - recall,
            effort: None,
            audits,
            misses: (0.0, 1.0),
            is_trusted: false,
            shift,
            sealed: Sealed::default(),
            era: 0,
        }
    }

    /// Until there are enough audits, the effort is no lower than the `calibrated` one.
    pub(crate) fn effort(&self, calibrated: f64) -> f64 {
        match self.effort {
            Some(own) if self.is_trusted => own,
            own => own.unwrap_or(0.0).max(calibrated),
        }
    }

    /// How many audits at the present effort would tell as much. One at a higher effort tells less.
    fn weight(&self) -> f64 {
        let now = self.effort.unwrap_or(1.0);
        self.audits.iter().map(|audit| (now / audit.0).powf(SLOPE)).sum()
    }

    /// The misses to expect at the present effort, and their standard error.
    fn estimate(&self) -> (f64, f64) {
        let (mean, error) = mean_and_error(self.audits.iter().map(|audit| audit.1));
        let scale =
            if self.audits.is_empty() { 1.0 } else { self.audits.len() as f64 / self.weight() };
        (mean * scale, error * scale)
    }

    /// The recall that the audits show, if they are enough to tell.
    pub(crate) fn recall(&self) -> Option<f64> {
        (self.audits.len() >= FEWEST).then(|| (1.0 - self.misses.0).max(0.0))
    }

    pub(crate) fn is_settled(&self) -> bool {
        let count = self.audits.len();
        count >= SETTLED.0
            || (count as f64 * self.allowed.min(0.05) >= SETTLED.2 && self.misses.1 <= SETTLED.1)
    }

    /// Whether some further `misses` could be by chance, if the recall is as asked.
    pub(crate) fn could_explain(&self, misses: &[f64]) -> bool {
        let deviation = self.misses.1 * (self.audits.len() as f64).sqrt();
        let mean = mean_and_error(misses.iter().copied()).0;
        mean <= self.allowed + 2.5 * deviation / (misses.len() as f64).sqrt()
    }

    /// Takes the answers to live queries, and forgets its audits if those are of a new kind.
    pub(crate) fn observe(&mut self, effort: f64, answers: &Answers) {
        if self.shift.observe(effort, answers) {
            self.begin_era();
        }
    }

    fn begin_era(&mut self) {
        self.audits.clear();
        (self.is_trusted, self.shift, self.era) = (false, Shift::default(), self.era + 1);
    }

    /// Forgets its audits if the collection is no longer the one that they were made on.
    pub(crate) fn follow_rows(&mut self, sealed: Sealed) {
        if sealed.is_unlike(self.sealed) {
            self.begin_era();
            self.sealed = sealed;
        }
    }

    /// Starts anew from what a large batch has measured on itself.
    pub(crate) fn adopt(&mut self, checked: &Checked) {
        self.begin_era();
        self.audits.extend(checked.misses.iter().take(MEMORY).map(|&it| (checked.effort, it)));
        // Exact searches are not audited, so nothing would ever lower that effort.
        self.effort = Some(checked.effort).filter(|&effort| effort < EXACT);
        (self.is_trusted, self.misses) = (self.audits.len() >= FEWEST, self.estimate());
    }

    /// Takes audits at one `effort`, and adjusts its own.
    pub(crate) fn learn(&mut self, effort: f64, misses: &[f64]) {
        if !self.is_trusted {
            self.effort = Some(effort);
        }
        self.audits.extend(misses.iter().map(|&missed| (effort, missed)));
        let latest = self.audits.iter().rev().take(LATEST.0).map(|audit| audit.1);
        let (mean, error) = mean_and_error(latest);
        let deviation = self.estimate().1 * (self.audits.len() as f64 / LATEST.0 as f64).sqrt();
        let is_off = mean > self.allowed + (LATEST.1 * deviation).max(error);
        self.audits
            .drain(..self.audits.len().saturating_sub(if is_off { LATEST.0 } else { MEMORY }));

        let ((mean, error), are_enough) = (self.estimate(), self.audits.len() >= FEWEST);
        self.is_trusted |= are_enough;
        // A few audits raise the effort only if they are far off.
        let step = if mean - if are_enough { 0.0 } else { error } > RISE.0 * self.allowed {
            factor(mean, RISE.1 * self.allowed).min(4.0)
        } else if are_enough {
            let doubt = (FALL.0 * error).max(HIDDEN_MISSES / self.weight());
            factor(mean + doubt, FALL.1 * self.allowed).clamp(0.85, 1.0)
        } else {
            1.0
        };
        let now = within_limits(self.effort.unwrap_or(effort) * step).min(EXACT / 2.0);
        self.effort = Some(now);
        self.audits.retain(|audit| ALIKE.contains(&(now / audit.0)));
        self.misses = self.estimate();
    }
}

#[cfg(test)]
mod tests {
    use dblsh_common::{Neighbour, PointId};
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// Audits so many queries at k=10 that need the effort `needed` and lie at about `distance`.
    /// Returns the recall that the stream then delivers.
    fn feed(stream: &mut Stream, queries: usize, needed: f64, distance: f64) -> f64 {
        let mut random = ChaCha8Rng::seed_from_u64(queries as u64);
        let chance = |stream: &Stream| (0.05 * (needed / stream.effort(2.0)).powf(1.3)).min(0.6);
        for _ in 0..queries {
            let distance = distance + random.random::<f64>();
            let neighbours = vec![vec![Neighbour { id: PointId(0), distance }]];
            stream.observe(stream.effort(2.0), &Answers { neighbours, ..Answers::default() });
            let missed = (0..10).filter(|_| random.random_bool(chance(stream))).count();
            stream.learn(stream.effort(2.0), &[missed as f64 / 10.0]);
        }
        1.0 - chance(stream)
    }

    #[test]
    fn the_effort_falls_for_easy_queries_and_soon_rises_for_hard_ones() {
        let mut stream = Stream::new(0.95);
        assert_eq!((stream.effort(2.0), stream.recall()), (2.0, None));
        let easy = feed(&mut stream, 2_000, 0.5, 1.0);
        assert!((0.95..0.968).contains(&easy) && stream.is_settled() && stream.era == 0, "{easy}");
        let hard = feed(&mut stream, 200, 12.0, 3.0);
        assert!(hard > 0.94 && stream.era == 1, "{hard}");
    }

    #[test]
    fn audits_alone_follow_a_change_that_no_distance_shows() {
        let mut stream = Stream::new(0.95);
        feed(&mut stream, 2_000, 0.5, 1.0);
        let recall = feed(&mut stream, 1_500, 2.0, 1.0);
        assert!(recall > 0.945 && stream.era == 0, "{recall}");
    }
}
