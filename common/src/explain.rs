//! How a search was planned, and what each shard did for it.

use serde::Serialize;

/// The plan of a search. The field names are part of the HTTP API and of the command line's summary.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Explain {
    /// The strategy's name.
    pub strategy: String,
    /// The paper's K.
    pub projections: u32,
    /// The paper's L.
    pub trees: u32,
    /// The paper's approximation ratio.
    pub c: f64,
    /// The paper's 2tL+k: the rows that one query may verify in all shards together.
    pub budget: u64,
    /// The queries that the shards' figures are of.
    pub queries: u64,
    /// Each shard, in the order of their numbers.
    pub shards: Vec<ShardExplain>,
}

/// One shard's part in a search.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ShardExplain {
    /// Its live rows.
    pub rows: u64,
    /// Its share of [`Explain::budget`], or k if that is more.
    pub budget: u64,
    /// The rows that a query looked at in any form, on average.
    pub scanned: f64,
    /// The rows whose distance a query computed, on average.
    pub verified: f64,
    /// The seconds that it took over all queries, the network included.
    pub seconds: f64,
}

impl Explain {
    /// Adds what `later` says of further queries. The latest plan stands for all.
    pub fn add(all: &mut Option<Self>, later: Option<Self>) {
        let Some(mut later) = later else { return };
        if let Some(earlier) = all {
            later.queries += earlier.queries;
            let weight = earlier.queries as f64 / later.queries.max(1) as f64;
            for (own, before) in later.shards.iter_mut().zip(&earlier.shards) {
                own.scanned += weight * (before.scanned - own.scanned);
                own.verified += weight * (before.verified - own.verified);
                own.seconds += before.seconds;
            }
        }
        *all = Some(later);
    }

    /// A sentence, if the shards' shares come to more than the budget.
    pub fn warning(&self) -> Option<String> {
        let (asked, shared) = (self.budget, self.shards.iter().map(|it| it.budget).sum::<u64>());
        (shared > asked).then(|| {
            format!(
                "the floor of k rows for each shard lifts the total budget from {asked} to {shared} rows"
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_count_by_their_queries() {
        let batch = |queries, verified| {
            let shard = ShardExplain { verified, seconds: 1.0, ..ShardExplain::default() };
            Some(Explain { queries, shards: vec![shard], ..Explain::default() })
        };
        let mut all = None;
        for later in [batch(3, 10.0), None, batch(1, 50.0)] {
            Explain::add(&mut all, later);
        }
        let Explain { queries, shards, .. } = all.unwrap();
        assert_eq!((queries, shards[0].verified, shards[0].seconds), (4, 20.0, 2.0));
    }
}
