//! What a search costs, in rough CPU cycles a query. Choices between plans need only the ratios, and
//! take them from this model instead of a clock, so that a seed always gives the same answers.

use dblsh_common::IndexSettings;

use crate::rotation::code_bits;

/// Scanning one row's code, with its share of ranking leaves.
pub fn scan(settings: &IndexSettings) -> f64 {
    0.6 + code_bits(settings.dim) as f64 / 128.0
}

/// Keeping one row as a candidate, fetching it from memory and measuring it.
pub fn verify(settings: &IndexSettings) -> f64 {
    70.0 + settings.row_bytes() as f64 / 4.0
}

/// One row of the exact scan.
pub fn exact(settings: &IndexSettings) -> f64 {
    1.0 + settings.dim as f64 / 20.0
}

/// Roughly the bytes that one row takes in a sealed segment, vector included.
pub fn stored_bytes(settings: &IndexSettings) -> usize {
    // A leaf's last block of codes is half empty on average.
    settings.row_bytes() + (code_bits(settings.dim) / 8 + 8) * 5 / 4 + 25
}

/// What some rows count for against the bound on a segment's size. A byte of payload counts three
/// times, since its columns, and building them, take more. Their
/// [fields](crate::SegmentFacts::field_bytes) come on top.
pub fn weight(settings: &IndexSettings, rows: usize, payload_bytes: usize) -> usize {
    rows * stored_bytes(settings) + 3 * payload_bytes
}

/// What text ids count for on top of [`weight`]. Building a segment holds them three times, and may
/// take twice its weight.
pub fn text_id_weight(id_bytes: usize) -> usize {
    3 * id_bytes / 2
}
