//! The formulas of the DB-LSH paper.
//!
//! Throughout, `ratio` is the paper's c, and `width` is its w0: a window's width at radius 1.

use std::f64::consts::{E, PI, SQRT_2};

/// Theorem 1: the least probability that a c-ANN query returns a c²-approximate nearest neighbour,
/// when K and L are those of [`Parameters::new`].
pub const SUCCESS_PROBABILITY: f64 = 0.5 - 1.0 / E;

/// The width that the paper's experiments use: w0 = 4c², which is gamma = 2.
pub fn default_width(ratio: f64) -> f64 {
    4.0 * ratio * ratio
}

/// p(tau; w): the probability that one projection puts two points that are `distance` apart within
/// `width / 2` of each other.
pub fn collision_probability(distance: f64, width: f64) -> f64 {
    1.0 - miss_probability(distance, width)
}

/// Lemma 3's alpha: at w0 = 2 * gamma * c², rho* is at most 1 / c^alpha.
pub fn alpha(gamma: f64) -> f64 {
    let density = (-gamma * gamma / 2.0).exp() / (2.0 * PI).sqrt();
    gamma * density / (libm::erfc(gamma / SQRT_2) / 2.0)
}

/// What Lemma 1 prescribes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Parameters {
    /// p1 = p(1; w0).
    pub near_collision: f64,
    /// p2 = p(c; w0).
    pub far_collision: f64,
    /// rho* = ln(1/p1) / ln(1/p2).
    pub rho: f64,
    /// K = log of n/t to the base 1/p2, rounded up.
    pub projections: usize,
    /// L = (n/t)^rho*, rounded up.
    pub trees: usize,
}

impl Parameters {
    /// The parameters for `rows_per_candidate`, the paper's n/t.
    pub fn new(ratio: f64, width: f64, rows_per_candidate: f64) -> Self {
        // Both probabilities can be so near 1 that only their complements keep any digits.
        let surprise = |distance: f64| -(-miss_probability(distance, width)).ln_1p();
        let rho = surprise(1.0) / surprise(ratio);
        Self {
            near_collision: collision_probability(1.0, width),
            far_collision: collision_probability(ratio, width),
            rho,
            projections: ((rows_per_candidate.ln() / surprise(ratio)).ceil() as usize).max(1),
            trees: (rows_per_candidate.powf(rho).ceil() as usize).max(1),
        }
    }
}

fn miss_probability(distance: f64, width: f64) -> f64 {
    libm::erfc(width / (2.0 * distance) / SQRT_2)
}
