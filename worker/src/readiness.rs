//! Whether the cluster could now do without another worker. No I/O.
//!
//! A worker cannot tell by itself whether others reach it, or what its predecessor held. So it turns
//! ready only once every coordinator has said so. After that, others' failures do not make it unready.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use dblsh_proto::cluster::v1::Verdict;

/// A coordinator that has not called for this long has no say.
const SILENCE: Duration = Duration::from_secs(3);
/// How long a worker that is ready may be unable to serve. Elections take less.
const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Readiness {
    /// Tells verdicts on this process from those on an earlier one.
    pub(crate) run: u64,
    /// By coordinator. Those of earlier releases give none, and share the id 0.
    verdicts: BTreeMap<u64, (Instant, Verdict)>,
    is_ready: bool,
    failing_since: Option<Instant>,
}

impl Readiness {
    pub(crate) fn new(run: u64) -> Self {
        Self { run, verdicts: BTreeMap::new(), is_ready: false, failing_since: None }
    }

    pub(crate) fn hear(&mut self, verdict: Option<Verdict>, now: Instant) {
        let verdict = verdict.unwrap_or(Verdict { run: self.run, ..Verdict::default() });
        self.verdicts.insert(verdict.coordinator, (now, verdict));
        self.forget_the_silent(now);
    }

    /// The coordinators that have called lately.
    pub(crate) fn coordinators(&self) -> Vec<u64> {
        self.verdicts.keys().copied().filter(|&id| id != 0).collect()
    }

    pub(crate) fn wants_verdict(&self) -> bool {
        !self.is_ready || self.failing_since.is_some()
    }

    /// What it has to wait for, if it is not ready.
    pub(crate) fn awaited(&mut self, can_serve: bool, now: Instant) -> Option<String> {
        self.forget_the_silent(now);
        self.failing_since = if can_serve { None } else { self.failing_since.or(Some(now)) };
        let awaited = match self.is_ready {
            true if self.failing_since.is_none_or(|since| now - since < PATIENCE) => None,
            true => self.objection(),
            false if can_serve => self.objection(),
            false => Some("its replicas to open and catch up".to_owned()),
        };
        self.is_ready = awaited.is_none();
        awaited
    }

    fn objection(&self) -> Option<String> {
        let verdicts = || self.verdicts.values().map(|(_, verdict)| verdict);
        let is_whole = |it: &Verdict| {
            it.run == self.run && it.judges.iter().all(|judge| self.verdicts.contains_key(judge))
        };
        if self.verdicts.is_empty() || !verdicts().all(is_whole) {
            return Some("the coordinators to reach it".to_owned());
        }
        verdicts().map(|it| &it.awaited).find(|it| !it.is_empty()).cloned()
    }

    fn forget_the_silent(&mut self, now: Instant) {
        self.verdicts.retain(|_, (when, _)| now - *when < SILENCE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(coordinator: u64, run: u64, awaited: &str) -> Option<Verdict> {
        Some(Verdict { coordinator, judges: vec![1, 2], run, awaited: awaited.into() })
    }

    #[test]
    fn it_takes_every_coordinator_to_turn_ready_and_a_lasting_fault_to_turn_back() {
        let (mut worker, now) = (Readiness::new(7), Instant::now());
        for not_enough in [verdict(1, 7, ""), verdict(2, 6, ""), verdict(2, 7, "a rebuild")] {
            worker.hear(not_enough, now);
            assert!(worker.awaited(true, now).is_some());
        }
        worker.hear(verdict(2, 7, ""), now);
        assert!(worker.awaited(false, now).is_some());
        assert_eq!(worker.awaited(true, now), None);

        let later = now + 2 * PATIENCE;
        assert_eq!([worker.awaited(true, later), worker.awaited(false, later)], [None, None]);
        (1..=2).for_each(|id| worker.hear(verdict(id, 7, ""), later + PATIENCE));
        assert_eq!(worker.awaited(false, later + PATIENCE), None, "the fault is another's");
        assert!(worker.awaited(false, later + 2 * PATIENCE).is_some());
    }
}
