//! Turning a recall into the two settings of `fast`.
//!
//! Sample queries are answered exactly, and each shard says how deep `fast` would have to go for
//! each true neighbour. That gives the sample's recall under every setting at once.

mod frontier;
mod stamped;

use std::sync::Arc;

use dblsh_common::{IndexSettings, PointId, Result, SearchOptions, Vectors};
use dblsh_index::Plan;
use futures::future::try_join_all;
use serde::{Deserialize, Serialize};

use crate::shard::Shard;
use crate::{budget, fan_out};
use frontier::Frontier;
pub(crate) use stamped::{Present, StampedCalibration};

/// The highest recall that a sample of affordable size can vouch for. Above it, searches are exact.
const HIGHEST_RECALL: f64 = 0.999;

/// One setting of `fast` for a whole collection.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Setting {
    /// The lower confidence bound of its recall.
    pub(crate) recall: f64,
    /// The share of leaves to scan.
    pub(crate) reach: f64,
    /// 2tL+k.
    pub(crate) budget: u64,
}

/// What calibration found for one k.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Calibration {
    pub(crate) k: usize,
    /// The sample queries asked for; a small collection has fewer.
    pub(crate) sample_size: usize,
    /// The settings that are cheaper than the exact scan, by rising cost and recall.
    pub(crate) settings: Vec<Setting>,
}

impl Calibration {
    /// The recall above which a search is exact.
    pub(crate) fn highest_recall(&self) -> f64 {
        self.settings.last().map_or(0.0, |setting| setting.recall)
    }

    /// The cheapest setting that meets `recall`.
    pub(crate) fn setting(&self, recall: f64) -> Option<Setting> {
        self.settings.iter().find(|setting| setting.recall >= recall).copied()
    }
}

/// The sample queries needed to vouch for `recall` without much to spare, if any number will do.
/// One query's recall varies less the larger k is, and rare misses take more queries to see.
pub(crate) fn sample_size(k: usize, recall: f64) -> Option<usize> {
    let size = (2000.0 / (k as f64).sqrt()).max(8.0 / (1.0 - recall)).max(200.0);
    (recall <= HIGHEST_RECALL).then(|| size.round() as usize)
}

/// Calibrates on `size` stored rows, each less itself.
pub(crate) async fn on_stored_rows(
    settings: &IndexSettings,
    shards: &[impl Shard],
    k: usize,
    size: usize,
) -> Result<Calibration> {
    let counts = budget::apportion(size as u64, &fan_out::rows(shards));
    let draws = shards.iter().zip(counts).zip(1..).map(|((shard, count), index)| {
        shard.sample(count as usize, settings.seed.wrapping_add(index))
    });
    let (mut ids, mut queries) = (Vec::new(), settings.no_vectors()?);
    for (drawn, vectors) in try_join_all(draws).await? {
        ids.extend(drawn);
        queries.append(&vectors)?;
    }
    Ok(Calibration { sample_size: size, ..calibrate(settings, shards, k, &queries, &ids).await? })
}

/// Calibrates on `queries`. `own_ids` names the stored row that each one is, or is empty.
pub(crate) async fn calibrate(
    settings: &IndexSettings,
    shards: &[impl Shard],
    k: usize,
    queries: &Vectors,
    own_ids: &[PointId],
) -> Result<Calibration> {
    let rows = fan_out::rows(shards);
    let mut frontier = Frontier::new(settings, k, &rows);
    let exact = vec![Plan::Exact; shards.len()];
    let step = fan_out::chunk_len(settings, k, shards.len());
    for first in (0..queries.len()).step_by(step) {
        let chunk = Arc::new(queries.slice(first..queries.len().min(first + step)));
        let truth =
            fan_out::search(shards, &chunk, &SearchOptions::new(k + 1), &exact).await?.answers;
        let mut wanted = vec![vec![Vec::new(); chunk.len()]; shards.len()];
        for (query, neighbours) in truth.neighbours.iter().enumerate() {
            let others =
                neighbours.iter().filter(|found| own_ids.get(first + query) != Some(&found.id));
            for found in others.take(k) {
                wanted[found.id.shard(shards.len() as u32).0 as usize][query].push(found.id);
            }
        }
        let depths = try_join_all(
            shards.iter().zip(wanted).map(|(shard, wanted)| shard.depths(&chunk, wanted)),
        )
        .await?;
        for query in 0..chunk.len() {
            let of_shard = depths
                .iter()
                .enumerate()
                .filter_map(|(shard, depths)| Some((shard, depths.get(query)?)));
            frontier.add_query(
                of_shard
                    .flat_map(|(shard, depths)| depths.iter().map(move |&depth| (shard, depth))),
            );
        }
    }
    Ok(Calibration { k, sample_size: queries.len(), settings: frontier.finish() })
}
