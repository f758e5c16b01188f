//! For segments of format 2: lets rows move to a neighbouring leaf whose centre is nearer, in all their dimensions.
//!
//! A cut made high in the tree parts many close rows. These few local k-means passes mend most of
//! that, so a query finds its neighbours in fewer leaves.

use rayon::prelude::*;

use super::Leaves;
use crate::frame::{Frame, place_rows};
use crate::kernels::{FrameMap, Kernel, PANEL_WIDTH, Packed, Panel};

/// Rows that are converted at a time, so that they stay in the cache.
const CHUNK: usize = 48;

/// The passes to make, and the leaves that a row may move to in each.
///
/// The more leaves, the more cuts part close rows, and the more of a query's time goes to scanning.
/// Up to a few thousand, a third pass would save a tenth of a scan for a quarter more build time.
fn effort(leaves: usize) -> (usize, usize) {
    let size = (leaves / 4096).clamp(1, 4);
    (2 + size / 2, size * PANEL_WIDTH)
}

/// Returns better leaves for the same rows, and the mean of each one's rows in the frame.
pub(crate) fn settle(
    kernel: Kernel,
    rows: &Packed<'_>,
    frame: &Frame,
    mut leaves: Leaves,
) -> (Leaves, Vec<f32>) {
    let (passes, neighbours) = effort(leaves.len());
    let mut centres = leaf_centres(kernel, rows, frame, &leaves);
    for _ in 0..passes {
        (leaves, centres) =
            Pass { kernel, rows, frame, centres: &centres }.run(&leaves, neighbours);
    }
    (leaves, centres)
}

/// The mean of each leaf's rows in the frame, leaf after leaf.
fn leaf_centres(kernel: Kernel, rows: &Packed<'_>, frame: &Frame, leaves: &Leaves) -> Vec<f32> {
    let mut centres = vec![0.0; leaves.len() * rows.dim];
    centres.par_chunks_mut(rows.dim).zip(leaves.par_iter()).for_each(|(centre, members)| {
        // Summing differences from one member keeps a tight, far-off leaf's digits.
        kernel.place(rows, members[0] as usize, &frame.map(), centre);
        let mut shift = vec![0.0; rows.dim];
        add_rows(kernel, rows, members, &frame.around(centre), &mut shift);
        kernel.accumulate(centre, &shift, (members.len() as f32).recip());
    });
    centres
}

/// Adds the mapped rows `which` to `sum`.
fn add_rows(kernel: Kernel, rows: &Packed<'_>, which: &[u32], how: &FrameMap<'_>, sum: &mut [f32]) {
    let mut placed = Vec::new();
    for chunk in which.chunks(CHUNK) {
        place_rows(kernel, rows, chunk, how, &mut placed);
        placed.chunks_exact(rows.dim).for_each(|row| kernel.accumulate(sum, row, 1.0));
    }
}

struct Pass<'a> {
    kernel: Kernel,
    rows: &'a Packed<'a>,
    frame: &'a Frame,
    centres: &'a [f32],
}

