//! Decides how much longer to wait for a client that is sending a body or reading a reply.

use std::time::Duration;

use tokio::time::Instant;

/// Bytes a second. A client that stays below this runs out of time in the end.
const SLOWEST_RATE: f64 = 65_536.0;

/// Waiting uses the client's time up, and each byte that moves earns some of it back.
pub(super) struct Pace {
    most: Duration,
    left: Duration,
    waiting_since: Option<Instant>,
}

impl Pace {
    pub(super) fn new(stall_timeout: Duration) -> Self {
        Self { most: stall_timeout, left: stall_timeout, waiting_since: None }
    }

    /// Gives the client all its time again.
    pub(super) fn restart(&mut self) {
        *self = Self::new(self.most);
    }

    /// Begins a wait, and returns how long it may last.
    pub(super) fn wait(&mut self, now: Instant) -> Duration {
        self.waiting_since = Some(now);
        self.left
    }

    /// Ends the wait, if there is one.
    pub(super) fn moved(&mut self, bytes: usize, now: Instant) {
        let waited = self.waiting_since.take().map_or(Duration::ZERO, |since| now - since);
        let earned = Duration::from_secs_f64(bytes as f64 / SLOWEST_RATE);
        self.left = self.left.saturating_sub(waited).saturating_add(earned).min(self.most);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many seconds, of 1,000, a client lasts that sends a burst and then `rate` bytes in each.
    fn seconds_lasted(rate: usize) -> usize {
        let (mut pace, mut now) = (Pace::new(Duration::from_secs(30)), Instant::now());
        pace.moved(60 << 20, now);
        let is_in_time = |_: &usize| {
            let allowed = pace.wait(now);
            now += Duration::from_secs(1);
            pace.moved(rate, now);
            allowed >= Duration::from_secs(1)
        };
        (0..1000).take_while(is_in_time).count()
    }

    #[test]
    fn a_trickle_runs_out_of_time_and_a_slow_link_does_not() {
        assert_eq!([0, 1, 32 << 10, 64 << 10].map(seconds_lasted), [30, 30, 59, 1000]);
    }
}
