//! Searching one shard: the plans that it accepts, and how a batch is spread over threads.

mod barred;
mod exact;
mod fast;
mod graph;
mod groups;
mod multiplier;
mod nearest;
mod paper;
mod per_query;
mod places;
mod projected;
mod scope;
mod screen;
mod sweep;

use std::ops::{AddAssign, Range};
use std::sync::Arc;

use dblsh_common::{Neighbour, Result, SearchOptions, Strategy, Vectors};
use rayon::prelude::*;

pub use fast::{AdaptivePlan, Depth, FastPlan};
pub use graph::NeighbourGraph;
pub use groups::Groups;
pub use paper::PaperPlan;
pub use scope::{Hits, PayloadsById, Scope};

use crate::ShardIndex;
use crate::kernels::{PANEL_WIDTH, PreparedQuery};
use fast::Fast;
use nearest::Nearest;
use places::ByPlace;

/// How one shard is to be searched.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Plan {
    /// Scan the codes of the nearest leaves, and verify the best.
    Fast(FastPlan),
    /// The paper's (c,k)-ANN query.
    Paper(PaperPlan),
    /// Measure every row.
    Exact,
    /// The paper's (r,c)-NN query, which finds one row or none.
    Near {
        /// c, w0 and the budget.
        plan: PaperPlan,
        /// r.
        radius: f64,
    },
    /// [`Self::Fast`], where each query stops on its own evidence.
    Adaptive(AdaptivePlan),
}

/// What a search did, summed over its queries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Work {
    /// Rows whose true distance was computed.
    pub verified: u64,
    /// Rows looked at in any form: a code, projected coordinates, or the vector.
    pub scanned: u64,
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.verified += other.verified;
        self.scanned += other.scanned;
    }
}

/// The reply to a batch of queries.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Answers {
    /// For each query, min(k, live rows) neighbours: nearest first, and the smaller id first among
    /// equals. Text ids are here only as their hashes.
    pub neighbours: Vec<Vec<Neighbour>>,
    /// What finding them took.
    pub work: Work,
}

impl ShardIndex {
    /// Finds `k` near rows for each query. Queries may be of any type.
    pub fn search(&self, queries: &Vectors, k: usize, plan: &Plan) -> Result<Answers> {
        self.search_hits(&Scope::default(), queries, k, plan).map(|hits| hits.answers)
    }

    /// The answers, with [labels](crate::segment::Labels) for ids.
    fn labelled(&self, queries: &Vectors, k: usize, plan: &Plan) -> Result<Answers> {
        self.with_labels(k, |shard, none| shard.answer(queries, plan, none))
    }

    /// Runs a search on the shard with its labels set, and gives it an empty list of `k` rows.
    fn with_labels<T>(&self, k: usize, search: impl FnOnce(&Self, &Nearest) -> T) -> T {
        if !places::are_labels(self) {
            return search(self, &Nearest::new(k));
        }
        let by_place = Arc::new(ByPlace::new(self));
        search(&by_place.0, &Nearest::among(k, &by_place))
    }

    /// Each query starts from a copy of `none`.
    fn answer(&self, queries: &Vectors, plan: &Plan, none: &Nearest) -> Result<Answers> {
        let k = none.k();
        let metric = self.family.settings().metric;
        let paper = |plan: &PaperPlan, radius: Option<f64>| {
            let mut options = SearchOptions::new(if radius.is_some() { k } else { 1 });
            (options.strategy, options.radius) = (Strategy::Paper, radius);
            options.check_for(metric)?;
            plan.checked()?;
            self.build_trees().map(|()| paper::chunk_len(self, plan))
        };
        let fast = Fast::new(self, plan, k, queries.len())?;
        let chunk = match (plan, &fast) {
            (_, Some(fast)) => fast.chunk_len(),
            (Plan::Paper(plan), _) => paper(plan, None)?,
            (Plan::Near { plan, radius }, _) => paper(plan, Some(*radius))?,
            _ => exact::chunk_len(self.family.settings().dim),
        };
        let vectors = queries;
        let chunks = self.in_chunks(queries, chunk, |rows, queries| -> Result<_> {
            let mut nearest: Vec<Nearest> = vec![none.clone(); queries.len()];
            let work = match (plan, &fast) {
                (_, Some(fast)) => fast.search((vectors, rows.start), queries, &mut nearest)?,
                (Plan::Paper(plan), _) => paper::search(self, plan, None, queries, &mut nearest),
                (Plan::Near { plan, radius }, _) => {
                    paper::search(self, plan, Some(*radius), queries, &mut nearest)
                }
                _ => exact::search(self, self.segments.iter(), queries, &mut nearest),
            };
            Ok((
                nearest.into_iter().map(|nearest| nearest.finish(metric)).collect::<Vec<_>>(),
                work,
            ))
        })?;
        let mut answers = Answers::default();
        for chunk in chunks {
            let (neighbours, work) = chunk?;
            answers.neighbours.extend(neighbours);
            answers.work += work;
        }
        Ok(answers)
    }

    /// Builds the paper's trees wherever they are missing, as the first search with `paper` would.
    pub fn build_trees(&self) -> Result<()> {
        self.guarded(|| self.sealed_segments().try_for_each(|(it, _)| it.build_trees(&self.family)))
    }

    /// Checks the queries and hands them out in even chunks of at most `longest`, as many to each
    /// thread. No answer depends on which queries share a chunk.
    fn in_chunks<T: Send>(
        &self,
        queries: &Vectors,
        longest: usize,
        run: impl Fn(Range<usize>, &[PreparedQuery]) -> T + Sync,
    ) -> Result<Vec<T>> {
        self.family.settings().check_vectors(queries)?;
        let count = queries.len();
        let chunks =
            count.div_ceil(longest).next_multiple_of(rayon::current_num_threads()).min(count);
        // Whole strips of a panel, so that the exact scan multiplies no padding.
        let even = count.div_ceil(chunks.max(1)).max(1);
        let len = if even > 2 * PANEL_WIDTH {
            even.next_multiple_of(PANEL_WIDTH).min(longest)
        } else {
            even
        };
        let run_chunk = |chunk: usize| {
            let rows = chunk * len..count.min((chunk + 1) * len);
            let targets: Vec<PreparedQuery> =
                rows.clone().map(|row| self.target(queries, row)).collect();
            run(rows, &targets)
        };
        Ok((0..count.div_ceil(len)).into_par_iter().with_max_len(1).map(run_chunk).collect())
    }

    fn target(&self, queries: &Vectors, row: usize) -> PreparedQuery {
        let mut values = vec![0.0; queries.dim()];
        queries.dtype().decode(queries.row(row), &mut values);
        PreparedQuery::new(self.family.settings().metric, values)
    }
}
