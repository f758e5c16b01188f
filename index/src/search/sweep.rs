//! Measuring a list of rows for each of many queries, in the order in which the rows are stored.
//! A vector is then fetched from memory once, however many queries want it.

use super::projected::Row;
use crate::HashFamily;
use crate::kernels::PreparedQuery;
use crate::segment::Segment;

/// The size of the runs of vectors that are measured for all queries, and so have to stay cached.
const RUN_BYTES: usize = 1 << 20;

/// The rows that one query wants measured.
pub(super) struct Wanted<'a> {
    pub(super) target: &'a PreparedQuery,
    pub(super) rows: &'a [Row],
    /// It has no use for a row whose squared distance is above this.
    pub(super) bound: f64,
}

/// For each query, its rows within the bound: each one's index in the list, rising, and its squared
/// distance.
pub(super) fn sweep(
    family: &HashFamily,
    segments: &[&Segment],
    wanted: &[Wanted<'_>],
) -> Vec<Vec<(u32, f64)>> {
    let shift = (RUN_BYTES / family.settings().row_bytes()).max(1).ilog2();
    let mut first_runs = vec![0];
    for (index, segment) in segments.iter().enumerate() {
        first_runs.push(first_runs[index] + (segment.ids().len() >> shift) + 1);
    }
    let run_of = |row: &Row| first_runs[row.segment as usize] + (row.position >> shift) as usize;
    let sorted: Vec<ByRun> =
        wanted.iter().map(|it| ByRun::new(it.rows, first_runs[segments.len()], run_of)).collect();

    let (mut near, mut squares) = (vec![Vec::new(); wanted.len()], Vec::new());
    for (segment, runs) in segments.iter().zip(first_runs.windows(2)) {
        let vectors = segment.rows();
        for run in runs[0]..runs[1] {
            for ((wanted, sorted), near) in wanted.iter().zip(&sorted).zip(&mut near) {
                let span = sorted.starts[run] as usize..sorted.starts[run + 1] as usize;
                if span.is_empty() {
                    continue;
                }
                squares.clear();
                let positions = &sorted.positions[span.clone()];
                family.kernel().measure(&vectors, positions, wanted.target, &mut squares);
                let measured = sorted.indices[span].iter().copied().zip(squares.iter().copied());
                near.extend(measured.filter(|row| row.1 <= wanted.bound));
            }
        }
    }
    near.iter_mut().for_each(|near| near.sort_unstable_by_key(|row| row.0));
    near
}

/// A list of rows, sorted by run.
struct ByRun {
    /// Where each run starts, and then where the last one ends.
    starts: Vec<u32>,
    positions: Vec<u32>,
    /// Each row's index in the list as it was.
    indices: Vec<u32>,
}

impl ByRun {
    fn new(rows: &[Row], runs: usize, run_of: impl Fn(&Row) -> usize) -> Self {
        // Counting two places on leaves each run's start in its own place once all rows are dealt.
        let mut starts = vec![0; runs + 2];
        rows.iter().for_each(|row| starts[run_of(row) + 2] += 1);
        (2..starts.len()).for_each(|run| starts[run] += starts[run - 1]);
        let (mut positions, mut indices) = (vec![0; rows.len()], vec![0; rows.len()]);
        for (row, index) in rows.iter().zip(0..) {
            let next = &mut starts[run_of(row) + 1];
            (positions[*next as usize], indices[*next as usize]) = (row.position, index);
            *next += 1;
        }
        Self { starts, positions, indices }
    }
}