impl Pass<'_> {
    /// The new leaves and their centres. Rows that stay are summed while they are in the cache, so
    /// only those that move are read again.
    fn run(&self, leaves: &Leaves, neighbours: usize) -> (Leaves, Vec<f32>) {
        let (dim, neighbours) = (self.rows.dim, self.neighbouring_leaves(neighbours));
        let (targets, sums): (Vec<Vec<u32>>, Vec<Vec<f32>>) = (leaves.par_iter().zip(&neighbours))
            .enumerate()
            .map(|(leaf, (members, neighbours))| self.reassign(leaf, members, neighbours))
            .unzip();
        let (mut leaf_of_row, mut arrivals) =
            (vec![0; leaves.order.len()], vec![Vec::new(); leaves.len()]);
        for (leaf, targets) in targets.into_iter().enumerate() {
            for (&row, target) in leaves.rows(leaf).iter().zip(targets) {
                leaf_of_row[row as usize] = target;
                if target as usize != leaf {
                    arrivals[target as usize].push(row);
                }
            }
        }
        let settled = Leaves::from_assignment(&leaf_of_row, leaves.len());
        let mut centres = vec![0.0; settled.len() * dim];
        centres.par_chunks_mut(dim).zip(settled.par_iter()).for_each(|(centre, members)| {
            // Leaves that were left empty are gone, so the numbers differ.
            let leaf = leaf_of_row[members[0] as usize] as usize;
            let mut shift = sums[leaf].clone();
            centre.copy_from_slice(&self.centres[leaf * dim..][..dim]);
            add_rows(
                self.kernel,
                self.rows,
                &arrivals[leaf],
                &self.frame.around(centre),
                &mut shift,
            );
            self.kernel.accumulate(centre, &shift, (members.len() as f32).recip());
        });
        (settled, centres)
    }

    /// For each leaf, the `wanted` ones whose centres are nearest to its own.
    fn neighbouring_leaves(&self, wanted: usize) -> Vec<Vec<u32>> {
        let dim = self.rows.dim;
        let (values, halves) = (Panel::pack(dim, self.centres), half_squares(dim, self.centres));
        let panel = Panel { dim, values: &values };
        let nearest = |scores: &mut [f32]| {
            let scores = &mut scores[..halves.len()];
            self.kernel.accumulate(scores, &halves, -1.0);
            scores.iter_mut().for_each(|score| *score = -*score);
            let mut nearest = Vec::new();
            self.kernel.find_at_most(
                scores,
                self.kernel.threshold(scores, wanted, wanted),
                &mut nearest,
            );
            nearest.truncate(wanted);
            nearest
        };
        let chunks = self.centres.par_chunks(CHUNK * dim).flat_map_iter(|centres| {
            let mut products = vec![0.0; centres.len() / dim * panel.width()];
            self.kernel.multiply(centres, &panel, &mut products);
            products.chunks_exact_mut(panel.width()).map(nearest).collect::<Vec<_>>()
        });
        chunks.collect()
    }

    /// The leaf that each member should be in, and the sum of those that stay. All is measured from
    /// the leaf's own centre.
    fn reassign(&self, leaf: usize, members: &[u32], neighbours: &[u32]) -> (Vec<u32>, Vec<f32>) {
        let dim = self.rows.dim;
        let centre = |leaf: usize| &self.centres[leaf * dim..][..dim];
        let mut offsets = Vec::with_capacity(neighbours.len() * dim);
        for &other in neighbours {
            offsets.extend(
                centre(other as usize).iter().zip(centre(leaf)).map(|(other, own)| other - own),
            );
        }
        let (values, halves) = (Panel::pack(dim, &offsets), half_squares(dim, &offsets));
        let panel = Panel { dim, values: &values };
        let (mut placed, mut nearer) = (Vec::new(), Vec::new());
        let mut products = vec![0.0; CHUNK * panel.width()];
        let (mut assigned, mut staying) = (Vec::with_capacity(members.len()), vec![0.0; dim]);
        for chunk in members.chunks(CHUNK) {
            place_rows(
                self.kernel,
                self.rows,
                chunk,
                &self.frame.around(centre(leaf)),
                &mut placed,
            );
            self.kernel.multiply(&placed, &panel, &mut products);
            for (products, row) in
                products.chunks_exact(panel.width()).zip(placed.chunks_exact(dim))
            {
                nearer.clear();
                self.kernel.find_exceeding(
                    &products[..halves.len()],
                    &halves,
                    f32::MIN_POSITIVE,
                    &mut nearer,
                );
                let gain = |&index: &u32| products[index as usize] - halves[index as usize];
                let best = nearer.iter().max_by(|left, right| gain(left).total_cmp(&gain(right)));
                let target = best.map_or(leaf as u32, |&index| neighbours[index as usize]);
                if target as usize == leaf {
                    self.kernel.accumulate(&mut staying, row, 1.0);
                }
                assigned.push(target);
            }
        }
        (assigned, staying)
    }
}

/// Half of each vector's squared length.
fn half_squares(dim: usize, vectors: &[f32]) -> Vec<f32> {
    let half_square = |vector: &[f32]| {
        let (chunks, tail) = vector.as_chunks::<8>();
        let sums = chunks.iter().fold([0.0; 8], |sums: [f32; 8], chunk| {
            std::array::from_fn(|lane| sums[lane] + chunk[lane] * chunk[lane])
        });
        (sums.iter().sum::<f32>() + tail.iter().map(|value| value * value).sum::<f32>()) / 2.0
    };
    vectors.chunks_exact(dim).map(half_square).collect()
}
