//! The effort that searches start from, before any of their own queries have been measured.

use dblsh_common::{IndexSettings, Result, SearchOptions, Vectors};
use futures::future::try_join_all;

use super::check::{check_batch, highest_recall};
use super::{EXACT, HIGHEST_RECALL, factor, scaled};
use crate::shard::Shard;
use crate::{budget, fan_out};

/// The effort for the default recall on queries that nothing is known of. It is enough for every
/// kind in the benchmark but those whose rows have no structure, which calibration notices.
const CAUTIOUS_EFFORT: f64 = 2.25;
/// The stored rows that calibration takes for queries.
const STORED_ROWS: u64 = 400;
const ALLOWED: f64 = 1.0 - SearchOptions::DEFAULT_RECALL;

/// What calibration found for one k.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Calibration {
    /// For the default recall.
    effort: f64,
    /// Above this, searches are exact.
    pub(crate) highest_recall: f64,
}

impl Default for Calibration {
    fn default() -> Self {
        Self { effort: CAUTIOUS_EFFORT, highest_recall: HIGHEST_RECALL }
    }
}

impl Calibration {
    pub(crate) fn effort(&self, recall: f64) -> f64 {
        if recall > self.highest_recall { EXACT } else { scaled(self.effort, recall) }
    }

    pub(crate) fn is_exact(&self) -> bool {
        self.effort >= EXACT
    }

    /// Calibrates on stored rows. They may have an easier time than real queries, and so can only
    /// raise the effort.
    pub(crate) async fn on_stored_rows(
        settings: &IndexSettings,
        shards: &[impl Shard],
        k: usize,
    ) -> Result<Self> {
        let counts = budget::apportion(STORED_ROWS, &fan_out::rows(shards));
        let draws = shards.iter().zip(counts).zip(1..).map(|((shard, count), index)| {
            shard.sample(count as usize, settings.seed.wrapping_add(index))
        });
        let mut queries = settings.no_vectors()?;
        for (_, vectors) in try_join_all(draws).await? {
            queries.append(&vectors)?;
        }
        if queries.is_empty() {
            return Ok(Self::default());
        }
        // Each row finds itself, beside the k that count.
        let allowed = ALLOWED * k as f64 / (k + 1) as f64;
        let effort =
            fit(settings, shards, (k + 1, allowed), &queries, queries.len() as u64).await?;
        Ok(Self { effort: (1.25 * effort).max(CAUTIOUS_EFFORT), ..Self::default() })
    }

    /// Calibrates on queries like those to come.
    pub(crate) async fn on_queries(
        settings: &IndexSettings,
        shards: &[impl Shard],
        k: usize,
        queries: &Vectors,
    ) -> Result<Self> {
        let highest_recall = highest_recall(queries.len()).min(HIGHEST_RECALL);
        let allowed = (4.0 * (1.0 - highest_recall)).clamp(ALLOWED, 0.9);
        let effort = fit(settings, shards, (k, allowed), queries, u64::MAX).await?;
        Ok(Self { effort: effort * factor(allowed, ALLOWED).max(1.0), highest_recall })
    }
}

async fn fit(
    settings: &IndexSettings,
    shards: &[impl Shard],
    (k, allowed): (usize, f64),
    queries: &Vectors,
    standing_for: u64,
) -> Result<f64> {
    let mut options = SearchOptions::new(k);
    options.recall = 1.0 - allowed;
    let search = |queries, options| fan_out::measure(settings, shards, queries, options);
    let rows = fan_out::rows(shards).iter().sum();
    Ok(check_batch(&options, queries, (standing_for, rows), search).await?.effort)
}
