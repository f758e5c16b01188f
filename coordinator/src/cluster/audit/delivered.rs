//! The recall that a collection's audited searches have had lately. No I/O.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use dblsh_proto::v1;

const MOST_AUDITS: usize = 1000;
const LONGEST: Duration = Duration::from_secs(3600);

/// When each audit was, the recall that its search asked for, and what it got. Oldest first.
#[derive(Default)]
pub(super) struct Delivered(VecDeque<(Instant, f64, f64)>);

impl Delivered {
    pub(super) fn add(&mut self, now: Instant, asked: f64, misses: &[f64]) {
        self.0.extend(misses.iter().map(|missed| (now, asked, 1.0 - missed)));
        self.0.drain(..self.0.len().saturating_sub(MOST_AUDITS));
    }

    /// None if there has been no audit lately.
    pub(super) fn summary(&self, now: Instant, collection: &str) -> Option<v1::Recall> {
        let recent = || self.0.iter().filter(|audit| now.duration_since(audit.0) < LONGEST);
        let audited = recent().count();
        (audited > 0).then(|| v1::Recall {
            collection: collection.to_owned(),
            asked: recent().map(|audit| audit.1).sum::<f64>() / audited as f64,
            delivered: recent().map(|audit| audit.2).sum::<f64>() / audited as f64,
            audited: audited as u32,
        })
    }
}
