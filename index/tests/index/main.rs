//! The index through its public interface.

mod adaptive;
mod dot;
mod files;
mod filters;
mod instants;
mod paper;
mod regions;
mod survey;
mod text_ids;
mod theory;
mod weights;
mod writes;

use std::sync::Arc;

use dblsh_common::{Dtype, IndexSettings, Metric, PointId, Vectors};
use dblsh_index::{HashFamily, Plan, ShardIndex};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

fn gaussians(seed: u64, count: usize) -> Vec<f32> {
    StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(seed)).take(count).collect()
}

fn cloud(seed: u64, rows: usize, dim: usize) -> Vectors {
    Vectors::from_f32(dim, &gaussians(seed, rows * dim)).unwrap()
}

fn ids(count: usize) -> Vec<PointId> {
    (0..count as u64).map(PointId).collect()
}

fn family(dim: usize, seed: u64, projections: usize, trees: usize) -> Arc<HashFamily> {
    let mut settings = IndexSettings::new(dim, Dtype::F32, Metric::L2);
    (settings.seed, settings.projections, settings.trees) = (seed, projections, trees);
    Arc::new(HashFamily::new(settings).unwrap())
}

/// The share of the ten nearest rows that a plan finds.
fn recall(shard: &ShardIndex, queries: &Vectors, plan: &Plan) -> f64 {
    let [found, truth] =
        [plan, &Plan::Exact].map(|plan| shard.search(queries, 10, plan).unwrap().neighbours);
    let hits = found
        .iter()
        .zip(&truth)
        .map(|(found, truth)| truth.iter().filter(|it| found.contains(it)).count());
    hits.sum::<usize>() as f64 / (10 * queries.len()) as f64
}
