//! Noticing that queries have changed, from how far their k-th neighbours lie. That costs nothing,
//! and so sees every query, where an audit sees few.

use dblsh_common::Neighbour;

/// The fewest queries that are compared with those before them.
const BLOCK: f64 = 24.0;
/// The standard errors by which a block's mean has to differ.
const STANDARD_ERRORS: f64 = 4.5;
/// The standard deviations by which it has to, so that large batches may differ in what is harmless.
const DEVIATIONS: f64 = 0.15;

/// Welford's running mean and variance.
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Moments {
    fn add(&mut self, other: Self) {
        let (count, apart) = (self.count + other.count, other.mean - self.mean);
        self.squares += other.squares + apart * apart * self.count * other.count / count;
        self.mean += apart * other.count / count;
        self.count = count;
    }
}

#[derive(Default)]
pub(crate) struct Shift {
    usual: Moments,
    block: Moments,
}

impl Shift {
    /// Takes the next answers, and tells whether the latest are unlike the earlier ones. If so, they
    /// are the usual ones from now on.
    pub(crate) fn observe(&mut self, answers: &[Vec<Neighbour>]) -> bool {
        for last in answers.iter().filter_map(|found| found.last()) {
            self.block.add(Moments { count: 1.0, mean: last.distance, squares: 0.0 });
        }
        if self.block.count < BLOCK {
            return false;
        }
        let (block, usual) = (std::mem::take(&mut self.block), self.usual);
        let error = (block.count.recip() + usual.count.recip()).sqrt();
        let most = (usual.squares / usual.count).sqrt() * (STANDARD_ERRORS * error).max(DEVIATIONS);
        let has_shifted = usual.count > 0.0 && (block.mean - usual.mean).abs() > most;
        if has_shifted {
            // A short block may still hold queries of the old kind.
            self.usual = if block.count >= 4.0 * BLOCK { block } else { Moments::default() };
        } else {
            self.usual.add(block);
        }
        has_shifted
    }
}
