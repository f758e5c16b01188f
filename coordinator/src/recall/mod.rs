//! Turning a recall into an effort, by measuring what efforts deliver.
//!
//! Each query decides how wide its own window is, and the effort multiplies all windows. A batch
//! finds its effort by a [`check`] on a sample of its own queries. A server follows each stream of
//! small searches by auditing a few. Calibration gives the effort to start from.

pub(crate) mod calibration;
mod check;
pub(crate) mod graph;
mod sample;
mod score;
mod shift;
pub(crate) mod stream;

use dblsh_common::{SearchOptions, Strategy, limits};
use futures::FutureExt;

pub(crate) use check::check_batch;
pub use check::{Checked, check};
pub use sample::Sampler;
pub use score::Score;

/// The highest recall that a sample of affordable size can vouch for. Above it, searches are exact.
pub(crate) const HIGHEST_RECALL: f64 = 0.999;
/// The effort at which a search is exact.
pub(crate) const EXACT: f64 = *limits::EFFORT.end();
/// The fewest queries in a batch that checks itself.
pub(crate) const LARGE_BATCH: usize = 256;
/// Misses fall with about this power of the effort: from 1.2 to 2.2 on the benchmark's data.
const SLOPE: f64 = 1.6;

/// The shares of its sealed rows, and of its segments, whose change makes a collection another one.
const UNLIKE: (f64, f64) = (0.05, 0.2);

/// The sealed part of a collection, which is all that an effort depends on.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sealed {
    pub(crate) rows: u64,
    /// The rows ever upserted or deleted, less those that await sealing.
    pub(crate) writes: u64,
    /// Deleted rows that are not reclaimed yet. Reclaiming them makes leaves coarser.
    pub(crate) deleted: u64,
    pub(crate) segments: u64,
}

impl Sealed {
    /// The share of the rows that has changed since `earlier`.
    pub(crate) fn drift_from(self, earlier: Self) -> f64 {
        let changed = self.writes.abs_diff(earlier.writes).max(self.rows.abs_diff(earlier.rows));
        changed.max(self.deleted.abs_diff(earlier.deleted)) as f64 / earlier.rows.max(1) as f64
    }

    /// Whether an effort that was measured `earlier` may no longer deliver the same.
    pub(crate) fn is_unlike(self, earlier: Self) -> bool {
        let segments = self.segments.abs_diff(earlier.segments) as f64;
        self.drift_from(earlier) >= UNLIKE.0 || segments > UNLIKE.1 * earlier.segments as f64
    }
}

/// Whether a search with these options has to deliver its recall, and could fall short of it.
pub fn is_promised(options: &SearchOptions) -> bool {
    options.strategy == Strategy::Fast
        && options.budget.is_none()
        && options.effort.is_none()
        && options.recall <= HIGHEST_RECALL
}

/// Why nothing measures the recall of a search with these options, if that is so. Whoever fixes the
/// effort has had it measured before.
pub fn why_unchecked(options: &SearchOptions) -> Option<&'static str> {
    match options {
        SearchOptions { strategy: Strategy::Fast, budget: Some(_), .. } => {
            Some("the recall is not vouched for, because the budget is fixed")
        }
        SearchOptions { check: false, .. } if is_promised(options) => {
            Some("the recall is not vouched for, because the check is off")
        }
        _ => None,
    }
}

/// The effort for `recall`, of a collection that needs `effort` for the default recall.
pub(crate) fn scaled(effort: f64, recall: f64) -> f64 {
    if recall > HIGHEST_RECALL || effort >= EXACT {
        return EXACT;
    }
    within_limits(effort * factor(1.0 - SearchOptions::DEFAULT_RECALL, 1.0 - recall))
}

/// What an effort that gives these `misses` is to be multiplied by to give the `wanted` ones.
fn factor(misses: f64, wanted: f64) -> f64 {
    (misses / wanted).powf(SLOPE.recip())
}

fn within_limits(effort: f64) -> f64 {
    effort.clamp(*limits::EFFORT.start(), EXACT)
}

/// The mean of some queries' misses, and its standard error. The error allows for a bad query that
/// the sample has not met, so that a few queries without a miss vouch for little.
fn mean_and_error(misses: impl ExactSizeIterator<Item = f64> + Clone) -> (f64, f64) {
    let count = misses.len().max(1) as f64;
    let mean = misses.clone().sum::<f64>() / count;
    (mean, (misses.map(|miss| (miss - mean).powi(2)).sum::<f64>() + 0.5).sqrt() / count)
}

/// Runs a future that never waits, such as a [`check`] whose searches block. An executor would refuse
/// to be entered twice, which rayon's work stealing can bring about.
pub fn finish<T>(future: impl Future<Output = T>) -> T {
    let mut future = std::pin::pin!(future);
    loop {
        if let Some(output) = future.as_mut().now_or_never() {
            return output;
        }
    }
}
