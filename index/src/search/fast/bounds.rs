//! RaBitQ's error bound: how much nearer than its estimate a row can be.

use super::choose::Chosen;
use super::prepare::Prepared;
use super::tier::Tier;
use crate::directory::Ranking;
use crate::kernels::factor_of;

/// A row's lower bound lies this many standard errors below its estimate, so it is wrong for about
/// one row in 30,000.
const STANDARD_ERRORS: f32 = 4.0;
/// The share by which the distance to a leaf's centre may be too high, since it comes from bytes.
const CENTRE_ERROR: f32 = 0.01;

pub(super) struct Bounds<'a> {
    pub(super) tier: &'a Tier<'a>,
    prepared: &'a Prepared,
    chosen: &'a Chosen,
    error_variance: f32,
}

impl<'a> Bounds<'a> {
    pub(super) fn new(tier: &'a Tier<'a>, prepared: &'a Prepared, chosen: &'a Chosen) -> Self {
        Self { tier, prepared, chosen, error_variance: tier.rotation().error_variance() }
    }

    /// Whether a candidate with this estimate is all but sure to lie beyond the squared distance
    /// `squared`. No inner product is ruled out, since its estimate leaves out the query's length.
    pub(super) fn rule_out(&self, query: u32, row: u32, estimate: f32, squared: f64) -> bool {
        let (part, position) = self.tier.locate(row);
        let leaf = part.leaf_of(position);
        let score = self
            .chosen
            .score(query, leaf as u32)
            .filter(|_| self.tier.ranking() == Ranking::Distance);
        score.is_some_and(|score| {
            let (blocks, bits) =
                (part.sealed.blocks(leaf - part.leaves.start), part.sealed.code_bits());
            let factor = factor_of(blocks, bits, position - part.positions(leaf).start);
            let rounding = self.prepared.tables[part.frame][query as usize].rounding_variance();
            let error = factor
                * part.unit
                * (self.error_variance * score.max(0.0) / part.unit + rounding).sqrt();
            let floor = estimate - STANDARD_ERRORS * error - CENTRE_ERROR * score.abs();
            f64::from(floor) > squared * f64::from(self.tier.frames[0].scale()).powi(2)
        })
    }
}
