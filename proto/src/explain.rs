//! The plan of a search, to and from its message.

use dblsh_common::{Explain, ShardExplain};

use crate::v1;

impl From<Explain> for v1::Explain {
    fn from(
        Explain { strategy, projections, trees, c, budget, queries, shards, .. }: Explain,
    ) -> Self {
        let shard = |ShardExplain { rows, budget, scanned, verified, seconds, .. }| {
            v1::ShardExplain { rows, budget, scanned, verified, seconds }
        };
        let shards = shards.into_iter().map(shard).collect();
        Self { strategy, projections, trees, c, budget, queries, shards }
    }
}

impl From<v1::Explain> for Explain {
    fn from(it: v1::Explain) -> Self {
        let shard = |it: v1::ShardExplain| {
            let mut shard = ShardExplain::default();
            (shard.rows, shard.budget, shard.seconds) = (it.rows, it.budget, it.seconds);
            (shard.scanned, shard.verified) = (it.scanned, it.verified);
            shard
        };
        let mut explain = Self::default();
        (explain.projections, explain.trees, explain.c) = (it.projections, it.trees, it.c);
        (explain.strategy, explain.budget, explain.queries) = (it.strategy, it.budget, it.queries);
        explain.shards = it.shards.into_iter().map(shard).collect();
        explain
    }
}
