//! The `paper` strategy: Algorithms 1 and 2 of DB-LSH, and their (c,k) form.
//!
//! Where the paper is silent: a row in several windows is verified and counted once; the search
//! also ends when no row is left; a window's leaves are read nearest first; and the first radius is
//! one whose windows are empty, since r = 1 presumes a scale. Under cosine, radii and ratios apply
//! to the Euclidean distance between unit vectors.
//!
//! The queries of a chunk take their windows in step. A window's distances are computed together,
//! and then handed to the algorithm one by one; those after its stop are dropped unseen.

use dblsh_common::{Neighbour, Result, Vectors, limits};

use super::nearest::Nearest;
use super::projected::{Ask, Content, Projected, Space};
use super::sweep::{Wanted, sweep};
use super::{Plan, Work};
use crate::kernels::PreparedQuery;
use crate::segment::Segment;
use crate::{ShardIndex, theory};

/// Scratch memory for one thread's chunk of queries.
const CHUNK_BYTES: usize = 64 << 20;
/// The least first radius, in a segment's frame. Projections resolve nothing finer.
const LEAST_RADIUS: f64 = 1e-8;

/// The settings of the paper's queries.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PaperPlan {
    /// The approximation ratio c.
    pub ratio: f64,
    /// w0: at radius r, a window is `width * r` wide.
    pub width: f64,
    /// The rows that a query verifies at most: this shard's share of 2tL+k. At least k are.
    pub budget: usize,
}

impl PaperPlan {
    /// A plan with the paper's width, 4c².
    pub fn new(ratio: f64, budget: usize) -> Self {
        Self { ratio, width: theory::default_width(ratio), budget }
    }

    pub(super) fn checked(&self) -> Result<&Self> {
        limits::check("c", self.ratio, 1.01..=100.0)?;
        limits::check("the window width", self.width, 1e-3..=1e6).map(|()| self)
    }
}

impl ShardIndex {
    /// Algorithm 1, the (r,c)-NN query, for each query: the first row found within `c * radius`, or
    /// the nearest verified when the budget ends, or nothing when the windows hold no such row.
    pub fn near_neighbour(
        &self,
        queries: &Vectors,
        radius: f64,
        plan: &PaperPlan,
    ) -> Result<Vec<Option<Neighbour>>> {
        let answers = self.search(queries, 1, &Plan::Near { plan: *plan, radius })?;
        Ok(answers.neighbours.into_iter().map(|mut neighbours| neighbours.pop()).collect())
    }

    /// Algorithm 2, the c-ANN query, for each query: nothing only if the shard is empty.
    /// [`Plan::Paper`] is its (c,k) form.
    pub fn approximate_nearest(
        &self,
        queries: &Vectors,
        plan: &PaperPlan,
    ) -> Result<Vec<Option<Neighbour>>> {
        let answers = self.search(queries, 1, &Plan::Paper(*plan))?;
        Ok(answers.neighbours.into_iter().map(|mut neighbours| neighbours.pop()).collect())
    }
}

/// Queries that share a pass over the trees and rows: as many as memory allows and the cache rewards.
pub(super) fn chunk_len(shard: &ShardIndex, plan: &PaperPlan) -> usize {
    let rows: usize = shard.segments.iter().map(|segment| segment.ids().len()).sum();
    let settings = shard.family.settings();
    let hashes = 16 * settings.projections * settings.trees * shard.segments.len();
    // A window seldom holds more than a third of the budget.
    (CHUNK_BYTES / (rows / 2 + 16 * plan.budget.min(rows) + hashes + 1)).clamp(1, 512)
}

/// Algorithm 2 for each query or, given a `radius`, Algorithm 1.
pub(super) fn search(
    shard: &ShardIndex,
    plan: &PaperPlan,
    radius: Option<f64>,
    targets: &[PreparedQuery],
    nearest: &mut [Nearest],
) -> Work {
    let segments: Vec<&Segment> =
        shard.segments.iter().filter(|segment| segment.live_rows() > 0).collect();
    let search = Search { shard, plan, segments: &segments };
    let mut queries: Vec<Query<'_>> = targets
        .iter()
        .zip(nearest)
        .map(|(target, nearest)| search.query(target, nearest))
        .collect();
    if let Some(radius) = radius {
        let radius = shard.family.settings().metric.squared(radius).sqrt();
        queries.iter_mut().for_each(|query| query.radius = radius);
        let unanswered = search.round(queries.iter_mut().collect());
        unanswered.into_iter().for_each(|query| *query.nearest = Nearest::new(1));
    } else {
        search.find_first_radii(queries.iter_mut().collect());
        let mut going: Vec<&mut Query<'_>> = queries.iter_mut().collect();
        // Trees that have become unreadable would never give the remaining rows.
        while !going.is_empty() && shard.check_readable().is_ok() {
            going = search.round(going);
            going.retain(|query| query.work.verified < shard.len() as u64);
            going.iter_mut().for_each(|query| query.radius *= plan.ratio);
        }
    }
    let mut work = Work::default();
    queries.iter().for_each(|query| work += query.work);
    work
}

