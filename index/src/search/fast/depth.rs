//! How far a [`FastPlan`](super::FastPlan) has to go to find a given row. During a rolling upgrade,
//! coordinators of earlier releases calibrate by this.

use std::ops::Range;

use dblsh_common::{Error, PointId, Result, Vectors};

use super::choose::{Choice, groups_for};
use super::prepare::{Prepared, prepare};
use super::scan::Scanner;
use super::tier::Tier;
use crate::ShardIndex;
use crate::directory::Ranked;
use crate::kernels::{Candidates, PreparedQuery};
use crate::segment::RowId;

/// Queries that share a pass over the leaves.
const CHUNK: usize = 64;
/// Ranks are counted this far, which bounds memory. Where neighbours lie deeper, the codes tell
/// too little, and the search is exact.
const DEEPEST_RANK: usize = 1 << 17;

/// A [`FastPlan`](super::FastPlan) with at least this reach and this budget finds the row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Depth {
    /// The share of the leaves that a window needs in order to have the row's own.
    pub reach: f64,
    /// The rows of the whole shard whose codes look as near, or `u32::MAX` if too many to count.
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
        let tiers = Tier::all(self);
        let of_chunk = |rows: Range<usize>, queries: &[PreparedQuery]| {
            let mut all = vec![Vec::new(); queries.len()];
            for tier in &tiers {
                all.iter_mut()
                    .zip(depths(tier, queries, &wanted[rows.clone()]))
                    .for_each(|(all, own)| all.extend(own));
            }
            all
        };
        let chunks = self.guarded(|| self.in_chunks(queries, CHUNK, of_chunk))?;
        Ok(chunks.into_iter().flatten().collect())
    }
}

/// One query's scores of all groups and all leaves.
#[derive(Clone, Default)]
struct AllScores {
    groups: Vec<f32>,
    leaves: Vec<f32>,
}

/// A wanted row, as a scan sees it.
struct Located {
    leaf: usize,
    estimate: f32,
}

fn depths(tier: &Tier<'_>, queries: &[PreparedQuery], wanted: &[Vec<PointId>]) -> Vec<Vec<Depth>> {
    let prepared = prepare(tier, queries);
    let (scores, mut scanner) = (score_all(tier, &prepared), Scanner::new(tier, &prepared, 0.0));
    let choice = |query: usize, leaf: usize| Choice {
        leaf: leaf as u32,
        query: query as u32,
        score: scores[query].leaves[leaf],
    };

    // First each wanted row's own estimate, by scanning its leaf into a list that drops nothing.
    let mut found: Vec<Candidates> =
        queries.iter().map(|_| Candidates::new(usize::MAX / 4, f32::INFINITY)).collect();
    let mut located: Vec<Vec<Located>> = Vec::new();
    for (query, ids) in wanted.iter().enumerate() {
        let locate = |&id: &PointId| {
            let (part, position) = tier
                .parts
                .iter()
                .find_map(|part| Some((part, part.segment.find(RowId::of_number(id))?)))?;
            let leaf = part.leaf_of(position);
            found[query].clear();
            scanner.scan(part, &[choice(query, leaf)], &mut found);
            let at = found[query]
                .rows()
                .iter()
                .position(|&row| row == part.rows.start + position as u32);
            Some(Located {
                leaf,
                estimate: at.map_or(f32::INFINITY, |at| found[query].estimates()[at]),
            })
        };
        located.push(ids.iter().filter_map(locate).collect());
    }

    // Then every row that looks as near as the worst of them.
    let worst = |rows: &Vec<Located>| rows.iter().map(|row| row.estimate).fold(f32::MIN, f32::max);
    let mut found: Vec<Candidates> =
        located.iter().map(|rows| Candidates::new(DEEPEST_RANK, worst(rows).next_up())).collect();
    let asking: Vec<usize> =
        (0..queries.len()).filter(|&query| !located[query].is_empty()).collect();
    for part in tier.parts.iter().filter(|_| !asking.is_empty()) {
        for leaf in part.leaves.clone() {
            scanner.scan(
                part,
                &Vec::from_iter(asking.iter().map(|&query| choice(query, leaf))),
                &mut found,
            );
        }
    }

    let windows = windows_by_group(tier);
    let answer = |((rows, found), scores): ((&Vec<Located>, &Candidates), &AllScores)| {
        let mut estimates = found.estimates().to_vec();
        estimates.sort_unstable_by(f32::total_cmp);
        let depth = |row: &Located| {
            let rank =
                |scores: &[f32], own: usize| tier.kernel().count_at_most(scores, scores[own]);
            let group_rank = rank(&scores.groups, tier.descent.group_of(row.leaf));
            let leaves = rank(&scores.leaves, row.leaf).max(windows[group_rank]);
            let is_reachable = row.estimate < found.cutoff();
            let budget = estimates.partition_point(|&other| other <= row.estimate) as u32;
            Depth {
                reach: (leaves as f64 / tier.nominal_leaves).min(1.0),
                budget: if is_reachable { budget } else { u32::MAX },
            }
        };
        rows.iter().map(depth).collect()
    };
    located.iter().zip(&found).zip(&scores).map(answer).collect()
}

fn score_all(tier: &Tier<'_>, prepared: &Prepared) -> Vec<AllScores> {
    let (mut groups, mut leaves) = (Vec::new(), Vec::new());
    let open = |_, scores: &[f32], opened: &mut Vec<u32>| {
        groups.push(scores.to_vec());
        opened.extend(0..scores.len() as u32);
    };
    tier.descent.rank(tier.ranking(), &prepared.points, open, |_, ranked: &Ranked<'_>| {
        leaves.push(Vec::from_iter(ranked.unpadded()));
    });
    groups.into_iter().zip(leaves).map(|(groups, leaves)| AllScores { groups, leaves }).collect()
}

/// For each number of groups, the fewest leaves in a window for which so many are opened.
fn windows_by_group(tier: &Tier<'_>) -> Vec<usize> {
    let mut windows = Vec::new();
    for leaves in 1..=tier.leaves() {
        if windows.len() > tier.descent.groups() {
            break;
        }
        windows.resize(windows.len().max(groups_for(tier, leaves) + 1), leaves);
    }
    windows
}
