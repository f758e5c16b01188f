//! Bulk loading: cuts the projected space in two, again and again, until the pieces are leaves.
//!
//! The cuts are chosen on a sample. Every row is then sent down them once, so loading never holds
//! the projections of all rows.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::{Leaves, Projector};
use crate::kernels::Kernel;

/// Sampled rows for each leaf.
const SAMPLE_PER_LEAF: usize = 24;
/// Rows that 2-means looks at to choose one cut, at most.
const TWO_MEANS_SAMPLE: usize = 256;
const TWO_MEANS_PASSES: usize = 4;
/// The least share of the rows on either side of a cut, which bounds the depth.
const LEAST_SHARE: f32 = 0.2;
/// Values of the rows that go down the cuts together, and so have to stay in the cache.
const ROUTE_VALUES: usize = 96 * 1024;

/// Partitions the rows into leaves of about `leaf_rows` rows. Leaves that are near each other in
/// space come near each other in order.
pub(crate) fn split_into_leaves(projector: &Projector<'_>, leaf_rows: usize) -> Leaves {
    let (rows, settings) = (projector.rows.len(), projector.family.settings());
    let leaves = rows.div_ceil(leaf_rows);
    let mut random = ChaCha8Rng::seed_from_u64(settings.seed);
    let sample = rand::seq::index::sample(&mut random, rows, rows.min(leaves * SAMPLE_PER_LEAF));
    let mut sample: Vec<u32> = sample.into_iter().map(|row| row as u32).collect();
    sample.sort_unstable();
    let points: Vec<f32> =
        sample.par_chunks(1024).flat_map_iter(|rows| projector.project(rows)).collect();
    let splitter = Splitter { projector, points: &points, width: settings.projections };
    let root = splitter.split(&mut (0..sample.len() as u32).collect::<Vec<u32>>(), 0, leaves);

    let chunk_len = (ROUTE_VALUES / settings.dim).max(16);
    let mut leaf_of_row = vec![0; rows];
    leaf_of_row.par_chunks_mut(chunk_len).enumerate().for_each_init(
        Router::default,
        |router, (chunk, out)| {
            let which: Vec<u32> = ((chunk * chunk_len) as u32..).take(out.len()).collect();
            projector.place(&which, &mut router.placed);
            router.route(
                splitter.kernel(),
                &root,
                &mut (0..out.len() as u32).collect::<Vec<u32>>(),
                out,
            );
        },
    );
    Leaves::from_assignment(&leaf_of_row, leaves)
}

enum Node {
    Leaf(u32),
    /// Rows whose product with `direction` is at most `limit` go to the first child. The direction
    /// is lifted from the projected space into the frame, so that rows need not be projected.
    Cut {
        direction: Vec<f32>,
        limit: f32,
        children: Box<[Node; 2]>,
    },
}

#[derive(Default)]
struct Router {
    placed: Vec<f32>,
    keys: Vec<f32>,
    spare: Vec<u32>,
}

impl Router {
    fn route(&mut self, kernel: Kernel, node: &Node, rows: &mut [u32], out: &mut [u32]) {
        match node {
            _ if rows.is_empty() => {}
            Node::Leaf(leaf) => rows.iter().for_each(|&row| out[row as usize] = *leaf),
            Node::Cut { direction, limit, children } => {
                self.keys.clear();
                kernel.dots(&self.placed, rows, direction, &mut self.keys);
                self.spare.resize(rows.len(), 0);
                let (mut lower, mut upper) = (0, 0);
                for (index, key) in self.keys.iter().enumerate() {
                    (rows[lower], self.spare[upper]) = (rows[index], rows[index]);
                    lower += usize::from(key <= limit);
                    upper = index + 1 - lower;
                }
                let (lower, rest) = rows.split_at_mut(lower);
                rest.copy_from_slice(&self.spare[..upper]);
                self.route(kernel, &children[0], lower, out);
                self.route(kernel, &children[1], rest, out);
            }
        }
    }
}

struct Splitter<'a> {
    projector: &'a Projector<'a>,
    /// The projected sample.
    points: &'a [f32],
    width: usize,
}

impl Splitter<'_> {
    fn kernel(&self) -> Kernel {
        self.projector.family.kernel()
    }

    /// Cuts `points`, at least one for each leaf, into `leaves` leaves numbered from `first`.
    fn split(&self, points: &mut [u32], first: usize, leaves: usize) -> Node {
        if leaves < 2 {
            return Node::Leaf(first as u32);
        }
        // Each node has its own stream, so the result does not depend on the threads.
        let mut random = ChaCha8Rng::seed_from_u64(self.projector.family.settings().seed);
        random.set_stream((first as u64) << 32 | leaves as u64);
        let draw = |_| points[random.random_range(0..points.len())];
        let sample: Vec<u32> = (0..TWO_MEANS_SAMPLE.min(points.len().max(2))).map(draw).collect();
        let (direction, share) = self.two_means(&sample);
        let share = share.clamp(LEAST_SHARE, 1.0 - LEAST_SHARE);
        let lower_leaves = ((share * leaves as f32).round() as usize).clamp(1, leaves - 1);
        let cut = points.len() * lower_leaves / leaves;

        let mut keyed: Vec<(f32, u32)> =
            self.along(points, &direction).into_iter().zip(points.iter().copied()).collect();
        let (below, &mut (above, _), _) =
            keyed.select_nth_unstable_by(cut, |left, right| left.0.total_cmp(&right.0));
        let limit = below.iter().map(|keyed| keyed.0).fold(f32::MIN, f32::max).midpoint(above);
        points.iter_mut().zip(keyed).for_each(|(point, keyed)| *point = keyed.1);
        let (lower, upper) = points.split_at_mut(cut);
        let children = rayon::join(
            || self.split(lower, first, lower_leaves),
            || self.split(upper, first + lower_leaves, leaves - lower_leaves),
        );
        let direction = self.projector.family.lift(self.projector.tree, &direction);
        Node::Cut { direction, limit, children: Box::new(children.into()) }
    }

    /// The direction between the sample's two means, and the share that lies with the first.
    fn two_means(&self, sample: &[u32]) -> (Vec<f32>, f32) {
        let point = |row: u32| &self.points[row as usize * self.width..][..self.width];
        let mut means = [point(sample[0]).to_vec(), point(sample[1]).to_vec()];
        let between = |[first, second]: &[Vec<f32>; 2]| -> Vec<f32> {
            second.iter().zip(first).map(|(second, first)| second - first).collect()
        };
        let mut share = 0.5;
        for _ in 0..TWO_MEANS_PASSES {
            let direction = between(&means);
            let middle = |axis: usize| direction[axis] * (means[0][axis] + means[1][axis]) / 2.0;
            let middle: f32 = (0..self.width).map(middle).sum();
            let keys = self.along(sample, &direction);
            let upper = keys.iter().filter(|&&key| key > middle).count();
            if upper == 0 || upper == sample.len() {
                break;
            }
            let weights = [((sample.len() - upper) as f32).recip(), (upper as f32).recip()];
            means.iter_mut().for_each(|mean| mean.fill(0.0));
            for (&row, &key) in sample.iter().zip(&keys) {
                let side = usize::from(key > middle);
                self.kernel().accumulate(&mut means[side], point(row), weights[side]);
            }
            share = 1.0 - upper as f32 / sample.len() as f32;
        }
        (between(&means), share)
    }

    fn along(&self, points: &[u32], direction: &[f32]) -> Vec<f32> {
        let mut keys = Vec::with_capacity(points.len());
        self.kernel().dots(self.points, points, direction, &mut keys);
        keys
    }
}
