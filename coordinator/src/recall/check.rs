//! Finding the least effort at which a sample of a job's queries gets the recall asked.
//!
//! The true neighbours come from a reference: the same search at several times the effort, which
//! costs far less than the exact scan. A few queries go deeper still, to see that it is enough.

use std::ops::Range;

use dblsh_common::{Neighbour, Result, SearchOptions, Vectors};
use dblsh_index::Answers;

use super::{EXACT, SLOPE, Sampler, Score, factor, mean_and_error, scaled, within_limits};

/// How many times the effort a reference has, and how many times at least once the effort has risen.
pub(super) const REFERENCE: (f64, f64) = (6.0, 4.0);
/// What misses are multiplied by, for those that the reference shares.
const UNSEEN: f64 = 1.05;
/// The neighbours whose reference is compared with a deeper one, and the queries that hold them.
const DEEP_NEIGHBOURS: usize = 256;
const DEEP_QUERIES: (usize, usize) = (16, 128);
/// The queries that find the effort roughly, and the fewest that vouch for it.
const FIRST_QUERIES: usize = 96;
const FEWEST_QUERIES: usize = 320;
/// The most true neighbours that are held: 64 MiB of them.
const MOST_NEIGHBOURS: usize = 1 << 22;
/// The standard error that a sample is sized for: absolute, and as a share of the misses allowed.
const ERROR: (f64, f64) = (0.004, 0.2);
/// The sample's recall has to beat the one asked by most of a standard error, and that less the
/// tolerance by so many. About one job in 2,000 then falls short by more than the tolerance.
const TOLERANCE: (f64, f64) = (0.01, 3.3);
/// An effort is low enough once it has this share of the misses allowed, or is this near to one
/// that has too many.
const CLOSE: (f64, f64) = (0.93, 1.04);
/// After so many tries, the least effort that has passed is taken.
const TRIES: usize = 6;

/// What a check found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Checked {
    /// The effort to search with.
    pub effort: f64,
    /// The sample's recall at that effort.
    pub recall: f64,
    /// For each query of the sample that was used, the share of its neighbours that it missed.
    pub misses: Vec<f64>,
}

impl Checked {
    const EXACT: Self = Self { effort: EXACT, recall: 1.0, misses: Vec::new() };
}

/// [`check`] on a sample of a `batch` that stands for so many `queries`. `search` answers some of it.
pub(crate) async fn check_batch<F: Future<Output = Result<Answers>>>(
    options: &SearchOptions,
    batch: &Vectors,
    (queries, rows): (u64, u64),
    search: impl Fn(Vectors, SearchOptions) -> F,
) -> Result<Checked> {
    let sample = Sampler::numbers(batch.len() as u64, batch.row_bytes());
    let sample = Vec::from_iter(sample.into_iter().map(|number| number as usize));
    let search = |part: Range<usize>, options: SearchOptions| {
        search(
            batch.select(&sample[part.clone()]),
            options.for_queries(sample[part].iter().copied()),
        )
    };
    check(options, sample.len(), (queries, rows), search).await
}

