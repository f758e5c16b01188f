//! Noticing that queries have changed, from their neighbours' distances and from the work that they
//! take. That costs nothing, and so sees every query, where an audit sees few.

use dblsh_common::Neighbour;
use dblsh_index::Answers;

/// The latest queries are compared with the usual ones in blocks of these sizes. The short one soon
/// notices a great change, and the long ones a slight one.
const BLOCKS: [f64; 3] = [24.0, 72.0, 216.0];
/// The standard errors by which a block's mean has to differ.
const STANDARD_ERRORS: f64 = 5.0;
/// The standard deviations by which it has to, so that large batches may differ in what is harmless.
const DEVIATIONS: f64 = 0.15;

/// The work of searches is compared while their efforts are within this factor.
const SAME_EFFORT: f64 = 1.03;

/// Welford's running mean and variance.
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Moments {
    fn add(&mut self, other: Self) {
        if other.count == 0.0 {
            return;
        }
        let (count, apart) = (self.count + other.count, other.mean - self.mean);
        self.squares += other.squares + apart * apart * self.count * other.count / count;
        self.mean += apart * other.count / count;
        self.count = count;
    }

    fn differs_from(self, usual: Self) -> bool {
        let error = (self.count.recip() + usual.count.recip()).sqrt();
        // Both count, or one outlier among values that hardly vary would pass for a change.
        let deviation = (usual.squares / usual.count).max(self.squares / self.count).sqrt();
        let most = deviation * (STANDARD_ERRORS * error).max(DEVIATIONS);
        usual.count > 0.0 && (self.mean - usual.mean).abs() > most
    }
}

#[derive(Default)]
pub(crate) struct Shift {
    /// The k-th distance, and how much nearer the middle and the first neighbour are.
    distances: [Series; 3],
    /// The logarithm of the codes that a query scans at this effort.
    work: Series,
    effort: f64,
}

impl Shift {
    /// Takes the next answers, and tells whether the latest are unlike the earlier ones. If so, it
    /// starts anew.
    pub(crate) fn observe(&mut self, effort: f64, answers: &Answers) -> bool {
        if effort.max(self.effort) > SAME_EFFORT * effort.min(self.effort) {
            (self.work, self.effort) = (Series::default(), effort);
        }
        // Unsealed rows come and go, and count as both scanned and verified.
        let codes = answers.work.scanned.saturating_sub(answers.work.verified) as f64;
        let mut has_shifted =
            self.work.observe([(codes / answers.neighbours.len().max(1) as f64).ln_1p()]);
        let signs = |found: &Vec<Neighbour>| {
            let last = found.last()?.distance;
            Some([last, last - found[(found.len() - 1) / 2].distance, last - found[0].distance])
        };
        for (index, series) in self.distances.iter_mut().enumerate() {
            let all = answers.neighbours.iter().filter_map(signs);
            has_shifted |= series.observe(all.map(|signs| signs[index]));
        }
        if has_shifted {
            *self = Self::default();
        }
        has_shifted
    }
}

#[derive(Default)]
struct Series {
    usual: Moments,
    /// A full block goes on into the next, and the last into the usual ones.
    blocks: [Moments; BLOCKS.len()],
}

impl Series {
    /// Takes the next values, and tells whether the latest differ from the earlier ones.
    fn observe(&mut self, values: impl IntoIterator<Item = f64>) -> bool {
        let mut latest = Moments::default();
        values.into_iter().for_each(|mean| latest.add(Moments { count: 1.0, mean, squares: 0.0 }));
        for (index, size) in BLOCKS.into_iter().enumerate() {
            self.blocks[index].add(latest);
            if self.blocks[index].count < size {
                return false;
            }
            latest = std::mem::take(&mut self.blocks[index]);
            // A stream that is young has only its longer blocks to go by.
            let mut earlier = self.usual;
            if earlier.count == 0.0 {
                self.blocks[index + 1..].iter().for_each(|&block| earlier.add(block));
            }
            if latest.differs_from(earlier) {
                return true;
            }
        }
        self.usual.add(latest);
        false
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;
    use rand_distr::{Distribution, StandardNormal};

    use super::*;

    /// When a shift of so many deviations is first noticed, if it begins with query 20,000.
    fn noticed(deviations: f64) -> Option<usize> {
        let mut series = Series::default();
        let noises = StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(1)).take(25_000);
        noises.enumerate().position(|(query, noise): (_, f64)| {
            series.observe([noise + if query < 20_000 { 0.0 } else { deviations }])
        })
    }

    #[test]
    fn a_great_change_is_noticed_at_once_a_slight_one_later_and_none_never() {
        assert!((20_000..20_050).contains(&noticed(2.0).unwrap()));
        assert!((20_000..20_450).contains(&noticed(-0.5).unwrap()));
        assert_eq!(noticed(0.0), None);
    }
}
