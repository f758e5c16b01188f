//! The requests applied in the last minutes, by the times that the log records.
//!
//! A retry of one of them gets the first reply. A request that was first sent before those minutes
//! cannot be told from a retry, and is refused. All replicas have to decide alike, so the rules and
//! their constants are part of the log's format.

use std::collections::{HashMap, VecDeque};

use dblsh_proto::cluster::v1::Applied;
use serde::{Deserialize, Serialize};

use super::recent::Request;

/// How long a request is remembered.
pub(crate) const WINDOW_MS: u64 = 10 * 60 * 1000;
/// The most requests remembered, which take about 40 MB.
const MOST: usize = 450_000;

#[derive(Debug, PartialEq)]
pub(super) enum Verdict {
    New,
    /// With the reply that it had.
    Repeated(u64),
    TooOld,
}

#[derive(Default)]
pub(super) struct RememberedRequests {
    replies: HashMap<Request, u64>,
    /// Each with the later of the times at which it was first sent and logged.
    oldest_first: VecDeque<(Request, u64)>,
    /// No request that was forgotten had a later time than this.
    horizon_ms: u64,
}

/// [`RememberedRequests`] in a checkpoint.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct StoredRequests {
    /// Each with its time and its reply.
    requests: Vec<(Request, u64, u64)>,
    horizon_ms: u64,
}

impl StoredRequests {
    pub(super) fn is_empty(&self) -> bool {
        self.requests.is_empty() && self.horizon_ms == 0
    }
}

impl RememberedRequests {
    /// What a request is that is logged at `now_ms`.
    pub(super) fn judge(&mut self, request: Request, first_sent_ms: u64, now_ms: u64) -> Verdict {
        let window_start = now_ms.saturating_sub(WINDOW_MS);
        if self.horizon_ms > now_ms {
            // A clock was far ahead. To keep its horizon would refuse all writes until that time.
            self.horizon_ms = window_start;
        }
        match self.replies.get(&request) {
            Some(&reply) => Verdict::Repeated(reply),
            None if first_sent_ms <= self.horizon_ms.max(window_start) => Verdict::TooOld,
            None => Verdict::New,
        }
    }

    pub(super) fn remember(
        &mut self,
        request: Request,
        first_sent_ms: u64,
        now_ms: u64,
        reply: u64,
    ) {
        while let Some(&(oldest, time_ms)) = self.oldest_first.front()
            && (time_ms < now_ms.saturating_sub(WINDOW_MS) || self.oldest_first.len() >= MOST)
        {
            self.oldest_first.pop_front();
            self.replies.remove(&oldest);
            self.horizon_ms = self.horizon_ms.max(time_ms);
        }
        if self.oldest_first.len() < self.oldest_first.capacity() / 4 {
            self.oldest_first.shrink_to_fit();
            self.replies.shrink_to_fit();
        }
        self.replies.insert(request, reply);
        self.oldest_first.push_back((request, first_sent_ms.max(now_ms)));
    }

    pub(super) fn horizon_ms(&self) -> u64 {
        self.horizon_ms
    }

    /// All of them, for a shard that is this one of so many.
    pub(super) fn applied(&self, (shard, shards): (u32, u32)) -> impl Iterator<Item = Applied> {
        self.stored().requests.into_iter().map(move |((request_id, checksum), time_ms, reply)| {
            Applied { request_id, checksum, time_ms, shard, shards, reply }
        })
    }

    pub(super) fn stored(&self) -> StoredRequests {
        let with_reply = |&(request, time_ms): &(Request, u64)| {
            Some((request, time_ms, *self.replies.get(&request)?))
        };
        StoredRequests {
            requests: self.oldest_first.iter().filter_map(with_reply).collect(),
            horizon_ms: self.horizon_ms,
        }
    }
}

impl From<StoredRequests> for RememberedRequests {
    fn from(StoredRequests { requests, horizon_ms }: StoredRequests) -> Self {
        Self {
            replies: requests.iter().map(|&(request, _, reply)| (request, reply)).collect(),
            oldest_first: requests
                .iter()
                .map(|&(request, time_ms, _)| (request, time_ms))
                .collect(),
            horizon_ms,
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    const START: u64 = 1_800_000_000_000;

    fn send(
        requests: &mut RememberedRequests,
        id: u64,
        first_sent_ms: u64,
        now_ms: u64,
    ) -> Verdict {
        let verdict = requests.judge((id, 0), first_sent_ms, now_ms);
        if verdict == Verdict::New {
            requests.remember((id, 0), first_sent_ms, now_ms, id);
        }
        verdict
    }

    #[test]
    fn a_retry_is_never_new_while_the_leaders_clocks_differ_by_minutes() {
        let (mut random, mut requests) =
            (ChaCha8Rng::seed_from_u64(1), RememberedRequests::default());
        let (mut sent, mut refusals) = (Vec::new(), 0);
        for id in 0..20_000 {
            let now = START + 200 * id + random.random_range(0..WINDOW_MS / 2);
            let first_sent = START + 200 * id + random.random_range(0..WINDOW_MS / 10);
            assert_eq!(send(&mut requests, id, first_sent, now), Verdict::New);
            sent.push((id, first_sent));
            let (earlier, first_sent) = sent[random.random_range(0..sent.len())];
            match send(&mut requests, earlier, first_sent, now) {
                Verdict::TooOld => refusals += 1,
                verdict => assert_eq!(verdict, Verdict::Repeated(earlier)),
            }
            if id % 1000 == 0 {
                requests = requests.stored().into();
            }
        }
        assert!((1_000..19_000).contains(&refusals) && requests.replies.len() < 5_000);
    }

    #[test]
    fn a_request_that_is_crowded_out_is_refused() {
        let mut requests = RememberedRequests::default();
        for id in 0..=MOST as u64 {
            assert_eq!(send(&mut requests, id, START + id / 10, START + id / 10), Verdict::New);
        }
        let now = START + MOST as u64;
        assert_eq!(send(&mut requests, 0, START, now), Verdict::TooOld);
        assert_eq!(send(&mut requests, 1, START, now), Verdict::Repeated(1));
    }

    #[test]
    fn a_clock_that_was_years_ahead_does_not_stop_later_writes() {
        let mut requests = RememberedRequests::default();
        for (id, now) in [(1, 2 * START), (2, 3 * START), (3, START), (4, START + 1)] {
            assert_eq!(send(&mut requests, id, now, now), Verdict::New);
        }
    }
}
