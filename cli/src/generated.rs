//! Made-up vectors for the demo, shaped like embeddings: overlapping clusters in a space of few
//! dimensions, mapped into one of many, plus noise.

use dblsh_common::{Result, Vectors};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

pub(crate) const DIM: usize = 128;
const HIDDEN_DIM: usize = 24;
const CLUSTERS: usize = 200;
const NOISE: f32 = 0.5;

/// An endless source of vectors from one distribution.
pub(crate) struct Generator {
    random: ChaCha8Rng,
    centres: Vec<f32>,
    axes: Vec<f32>,
}

impl Generator {
    pub(crate) fn new(seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut normal =
            |count: usize| StandardNormal.sample_iter(&mut random).take(count).collect();
        let (centres, axes) = (normal(CLUSTERS * HIDDEN_DIM), normal(HIDDEN_DIM * DIM));
        Self { random, centres, axes }
    }

    pub(crate) fn take(&mut self, rows: usize) -> Result<Vectors> {
        let mut values = vec![0.0; rows * DIM];
        for row in values.chunks_exact_mut(DIM) {
            let centre = &self.centres[self.random.random_range(0..CLUSTERS) * HIDDEN_DIM..];
            let mut normal = || -> f32 { StandardNormal.sample(&mut self.random) };
            row.fill_with(|| NOISE * normal());
            for (axis, centre) in self.axes.chunks_exact(DIM).zip(centre) {
                let weight = centre + normal();
                row.iter_mut().zip(axis).for_each(|(value, axis)| *value += weight * axis);
            }
        }
        Vectors::from_f32(DIM, &values)
    }
}
