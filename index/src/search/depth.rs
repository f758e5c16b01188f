//! How far `fast` has to go to find a given row. Calibration asks this of the true neighbours, and
//! so learns the recall of every setting from one pass.

use dblsh_common::{Error, PointId, Result, Vectors};

use super::leaf_scan::LeafScan;
use crate::ShardIndex;
use crate::kernels::{Pool, Target, Visit};

/// Queries that share a pass over the leaves.
const CHUNK: usize = 64;
/// Ranks are counted this far, which bounds memory. Where neighbours lie deeper, the sketches tell
/// too little, and the search is exact.
const DEEPEST_RANK: usize = 1 << 17;

/// A [`FastPlan`](super::FastPlan) with at least this reach and this budget finds the row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Depth {
    /// The share of the leaves that are as near to the query as the row's own.
    pub reach: f64,
    /// The rows of the whole shard whose sketches look as near, or `u32::MAX` if too many to count.
    pub budget: u32,
}

impl ShardIndex {
    /// For each query, the depths of those `wanted` rows that are sealed. The others are scanned
    /// exactly for now, and say nothing of how deep they will lie.
    pub fn depths(&self, queries: &Vectors, wanted: &[Vec<PointId>]) -> Result<Vec<Vec<Depth>>> {
        if wanted.len() != queries.len() {
            return Err(Error::invalid(format!(
                "there are {} lists of ids for {} queries",
                wanted.len(),
                queries.len()
            )));
        }
        let chunks =
            self.in_chunks(queries, CHUNK, |rows, targets| depths(self, targets, &wanted[rows]))?;
        Ok(chunks.into_iter().flatten().collect())
    }
}

fn depths(shard: &ShardIndex, targets: &[Target], wanted: &[Vec<PointId>]) -> Vec<Vec<Depth>> {
    let mut scan = LeafScan::new(shard);
    let (kernel, leaves) = (scan.kernel(), scan.leaves());
    let mut distances = Vec::with_capacity(targets.len());
    scan.rank(targets, |_, ranked| distances.push(ranked.to_vec()));
    let visit =
        |query: usize, leaf: usize| Visit { query: query as u32, distance: distances[query][leaf] };

    // First each wanted row's own estimate, by scanning its leaf into a pool that drops nothing.
    let mut pools: Vec<Pool> =
        targets.iter().map(|_| Pool::new(usize::MAX / 4, f32::INFINITY)).collect();
    let mut found: Vec<Vec<(usize, f32)>> = Vec::new();
    for (query, ids) in wanted.iter().enumerate() {
        let mut locate = |&id: &PointId| {
            let (index, position) = scan
                .parts
                .iter()
                .enumerate()
                .find_map(|(index, part)| Some((index, part.segment.find(id)?)))?;
            let part = &scan.parts[index];
            let leaf = part.leaves.start
                + part.sealed.leaf_starts().partition_point(|&start| start as usize <= position)
                - 1;
            let row = part.rows.start + position as u32;
            pools[query].clear();
            scan.scan(index, leaf, &[visit(query, leaf)], &mut pools);
            let at = pools[query].rows().iter().position(|&pooled| pooled == row);
            Some((leaf, at.map_or(f32::INFINITY, |at| pools[query].estimates()[at])))
        };
        found.push(ids.iter().filter_map(&mut locate).collect());
    }

    // Then every row that looks as near as the worst of them.
    let worst = |found: &Vec<(usize, f32)>| found.iter().map(|found| found.1).reduce(f32::max);
    let asking: Vec<usize> =
        (0..targets.len()).filter(|&query| worst(&found[query]).is_some()).collect();
    let mut pools: Vec<Pool> = found
        .iter()
        .map(|found| Pool::new(DEEPEST_RANK, worst(found).unwrap_or(0.0).next_up()))
        .collect();
    for part in 0..scan.parts.len() {
        for leaf in scan.parts[part].leaves.clone() {
            let visits: Vec<Visit> = asking.iter().map(|&query| visit(query, leaf)).collect();
            scan.scan(part, leaf, &visits, &mut pools);
        }
    }

    let answer = |query: usize| {
        let (found, pool) = (&found[query], &pools[query]);
        let mut estimates = pool.estimates().to_vec();
        estimates.sort_unstable_by(f32::total_cmp);
        let depth = |(leaf, estimate): (usize, f32)| Depth {
            reach: kernel.count_at_most(&distances[query], distances[query][leaf]) as f64
                / leaves as f64,
            budget: if estimate < pool.cutoff() {
                estimates.partition_point(|&other| other <= estimate) as u32
            } else {
                u32::MAX
            },
        };
        found.iter().copied().map(depth).collect()
    };
    (0..targets.len()).map(answer).collect()
}
