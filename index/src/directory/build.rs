//! Clustering a segment's rows into leaves and groups.
//!
//! Groups, and then the leaves within each, are trained on a sample. Every row then descends that
//! directory as a query would, so it lands in its nearest leaf even where that is in another group.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::{Centres, Descent, Directory, Entry, Placed};
use crate::tree::Leaves;

/// The mean number of rows in a leaf. Smaller leaves would fit the data better, but a scan reads
/// whole blocks of 64 rows.
pub(crate) const LEAF_ROWS: usize = 160;
/// The fewest leaves in an average group.
const LEAST_GROUP_LEAVES: usize = 64;
/// Sampled rows for each leaf, and for each group.
const SAMPLE_PER_LEAF: usize = 48;
const SAMPLE_PER_GROUP: usize = 256;
const GROUP_ITERATIONS: usize = 8;
const LEAF_ITERATIONS: usize = 5;
/// The groups among whose leaves a row chooses.
const GROUPS_TRIED: usize = 4;
/// A group or leaf that comes out this many times too large is clustered again.
const OVERSIZE: usize = 3;
/// That is given up after this many levels, since copies of one row never part.
const DEEPEST: usize = 4;
/// The most centres in one run of k-means, whose time grows with them.
const MOST_CENTRES: usize = 512;
/// Values of the rows that descend together, and so have to stay in the cache.
const CHUNK_VALUES: usize = 96 * 1024;

/// A segment's rows, clustered.
pub(crate) struct Partition {
    pub(crate) directory: Directory,
    pub(crate) leaves: Leaves,
    /// Each leaf's centre, as the directory has it.
    pub(crate) centres: Vec<f32>,
}

/// A centre and its rows.
struct Cluster {
    centre: Vec<f32>,
    rows: Vec<u32>,
}

/// A group's centre, and its leaves.
type Group = (Vec<f32>, Vec<Cluster>);

pub(crate) fn partition(placed: &Placed<'_>, seed: u64) -> Partition {
    let rows = placed.rows.len();
    let leaves = rows.div_ceil(LEAF_ROWS);
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let sample = rand::seq::index::sample(&mut random, rows, rows.min(leaves * SAMPLE_PER_LEAF));
    let mut sample: Vec<u32> = sample.into_iter().map(|row| row as u32).collect();
    sample.sort_unstable();

    // Ranking groups and ranking their leaves then cost about the same.
    let (per_leaf, leaves_per_group) =
        (sample.len() / leaves.max(1), leaves.isqrt().max(LEAST_GROUP_LEAVES));
    let all = Cluster { centre: placed.frame.origin().to_vec(), rows: sample };
    let train = |group: Cluster| {
        let count = (group.rows.len() / per_leaf).min(MOST_CENTRES);
        let leaves = cluster(placed, &group, count, LEAF_ITERATIONS);
        (group.centre, leaves)
    };
    let mut groups: Vec<Group> = into_groups(placed, all, per_leaf * leaves_per_group, 0)
        .into_par_iter()
        .map(train)
        .collect();
    assign(placed, &mut groups);
    let refit = |leaf: Cluster| refit(placed, leaf, 0);
    groups.par_iter_mut().for_each(|(_, leaves)| {
        *leaves = std::mem::take(leaves).into_par_iter().flat_map_iter(refit).collect();
    });
    groups.retain(|(_, leaves)| !leaves.is_empty());

    let (directory, centres) = directory_of(placed.rows.dim, &groups);
    let mut leaves = Leaves { order: Vec::with_capacity(rows), starts: vec![0] };
    for leaf in groups.into_iter().flat_map(|(_, leaves)| leaves) {
        leaves.order.extend(leaf.rows);
        leaves.starts.push(leaves.order.len() as u32);
    }
    Partition { directory, leaves, centres }
}

