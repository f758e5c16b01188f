//! A shard as the coordinator sees it, wherever it runs.

use std::sync::Arc;

use async_trait::async_trait;
use dblsh_common::{PointId, Result, Vectors};
use dblsh_index::{Hits, Plan, Scope, ShardIndex};

/// The calls are those of [`ShardIndex`].
#[async_trait]
pub(crate) trait Shard: Send + Sync {
    /// The live rows, as last known.
    fn rows(&self) -> u64;

    async fn search(
        &self,
        queries: &Arc<Vectors>,
        k: usize,
        plan: Plan,
        scope: &Scope,
    ) -> Result<Hits>;

    async fn sample(&self, count: usize, seed: u64) -> Result<(Vec<PointId>, Vectors)>;
}

/// A shard of this process, which does its work as soon as it is polled.
#[async_trait]
impl Shard for ShardIndex {
    fn rows(&self) -> u64 {
        self.len() as u64
    }

    async fn search(
        &self,
        queries: &Arc<Vectors>,
        k: usize,
        plan: Plan,
        scope: &Scope,
    ) -> Result<Hits> {
        self.search_hits(scope, queries, k, &plan)
    }

    async fn sample(&self, count: usize, seed: u64) -> Result<(Vec<PointId>, Vectors)> {
        ShardIndex::sample(self, count, seed)
    }
}