/// Finds the effort for `options`, from an even sample in random order that has `sample_len` of a job's
/// `queries` on a collection of so many `rows`. `search` answers a part of it with the options given.
pub async fn check<F: Future<Output = Result<Answers>>>(
    options: &SearchOptions,
    sample_len: usize,
    (queries, rows): (u64, u64),
    search: impl Fn(Range<usize>, SearchOptions) -> F,
) -> Result<Checked> {
    let options = options.bare();
    let sample_len = sample_len.min(MOST_NEIGHBOURS / options.rows_per_query());
    let mut trial =
        Trial { options, sample_len, queries, search, truth: Vec::new(), depth: 0.0, floor: 0.0 };
    let (allowed, start) = (1.0 - trial.options.recall, scaled(1.25, trial.options.recall));
    if sample_len == 0 || trial.limit(&vec![0.0; sample_len]) < 0.0 {
        return Ok(Checked::EXACT);
    }
    // A small job has little to gain from less effort.
    let least = if queries < FEWEST_QUERIES as u64 { start } else { within_limits(0.0) };
    let mut size = sample_len.min(FIRST_QUERIES.max((2.0 / allowed) as usize));
    let (mut effort, mut is_rough) = (start, true);
    let (mut passed, mut failed, mut tries) = (None::<Checked>, None::<(f64, f64)>, 0);
    loop {
        if effort >= EXACT {
            return Ok(Checked::EXACT);
        }
        if trial.depth < (REFERENCE.1 * effort).min(EXACT) {
            trial.deepen(REFERENCE.0 * effort).await?;
            (passed, failed) = (None, None);
        }
        let Answers { neighbours, work } = trial.answer(effort, size).await?;
        // Where most of the work is the exact scan's, little is saved. Nor does the sample show what
        // the effort will deliver once the rows that are scanned exactly have been sealed.
        if work.verified >= work.scanned || 2 * work.verified >= rows * size as u64 {
            return Ok(Checked::EXACT);
        }
        let misses: Vec<f64> = Score::misses(&neighbours, &trial.truth).collect();
        let (mean, wanted) = (mean_and_error(misses.iter().copied()).0, trial.size_for(&misses));
        // Without a miss, the sample says only that they are rarer than this.
        let seen = mean.max((0.5 / (size * trial.options.k) as f64).min(allowed / 2.0));
        if is_rough || 4 * wanted > 5 * size {
            let step = factor(seen, 0.85 * allowed).clamp(0.4, 4.0);
            is_rough &= step > 1.5;
            if !is_rough {
                size = size.max(wanted.min(4 * size));
                // The few queries so far are cheap to ask again, and many at this depth are not.
                trial.lessen(REFERENCE.0 * effort * step);
            }
            (effort, passed, failed) = (within_limits(effort * step).max(least), None, None);
            continue;
        }
        let limit = trial.limit(&misses);
        tries += 1;
        if mean <= limit {
            let is_close = mean >= CLOSE.0 * limit || effort <= least;
            let checked = passed.insert(Checked { effort, recall: 1.0 - mean, misses });
            if is_close {
                return Ok(checked.clone());
            }
        } else {
            failed = Some((effort, mean));
        }
        let aim = (limit * (1.0 + CLOSE.0) / 2.0).max(allowed / 8.0);
        effort = match (&passed, failed) {
            (Some(passed), failed)
                if tries >= TRIES || failed.is_some_and(|it| passed.effort <= CLOSE.1 * it.0) =>
            {
                return Ok(passed.clone());
            }
            (Some(passed), Some((low, many))) => {
                let few = (1.0 - passed.recall).max(many / (passed.effort / low).powf(2.0 * SLOPE));
                let share = ((many / aim).ln() / (many / few).ln().max(1e-9)).clamp(0.2, 0.8);
                low * (passed.effort / low).powf(share)
            }
            (Some(_), None) => (effort * factor(seen, aim).clamp(0.4, 0.97)).max(least),
            // Each try that fails makes for longer steps, so that even a plateau is soon crossed.
            (None, _) => {
                effort * factor(seen, aim).clamp(1.03f64.powi(tries.pow(2) as i32).min(4.0), 4.0)
            }
        };
    }
}

/// The highest recall that so many queries vouch for, of all that are like them.
pub(super) fn highest_recall(queries: usize) -> f64 {
    (1.0 - margin(mean_and_error(std::iter::repeat_n(0.0, queries)).1)).max(0.0)
}

/// The most that the mean of a sample's misses may be. The more of a job's `queries` it has, the surer it is.
pub(super) fn most_misses(misses: &[f64], recall: f64, queries: u64) -> f64 {
    let unsampled = 1.0 - misses.len() as f64 / queries.max(misses.len() as u64) as f64;
    let error = mean_and_error(misses.iter().copied()).1 * unsampled.sqrt();
    (1.0 - recall - margin(error)) / UNSEEN
}

fn margin(error: f64) -> f64 {
    (0.75 * error).max(TOLERANCE.1 * error - TOLERANCE.0)
}

struct Trial<S> {
    options: SearchOptions,
    sample_len: usize,
    queries: u64,
    search: S,
    /// The reference's answers to the first of the sample, which had at least the effort `depth`.
    truth: Vec<Vec<Neighbour>>,
    depth: f64,
    /// The depth that the reference has been found to need.
    floor: f64,
}

impl<S: Fn(Range<usize>, SearchOptions) -> F, F: Future<Output = Result<Answers>>> Trial<S> {
    fn ask(&self, rows: Range<usize>, effort: f64) -> F {
        let mut options = self.options.clone();
        options.effort = Some(within_limits(effort));
        (self.search)(rows, options)
    }

