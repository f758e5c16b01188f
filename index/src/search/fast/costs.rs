//! Whether the index pays for a query, or the exact scan is cheaper.

use super::tier::Tier;
use crate::cost;
use crate::search::exact::FEW_QUERIES;

/// All batches of this many queries or more decide alike.
const LARGE_BATCH: usize = 64;

/// In the cycles of [`cost`].
#[derive(Clone, Copy)]
pub(super) struct Costs {
    /// Of all live rows.
    exact: f64,
    /// Of one leaf, and of one row.
    scan: f64,
    verify: f64,
}

impl Costs {
    pub(super) fn new(tier: &Tier<'_>, batch: usize) -> Self {
        let settings = tier.family.settings();
        // A batch shares the fetching of each row, and its matrix product waits for memory far less
        // than a scan does. A few queries share little.
        let (product, fetch) = (cost::exact(settings), cost::verify(settings) / 2.0);
        let exact = match batch {
            ..FEW_QUERIES => product + fetch / 2.0,
            _ => product / 2.0 + fetch / batch.min(LARGE_BATCH) as f64,
        };
        Self {
            exact: tier.live_rows as f64 * exact,
            scan: (tier.rows() as f64 / tier.leaves() as f64) * cost::scan(settings),
            verify: cost::verify(settings),
        }
    }

    pub(super) fn exact_is_cheaper(&self, leaves: usize, verified: usize) -> bool {
        self.exact <= leaves as f64 * self.scan + verified as f64 * self.verify
    }
}
