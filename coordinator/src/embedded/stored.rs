//! A collection's own rows as the queries.

use dblsh_common::{Filter, Ids, Outline, OutlineOptions, Result, SearchOptions};
use dblsh_index::{NeighbourGraph, ShardIndex, Work};

use super::EmbeddedCollection;
use crate::Matches;
use crate::merge::vectors_in_order;
use crate::recall::{self, Checked};

impl EmbeddedCollection {
    /// [`Self::find`] for stored points, each of which is left out of its own results.
    pub fn find_stored(&self, ids: &Ids, options: &SearchOptions) -> Result<Matches> {
        options.per_query.check(ids.len(), ids.kind())?;
        let (rows, mut parts) = self.read_by_shard(ids, ShardIndex::vectors_of)?;
        let vectors = if parts.len() == 1 {
            parts.remove(0)
        } else {
            let parts = Vec::from_iter(rows.iter().map(Vec::as_slice).zip(parts));
            vectors_in_order(self.settings(), &parts)?
        };
        let mut options = options.clone();
        options.per_query = options.per_query.excluding_own(ids).into();
        self.find(&vectors, &options)
    }

    /// The neighbours of all rows at once, their recall, and the work. `effort` is what [`Self::find_stored`]
    /// needs for the recall, and `advance` is told of the rows searched. Returns none if this way would
    /// be no faster, or cannot be taken.
    pub fn whole_graph(
        &self,
        (options, effort): (&SearchOptions, f64),
        advance: &mut dyn FnMut(u64) -> Result<()>,
    ) -> Result<Option<(NeighbourGraph, Checked, Work)>> {
        let [shard] = &self.shards[..] else { return Ok(None) };
        let Some(mut graph) = NeighbourGraph::new(shard, options.k) else { return Ok(None) };
        let done = recall::graph::complete((&mut graph, self.len()), (options, effort), advance)?;
        Ok(done.map(|(checked, work)| (graph, checked, work)))
    }

    /// The outline of points that all have to exist.
    pub fn outline(&self, ids: &Ids, options: &OutlineOptions) -> Result<Outline> {
        let (rows, parts) = self.read_by_shard(ids, |shard, ids| shard.outline(ids, options))?;
        Ok(Outline::join(&rows, &parts))
    }

    /// A snapshot of the rows that match.
    pub fn filtered(&self, filter: &Filter) -> Result<Self> {
        let shards = self.shards.iter().map(|shard| shard.filtered(filter));
        Ok(Self::of_shards(self.family.clone(), shards.collect::<Result<_>>()?))
    }

    /// The indexes of those among some ids that a row has, in rising order.
    pub fn existing(&self, ids: &Ids) -> Result<Vec<usize>> {
        let (rows, exist) = self.read_by_shard(ids, ShardIndex::has_ids)?;
        let pairs = rows.into_iter().flatten().zip(exist.into_iter().flatten());
        let mut rows = Vec::from_iter(pairs.filter_map(|(row, exists)| exists.then_some(row)));
        rows.sort_unstable();
        Ok(rows)
    }

    /// Which of the ids each shard has, and what it reads for those.
    fn read_by_shard<T>(
        &self,
        ids: &Ids,
        read: impl Fn(&ShardIndex, &Ids) -> Result<T>,
    ) -> Result<(Vec<Vec<usize>>, Vec<T>)> {
        if !ids.is_empty() {
            self.settings().ids.admit(ids.kind())?;
        }
        let rows = ids.rows_by_shard(self.shards.len() as u32);
        let parts = self.shards.iter().zip(&rows);
        let parts = parts.map(|(shard, rows)| read(shard, &ids.select(rows.iter().copied())));
        parts.collect::<Result<_>>().map(|parts| (rows, parts))
    }
}