    /// Starts the reference anew at `depth`, or deeper if that misses what a still deeper one finds.
    async fn deepen(&mut self, mut depth: f64) -> Result<()> {
        let count = (DEEP_NEIGHBOURS / self.options.k).clamp(DEEP_QUERIES.0, DEEP_QUERIES.1);
        let rows = 0..count.min(self.sample_len);
        self.truth = self.ask(rows.clone(), depth).await?.neighbours;
        while depth < EXACT {
            let deeper = self.ask(rows.clone(), REFERENCE.0 * depth).await?.neighbours;
            let missed = mean_and_error(Score::misses(&self.truth, &deeper)).0;
            self.truth = deeper;
            if missed <= (1.0 - self.options.recall) / 4.0 {
                break;
            }
            depth *= REFERENCE.0;
            self.floor = depth;
        }
        self.depth = depth.min(EXACT);
        Ok(())
    }

    /// Makes the reference of further queries shallower, unless it had to be deepened.
    fn lessen(&mut self, depth: f64) {
        self.depth = self.depth.min(depth.max(self.floor));
    }

    /// Answers the first `size` queries, and has the reference do so too.
    async fn answer(&mut self, effort: f64, size: usize) -> Result<Answers> {
        if self.truth.len() < size {
            let more = self.ask(self.truth.len()..size, self.depth).await?;
            self.truth.extend(more.neighbours);
        }
        self.ask(0..size, effort).await
    }

    fn limit(&self, misses: &[f64]) -> f64 {
        most_misses(misses, self.options.recall, self.queries)
    }

    /// The size of a sample that varies as these misses do, once their mean is the one allowed.
    fn size_for(&self, misses: &[f64]) -> usize {
        let (allowed, count) = (1.0 - self.options.recall, misses.len() as f64);
        let (mean, error) = mean_and_error(misses.iter().copied());
        let variance = error * error * count * (allowed / mean).min(1.0);
        let size = (variance / ERROR.0.min(ERROR.1 * allowed).powi(2)).max(4.0 / allowed);
        let size = size / (1.0 + size / self.queries as f64);
        (size as usize).max(FEWEST_QUERIES).min(self.sample_len)
    }
}

#[cfg(test)]
mod tests {
    use dblsh_common::PointId;
    use dblsh_index::Work;
    use futures::FutureExt;

    use super::*;

    /// Checks a job whose query number `n` finds its one neighbour from the effort `needs(n)` on.
    /// Returns the effort, and the recall of the whole job.
    fn run(queries: u32, recall: f64, needs: impl Fn(u32) -> f64) -> (f64, f64) {
        let all = Vectors::from_f32(1, &Vec::from_iter((0..queries).map(|n| n as f32))).unwrap();
        let search = |queries: Vectors, options: SearchOptions| {
            let answer = |query: f32| {
                let is_missed = options.effort.unwrap() < needs(query as u32);
                vec![Neighbour { id: PointId(is_missed.into()), distance: f64::from(is_missed) }]
            };
            let neighbours = queries.to_f32().into_iter().map(answer).collect();
            std::future::ready(Ok(Answers { neighbours, work: Work { verified: 1, scanned: 9 } }))
        };
        let mut options = SearchOptions::new(1);
        options.recall = recall;
        let checked =
            check_batch(&options, &all, (queries.into(), 1_000), search).now_or_never().unwrap();
        let effort = checked.unwrap().effort;
        (effort, (0..queries).filter(|&n| effort >= needs(n)).count() as f64 / f64::from(queries))
    }

    #[test]
    fn the_recall_is_met_with_little_to_spare_however_hard_the_queries_are() {
        for (scale, slope) in [(0.05, 1.2), (0.2, 2.0), (3.0, 1.5), (10.0, 3.0)] {
            for recall in [0.9, 0.95, 0.99] {
                let needs = |n: u32| scale * (f64::from(n + 1) / 50_000.0).powf(-1.0 / slope);
                let delivered = run(50_000, recall, |n| needs(n).min(EXACT)).1;
                assert!(
                    (-0.005..0.025).contains(&(delivered - recall)),
                    "{scale} {recall} {delivered}"
                );
            }
        }
    }

    #[test]
    fn neighbours_that_the_first_reference_misses_too_are_noticed() {
        let (effort, recall) = run(20_000, 0.95, |n| if n >= 17_000 { 30.0 } else { 0.1 });
        assert!((30.0..120.0).contains(&effort) && recall == 1.0, "{effort}");
    }

    #[test]
    fn a_job_of_one_query_is_widened_but_never_narrowed() {
        assert_eq!(run(1, 0.95, |_| 0.0).0, 1.25);
        assert_eq!(run(1, 0.95, |_| 5.0).1, 1.0);
    }
}
