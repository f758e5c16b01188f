//! Reaching a recall for all rows at once: a cheap search for each, and then rounds of NN-descent until a
//! sample has it. Where those stall, every row is also searched at the full effort.

use dblsh_common::{Neighbour, Result, SearchOptions};
use dblsh_index::{NeighbourGraph, Plan, Work};

use super::check::{REFERENCE, most_misses};
use super::{Checked, EXACT, Sampler, Score, factor, mean_and_error, within_limits};
use crate::plan::plan;

/// How many times the misses allowed the cheap search aims at: where neighbours' neighbours gain little, and
/// at most. These decide only the work, since the recall is measured.
const FIRST_MISSES: (f64, f64) = (3.0, 24.0);
/// The rows that vouch for the recall: at least so many, and enough to expect so many rows' worth of misses.
const SAMPLE: (usize, f64) = (768, 8.0);
/// The rows on which neighbours' neighbours are tried beforehand, and the share of the misses that
/// they may leave.
const TRIAL: (usize, f64) = (128, 0.8);
/// A round that leaves more than this share of the misses is the last.
const STALLED: f64 = 0.95;
/// The rows that a thread searches for between two reports of progress. Regions differ in their work, so
/// it takes several chunks of them to keep all threads busy.
const ROWS_PER_THREAD: usize = 49_152;

/// Gives a `graph` of so many `rows` its edges. `effort` is what a plain search needs for the recall, and
/// `advance` is told of the rows searched. Returns none, early, if a plain search would be as fast.
pub(crate) fn complete(
    (graph, rows): (&mut NeighbourGraph, usize),
    (options, effort): (&SearchOptions, f64),
    advance: &mut dyn FnMut(u64) -> Result<()>,
) -> Result<Option<(Checked, Work)>> {
    let plan_at = |effort: f64| {
        let mut options = options.clone();
        (options.effort, options.k) = (Some(within_limits(effort)), options.k + 1);
        plan(&options, &[rows as u64])[0]
    };
    let size = SAMPLE.0.max((SAMPLE.1 / (1.0 - options.recall)) as usize);
    let sample = Sampler::numbers(rows as u64, 1).into_iter().take(size).map(|row| row as usize);
    let sample = Vec::from_iter(sample);
    if effort >= EXACT || sample.len() < size {
        return Ok(None);
    }
    let truth = graph.find(&sample, &plan_at(REFERENCE.0 * effort))?.neighbours;
    let aiming_at = |misses: f64| plan_at(effort * factor(1.0, misses));
    let left = share_left(graph, (&sample[..TRIAL.0], &truth), &aiming_at(FIRST_MISSES.0))?;
    if left > TRIAL.1 {
        return Ok(None);
    }
    // A round also follows edges backwards, and leaves about the cube of that share.
    let misses = (FIRST_MISSES.0 * (TRIAL.1 / left).powi(3)).min(FIRST_MISSES.1);
    let cheap = aiming_at(misses);

    let mut work = Work::default();
    let mut search_all = |graph: &mut NeighbourGraph, plan: &Plan| -> Result<Work> {
        let (step, mut work) = (ROWS_PER_THREAD * rayon::current_num_threads(), Work::default());
        for run in (0..rows).step_by(step).map(|first| first..rows.min(first + step)) {
            work += graph.search(run.clone(), plan)?;
            advance(run.len() as u64)?;
        }
        Ok(work)
    };
    let measure = |graph: &NeighbourGraph| {
        let found = Vec::from_iter(sample.iter().map(|&row| graph.neighbours(row)));
        let misses = Vec::from_iter(Score::misses(&found, &truth));
        Checked { effort, recall: 1.0 - mean_and_error(misses.iter().copied()).0, misses }
    };
    work += search_all(graph, &cheap)?;
    let (mut checked, mut is_stalled) = (measure(graph), false);
    while 1.0 - checked.recall > most_misses(&checked.misses, options.recall, rows as u64) {
        if is_stalled {
            work += search_all(graph, &plan_at(effort))?;
            return Ok(Some((measure(graph), work)));
        }
        work += graph.refine()?;
        let before = std::mem::replace(&mut checked, measure(graph));
        is_stalled = 1.0 - checked.recall >= STALLED * (1.0 - before.recall);
    }
    Ok(Some((checked, work)))
}

/// The share of what a cheap search misses for some rows that is not among their neighbours' neighbours.
fn share_left(
    graph: &NeighbourGraph,
    (rows, truth): (&[usize], &[Vec<Neighbour>]),
    cheap: &Plan,
) -> Result<f64> {
    let near = graph.find(rows, cheap)?.neighbours;
    let further = Vec::from_iter(near.iter().flatten().map(|it| it.id.0 as usize));
    let further = graph.find(&further, cheap)?.neighbours;
    let (mut missed, mut left) = (0, 0);
    for ((near, further), truth) in near.iter().zip(further.chunks(near[0].len())).zip(truth) {
        for wanted in truth.iter().filter(|wanted| near.iter().all(|it| it.id != wanted.id)) {
            missed += 1;
            left += usize::from(further.iter().flatten().all(|it| it.id != wanted.id));
        }
    }
    Ok((left + 1) as f64 / (missed + 1) as f64)
}
