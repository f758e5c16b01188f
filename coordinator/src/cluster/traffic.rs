//! The rate and latency of a coordinator's requests.

use std::cell::Cell;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

use dblsh_common::{Error, ErrorCode};
use dblsh_proto::v1;
use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use super::Coordinator;

const WINDOW_SECONDS: u64 = 60;
/// Latencies are counted in classes that grow by this factor from a microsecond, up to an hour.
const STEP: f64 = 1.15;
const CLASSES: usize = 160;

tokio::task_local! {
    /// Within [`Traffic::counts_a_failure`]: whether one has been counted.
    static HAS_COUNTED_FAILURE: Cell<bool>;
}

pub(crate) struct Traffic {
    start: Instant,
    /// The seconds of the window that had requests, oldest first.
    seconds: Mutex<VecDeque<Second>>,
    requests: Family<[Label; 2], Counter>,
    latencies: Family<[Label; 1], Histogram>,
}

type Label = (&'static str, &'static str);

struct Second {
    since_start: u64,
    failed: u32,
    by_latency: [u32; CLASSES],
}

impl Default for Traffic {
    fn default() -> Self {
        Self {
            start: Instant::now(),
            seconds: Mutex::default(),
            requests: Family::default(),
            latencies: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.0005, 2.0, 18))
            }),
        }
    }
}

impl Traffic {
    pub(crate) fn record(&self, operation: &'static str, took: Duration, error: Option<&Error>) {
        let (code, seconds) = (error.map(Error::code), took.as_secs_f64());
        match error.map(Error::message) {
            Some(error) if matches!(code, Some(ErrorCode::Internal | ErrorCode::DataLoss)) => {
                tracing::warn!(operation, error, "a request failed");
            }
            Some(error) => tracing::debug!(operation, error, "a request failed"),
            None => self.latencies.get_or_create(&[("operation", operation)]).observe(seconds),
        }
        self.requests
            .get_or_create(&[
                ("operation", operation),
                ("code", code.map_or("ok", ErrorCode::name)),
            ])
            .inc();
        self.count(self.start.elapsed().as_secs(), took, error.is_some());
        if error.is_some() {
            // Outside that scope, nobody asks.
            let _ = HAS_COUNTED_FAILURE.try_with(|has_counted| has_counted.set(true));
        }
    }

    /// Runs a step of a request, and also returns whether that has recorded a failure.
    pub(crate) fn counts_a_failure<T>(&self, step: impl FnOnce() -> T) -> (T, bool) {
        HAS_COUNTED_FAILURE
            .sync_scope(Cell::new(false), || (step(), HAS_COUNTED_FAILURE.with(Cell::get)))
    }

    pub(crate) fn add_metrics(&self, registry: &mut Registry) {
        registry.register(
            "requests",
            "Requests for points, and all that were refused; a large search counts by chunk",
            self.requests.clone(),
        );
        registry.register(
            "request_seconds",
            "The latency of those that succeeded",
            self.latencies.clone(),
        );
    }

    pub(crate) fn summary(&self) -> v1::Traffic {
        self.summary_at(self.start.elapsed().as_secs())
    }

    fn count(&self, now: u64, took: Duration, failed: bool) {
        let mut seconds = self.seconds.lock();
        if seconds.back().is_none_or(|last| last.since_start < now) {
            seconds.retain(|second| second.since_start + WINDOW_SECONDS > now);
            seconds.push_back(Second { since_start: now, failed: 0, by_latency: [0; CLASSES] });
        }
        if let Some(second) = seconds.back_mut() {
            let class = (took.as_secs_f64() * 1e6).log(STEP).round() as usize;
            second.by_latency[class.min(CLASSES - 1)] += 1;
            second.failed += u32::from(failed);
        }
    }

    fn summary_at(&self, now: u64) -> v1::Traffic {
        let (mut counts, mut failed) = ([0.0; CLASSES], 0.0);
        for second in
            self.seconds.lock().iter().filter(|second| second.since_start + WINDOW_SECONDS > now)
        {
            counts
                .iter_mut()
                .zip(second.by_latency)
                .for_each(|(sum, count)| *sum += f64::from(count));
            failed += f64::from(second.failed);
        }
        let requests: f64 = counts.iter().sum();
        let quantile = |share: f64| {
            let mut below = 0.0;
            let class = counts.iter().position(|count| {
                below += count;
                below > share * requests
            });
            class.map_or(0.0, |class| STEP.powi(class as i32) / 1e6)
        };
        v1::Traffic {
            requests_per_second: requests / WINDOW_SECONDS.min(now + 1) as f64,
            failed_share: failed / requests.max(1.0),
            median_seconds: quantile(0.5),
            p99_seconds: quantile(0.99),
        }
    }
}

impl Coordinator {
    /// Counts a request that reached no route, because it was not valid HTTP.
    pub fn count_unreadable_request(&self) {
        self.traffic.record("unread", Duration::ZERO, Some(&Error::invalid("it is not HTTP")));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_covers_the_last_minute() {
        let traffic = Traffic::default();
        traffic.count(0, Duration::from_secs(9), true);
        for request in 0..120 {
            let slow = request < 6;
            traffic.count(70, Duration::from_millis(if slow { 500 } else { 2 }), slow);
        }
        let summary = traffic.summary_at(100);
        assert_eq!((summary.requests_per_second, summary.failed_share), (2.0, 0.05));
        assert!((summary.median_seconds / 0.002 - 1.0).abs() < 0.1, "{summary:?}");
        assert!((summary.p99_seconds / 0.5 - 1.0).abs() < 0.1, "{summary:?}");
        assert_eq!(traffic.summary_at(130), v1::Traffic::default());
    }
}
