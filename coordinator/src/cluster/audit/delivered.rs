//! The recall that a collection's audited searches have had lately. No I/O.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use dblsh_proto::v1;

const MOST_AUDITS: usize = 1000;
const LONGEST: Duration = Duration::from_secs(3600);
/// For this long after an audit, exact answers are not counted.
const AUDITS_ONLY: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Delivered {
    /// When each query was answered, the recall that it asked for, and what it got. Oldest first.
    queries: VecDeque<(Instant, f64, f64)>,
    last_audit: Option<Instant>,
}

impl Delivered {
    pub(super) fn add(&mut self, now: Instant, asked: f64, misses: &[f64]) {
        self.last_audit = Some(now);
        self.push(now, asked, misses);
    }

    /// Only a few searches are audited, so counting every exact answer beside them would hide them.
    pub(super) fn add_exact(&mut self, now: Instant, asked: f64) {
        if self.last_audit.is_none_or(|last| now.duration_since(last) >= AUDITS_ONLY) {
            self.push(now, asked, &[0.0]);
        }
    }

    fn push(&mut self, now: Instant, asked: f64, misses: &[f64]) {
        self.queries.extend(misses.iter().map(|missed| (now, asked, 1.0 - missed)));
        self.queries.drain(..self.queries.len().saturating_sub(MOST_AUDITS));
    }

    /// None if there has been no audit lately.
    pub(super) fn summary(&self, now: Instant, collection: &str) -> Option<v1::Recall> {
        let recent = || self.queries.iter().filter(|audit| now.duration_since(audit.0) < LONGEST);
        let audited = recent().count();
        (audited > 0).then(|| v1::Recall {
            collection: collection.to_owned(),
            asked: recent().map(|audit| audit.1).sum::<f64>() / audited as f64,
            delivered: recent().map(|audit| audit.2).sum::<f64>() / audited as f64,
            audited: audited as u32,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exact_answers_do_not_hide_audits_that_fall_short() {
        let (mut delivered, now) = (Delivered::default(), Instant::now());
        delivered.add(now, 0.95, &[0.5]);
        for (time, recall) in [(now, 0.5), (now + AUDITS_ONLY, 1.0)] {
            (0..MOST_AUDITS).for_each(|_| delivered.add_exact(time, 0.95));
            assert_eq!(delivered.summary(time, "c").unwrap().delivered, recall);
        }
    }
}
