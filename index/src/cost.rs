//! What a search costs, in rough CPU cycles a query. Calibration needs only the ratios, and takes
//! them from this model instead of a clock, so that a seed always gives the same answers.

use dblsh_common::IndexSettings;

use crate::family::sketch_bits;

/// Scanning one row's sketch.
pub fn scan(settings: &IndexSettings) -> f64 {
    0.4 + sketch_bits(settings.dim) as f64 / 160.0
}

/// Keeping one row in the pool, fetching it from memory and measuring it.
pub fn verify(settings: &IndexSettings) -> f64 {
    70.0 + settings.row_bytes() as f64 / 4.0
}

/// One row of the exact scan.
pub fn exact(settings: &IndexSettings) -> f64 {
    1.0 + settings.dim as f64 / 20.0
}

/// Roughly the bytes that one row takes in a sealed segment, vector included.
pub fn stored_bytes(settings: &IndexSettings) -> usize {
    settings.row_bytes()
        + (settings.projections + 4) * settings.trees
        + sketch_bits(settings.dim) / 8
        + 24
}