/// Clusters a sample into groups of about `size` rows.
fn into_groups(placed: &Placed<'_>, all: Cluster, size: usize, depth: usize) -> Vec<Cluster> {
    if all.rows.is_empty() {
        return Vec::new();
    }
    let count = (all.rows.len() / size).clamp(1, MOST_CENTRES);
    let stride = all.rows.len().div_ceil(count * SAMPLE_PER_GROUP);
    let training: Vec<u32> = all.rows.iter().copied().step_by(stride).collect();
    let (centres, _) = Centres::fit(placed, &training, &all.centre, count, GROUP_ITERATIONS);
    let labels: Vec<u32> =
        all.rows.par_chunks(1024).flat_map_iter(|rows| centres.assign(placed, rows)).collect();
    let mut groups = vec![Vec::new(); centres.len()];
    all.rows.into_iter().zip(labels).for_each(|(row, label)| groups[label as usize].push(row));
    let finish = |(index, rows): (usize, Vec<u32>)| {
        let group = Cluster { centre: placed.mean(&rows, &centres.get(index)), rows };
        if group.rows.len() > OVERSIZE * size && depth < DEEPEST {
            return into_groups(placed, group, size, depth + 1);
        }
        vec![group]
    };
    groups
        .into_par_iter()
        .enumerate()
        .filter(|(_, rows)| !rows.is_empty())
        .flat_map_iter(finish)
        .collect()
}

/// The clusters that k-means finds in another, less the empty ones.
fn cluster(placed: &Placed<'_>, all: &Cluster, count: usize, iterations: usize) -> Vec<Cluster> {
    let (centres, members) = Centres::fit(placed, &all.rows, &all.centre, count, iterations);
    let clusters = members.into_iter().enumerate().filter(|(_, rows)| !rows.is_empty());
    clusters.map(|(index, rows)| Cluster { centre: centres.get(index), rows }).collect()
}

/// Puts every row in its nearest leaf.
fn assign(placed: &Placed<'_>, groups: &mut [Group]) {
    let (rows, dim) = (placed.rows.len(), placed.rows.dim);
    let (directory, _) = directory_of(dim, groups);
    let descent =
        Descent::new(placed.kernel, vec![Entry { directory: &directory, frame: 0, unit: 1.0 }]);
    let chunk = (CHUNK_VALUES / dim).clamp(48, 2048);
    let descend = |index: usize| {
        let which: Vec<u32> =
            (index * chunk..rows.min((index + 1) * chunk)).map(|row| row as u32).collect();
        descent.nearest_leaves(&[placed.points(&which)], GROUPS_TRIED)
    };
    let labels: Vec<u32> =
        (0..rows.div_ceil(chunk)).into_par_iter().flat_map_iter(descend).collect();
    let mut leaves: Vec<&mut Cluster> = groups.iter_mut().flat_map(|(_, leaves)| leaves).collect();
    leaves.iter_mut().for_each(|leaf| leaf.rows.clear());
    (0..).zip(labels).for_each(|(row, label)| leaves[label as usize].rows.push(row));
}

/// Moves a leaf's centre to the mean of its rows, or splits the leaf if it has too many.
fn refit(placed: &Placed<'_>, leaf: Cluster, depth: usize) -> Vec<Cluster> {
    if leaf.rows.is_empty() {
        return Vec::new();
    }
    if leaf.rows.len() <= OVERSIZE * LEAF_ROWS || depth == DEEPEST {
        return vec![Cluster { centre: placed.mean(&leaf.rows, &leaf.centre), ..leaf }];
    }
    let parts = cluster(placed, &leaf, (leaf.rows.len() / LEAF_ROWS).clamp(2, 64), LEAF_ITERATIONS);
    let depth = if parts.len() == 1 { DEEPEST } else { depth + 1 };
    parts.into_iter().flat_map(|part| refit(placed, part, depth)).collect()
}

fn directory_of(dim: usize, groups: &[Group]) -> (Directory, Vec<f32>) {
    let centres_of =
        |(_, leaves): &Group| leaves.iter().flat_map(|leaf| &leaf.centre).copied().collect();
    let mut centres: Vec<Vec<f32>> = groups.iter().map(centres_of).collect();
    let pairs =
        groups.iter().zip(&mut centres).map(|(group, leaves)| (&group.0[..], &mut leaves[..]));
    (Directory::new(dim, pairs), centres.concat())
}
