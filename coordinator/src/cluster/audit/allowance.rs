//! The bound on the work that audits take, in the cycles of the cost model. No I/O.

use std::time::Instant;

use dblsh_common::IndexSettings;
use dblsh_index::{Work, cost};

/// What a call and a query cost beside the rows that they look at.
const CALL_CYCLES: f64 = 100_000.0;
const QUERY_CYCLES: f64 = 15_000.0;
/// Audits come in small batches, which wait for memory longer than the model says.
const COLD: f64 = 2.0;
/// The trickle and the reserve each get this share of the work of live searches.
const SHARE: f64 = 0.015;
/// And so many cycles a second, about 0.2% of a core, so that rare searches are audited too.
const PER_SECOND: f64 = 5e6;
/// The most that each saves up: about 10 ms of a core, and 10 s.
const MOST: (f64, f64) = (3e7, 3e10);

pub(super) fn cycles(settings: &IndexSettings, shards: usize, queries: usize, work: Work) -> f64 {
    shards as f64 * (CALL_CYCLES + queries as f64 * QUERY_CYCLES)
        + work.scanned as f64 * cost::scan(settings)
        + work.verified as f64 * cost::verify(settings)
}

pub(super) struct Allowance {
    /// For streams that are settled.
    trickle: f64,
    /// For those that are new, or have changed. A server starts with all of it.
    reserve: f64,
    since: Instant,
}

impl Allowance {
    pub(super) fn new(now: Instant) -> Self {
        Self { trickle: 0.0, reserve: MOST.1, since: now }
    }

    pub(super) fn earn(&mut self, served: f64, now: Instant) {
        let waited = now.saturating_duration_since(self.since).as_secs_f64();
        let earned = SHARE * served + PER_SECOND * waited;
        // One large batch may earn more than can be saved.
        self.trickle = (self.trickle + earned).min(MOST.0.max(earned));
        (self.reserve, self.since) = ((self.reserve + earned).min(MOST.1), now);
    }

    /// Pays for an audit that is expected to take so many cycles, if there is anything left.
    pub(super) fn take(&mut self, is_urgent: bool, cycles: f64) -> bool {
        let account =
            if is_urgent && self.reserve > 0.0 { &mut self.reserve } else { &mut self.trickle };
        let is_paid = *account > 0.0;
        *account -= if is_paid { COLD * cycles } else { 0.0 };
        is_paid
    }

    /// Pays for what audits took beyond what was expected, or gets back what they did not take.
    pub(super) fn settle(&mut self, is_urgent: bool, cycles: f64) {
        *(if is_urgent { &mut self.reserve } else { &mut self.trickle }) -= COLD * cycles;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn audits_that_are_always_urgent_take_the_reserve_and_then_their_share() {
        let now = Instant::now();
        let (mut allowance, mut spent) = (Allowance::new(now), 0.0);
        for _ in 0..1_000_000 {
            spent += if allowance.take(true, 1e7) { COLD * 1e7 } else { 0.0 };
            allowance.earn(1e6, now);
        }
        assert!(((spent - MOST.1) / 1e12 - 2.0 * SHARE).abs() < 1e-3, "{spent}");
    }
}