struct Query<'a> {
    target: &'a PreparedQuery,
    nearest: &'a mut Nearest,
    projected: Vec<Projected>,
    radius: f64,
    work: Work,
}

struct Search<'a> {
    shard: &'a ShardIndex,
    plan: &'a PaperPlan,
    segments: &'a [&'a Segment],
}

impl Search<'_> {
    fn query<'q>(&self, target: &'q PreparedQuery, nearest: &'q mut Nearest) -> Query<'q> {
        let projected = self.project(target);
        Query { target, nearest, projected, radius: 0.0, work: Work::default() }
    }

    /// A query in each segment, with no row seen yet.
    fn project(&self, target: &PreparedQuery) -> Vec<Projected> {
        let project = |segment: &&Segment| Projected::new(&self.shard.family, segment, target);
        self.segments.iter().map(project).collect()
    }

    /// Gives each query the radius after one whose windows are all empty, so that starting from any
    /// smaller one would change nothing; or the least radius, if it is a stored row.
    fn find_first_radii(&self, mut unsettled: Vec<&mut Query<'_>>) {
        let scales = self.segments.iter().map(|segment| f64::from(segment.frame().scale()));
        let unit = scales.reduce(f64::max).map_or(1.0, f64::recip);
        // The first try is at a width of up to half a row's usual distance from the centre.
        let rounds_in = |factor: f64| factor.log(self.plan.ratio).floor() as i32;
        let mut radius = unit / self.plan.width / 8.0 * self.plan.ratio.powi(rounds_in(4.0));
        while !unsettled.is_empty() {
            unsettled.iter_mut().for_each(|query| query.radius = radius);
            if radius <= LEAST_RADIUS * unit {
                return;
            }
            let mut empty = std::mem::take(&mut unsettled);
            for tree in 0..self.trees() {
                let contents = self.contents(tree, &mut empty, |_| 1);
                for (query, content) in std::mem::take(&mut empty).into_iter().zip(contents) {
                    query.work.scanned += content.scanned;
                    if content.rows.is_empty() {
                        empty.push(query);
                    } else {
                        query.projected = self.project(query.target);
                        unsettled.push(query);
                    }
                }
            }
            empty.into_iter().for_each(|query| query.radius *= self.plan.ratio);
            radius /= self.plan.ratio.powi(rounds_in(8.0).max(1));
        }
    }

    /// One (r,c)-NN query for each. Returns those for which neither stopping rule holds.
    fn round<'a, 'q>(&self, mut going: Vec<&'a mut Query<'q>>) -> Vec<&'a mut Query<'q>> {
        // The rows of earlier rounds lie in this round's windows too.
        going.retain(|query| !self.is_done(query));
        for tree in 0..self.trees() {
            let contents = self.contents(tree, &mut going, |query| self.budget_left(query));
            let wanted = going.iter().zip(&contents).map(|(query, content)| Wanted {
                target: query.target,
                rows: &content.rows,
                bound: query.nearest.bound(),
            });
            let near = sweep(&self.shard.family, self.segments, &wanted.collect::<Vec<_>>());
            for ((query, content), near) in going.iter_mut().zip(&contents).zip(near) {
                self.verify(query, content, &near);
            }
            going.retain(|query| !self.is_done(query));
        }
        going
    }

    /// Verifies a window's rows in turn, until a stopping rule holds. All but the `near` ones would
    /// change nothing, and are only counted.
    fn verify(&self, query: &mut Query<'_>, content: &Content, near: &[(u32, f64)]) {
        let last = near.iter().find(|&&(index, squared)| {
            let row = content.rows[index as usize];
            if squared <= query.nearest.bound() {
                let labels = self.segments[row.segment as usize].labels();
                query.nearest.offer(squared, labels.get(row.position as usize));
            }
            self.is_done(query)
        });
        let verified = last.map_or(content.rows.len() as u64, |last| u64::from(last.0) + 1);
        query.work += Work { verified, scanned: content.scanned };
    }

    fn is_done(&self, query: &Query<'_>) -> bool {
        let near_enough = (self.plan.ratio * query.radius).powi(2);
        (query.nearest.len() == query.nearest.k() && query.nearest.bound() <= near_enough)
            || self.budget_left(query) == 0
    }

    fn budget_left(&self, query: &Query<'_>) -> usize {
        self.plan.budget.max(query.nearest.k()) - query.work.verified as usize
    }

    fn trees(&self) -> usize {
        self.shard.family.settings().trees
    }

    fn contents(
        &self,
        tree: usize,
        queries: &mut [&mut Query<'_>],
        most: impl Fn(&Query<'_>) -> usize,
    ) -> Vec<Content> {
        let asks = queries.iter_mut().map(|query| Ask {
            most: most(query),
            half_width: self.plan.width * query.radius / 2.0,
            projected: &mut query.projected,
        });
        let space = Space { family: &self.shard.family, segments: self.segments, tree };
        space.contents(&mut asks.collect::<Vec<_>>())
    }
}
