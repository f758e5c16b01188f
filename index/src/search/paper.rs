//! The `paper` strategy: Algorithms 1 and 2 of DB-LSH, and their (c,k) form.
//!
//! Where the paper is silent: a row in several windows is verified and counted once; the search
//! also ends when no row is left; a window's leaves are read nearest first; and the first radius is
//! one whose windows are empty, since r = 1 presumes a scale. Under cosine, radii and ratios apply
//! to the Euclidean distance between unit vectors.

use std::ops::ControlFlow;

use dblsh_common::{Error, Neighbour, Result, Vectors, limits};

use super::nearest::Nearest;
use super::projected::{Found, Projected};
use super::{Plan, Work};
use crate::kernels::Target;
use crate::segment::Segment;
use crate::{ShardIndex, theory};

/// Rows gathered before they are measured, so that memory can fetch them side by side.
const VERIFIED_TOGETHER: usize = 32;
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
        plan.checked()?;
        if !(radius.is_finite() && radius >= 0.0) {
            return Err(Error::invalid(format!(
                "the radius must be finite and not negative, not {radius}"
            )));
        }
        let metric = self.family.settings().metric;
        let answer = |target: &Target| {
            let mut nearest = Nearest::new(1);
            let flow =
                Query::new(self, plan, target, &mut nearest).round(metric.squared(radius).sqrt());
            nearest.finish(metric).pop().filter(|_| flow.is_break())
        };
        let chunks = self
            .in_chunks(queries, 8, |_, targets| targets.iter().map(answer).collect::<Vec<_>>())?;
        Ok(chunks.concat())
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

pub(super) fn search(
    shard: &ShardIndex,
    plan: &PaperPlan,
    targets: &[Target],
    nearest: &mut [Nearest],
) -> Work {
    let mut work = Work::default();
    for (target, nearest) in targets.iter().zip(nearest) {
        let mut query = Query::new(shard, plan, target, nearest);
        let mut radius = query.first_radius();
        while query.work.verified < shard.len() as u64 && query.round(radius).is_continue() {
            radius *= plan.ratio;
        }
        work += query.work;
    }
    work
}

struct Query<'a> {
    shard: &'a ShardIndex,
    plan: &'a PaperPlan,
    target: &'a Target,
    nearest: &'a mut Nearest,
    segments: Vec<Projected<'a>>,
    work: Work,
}

impl<'a> Query<'a> {
    fn new(
        shard: &'a ShardIndex,
        plan: &'a PaperPlan,
        target: &'a Target,
        nearest: &'a mut Nearest,
    ) -> Self {
        let project = |segment: &'a Segment| Projected::new(&shard.family, segment, target);
        let segments =
            shard.segments.iter().filter(|segment| segment.live_rows() > 0).map(project).collect();
        Self { shard, plan, target, nearest, segments, work: Work::default() }
    }

    /// A radius whose windows are all empty, so that starting from any smaller one would change
    /// nothing; or the least radius, for a query that is a stored row.
    fn first_radius(&mut self) -> f64 {
        let scales =
            self.segments.iter().map(|projected| f64::from(projected.segment.frame().scale()));
        let unit = scales.reduce(f64::max).map_or(1.0, f64::recip);
        let mut radius = unit / self.plan.width / 8.0;
        while radius > LEAST_RADIUS * unit
            && self.walk(radius, |_, _, _| ControlFlow::Break(())).is_break()
        {
            radius /= 8.0;
        }
        radius
    }

    /// One (r,c)-NN query. Breaks when either stopping rule holds.
    fn round(&mut self, radius: f64) -> ControlFlow<()> {
        let near_enough = (self.plan.ratio * radius).powi(2);
        let budget = self.plan.budget.max(self.nearest.k()) as u64;
        let done = move |query: &Self| {
            let found =
                query.nearest.len() == query.nearest.k() && query.nearest.bound() <= near_enough;
            if found || query.work.verified >= budget {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        // The rows of earlier rounds lie in this round's windows too.
        done(self)?;
        let mut squares = Vec::new();
        self.walk(radius, |query, index, positions| {
            let segment = query.segments[index].segment;
            let positions =
                &positions[..positions.len().min((budget - query.work.verified) as usize)];
            squares.clear();
            query.shard.family.kernel().measure(
                &segment.rows(),
                positions,
                query.target,
                &mut squares,
            );
            for (&squared, &position) in squares.iter().zip(positions) {
                query.segments[index].verified.insert(position as usize);
                query.work.verified += 1;
                if squared <= query.nearest.bound() {
                    query.nearest.offer(squared, segment.ids()[position as usize]);
                }
                done(query)?;
            }
            ControlFlow::Continue(())
        })
    }

    /// Hands `visit` the live, unverified rows of each tree's window in turn, a few at a time.
    fn walk(
        &mut self,
        radius: f64,
        mut visit: impl FnMut(&mut Self, usize, &[u32]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let family = &*self.shard.family;
        let (mut leaves, mut found) = (Vec::new(), Found::default());
        for tree in 0..family.settings().trees {
            let half_width = self.plan.width * radius / 2.0;
            leaves.clear();
            for (index, projected) in self.segments.iter().enumerate() {
                leaves.extend(
                    projected
                        .leaves_in(tree, half_width)
                        .map(|(distance, leaf)| (distance, index, leaf)),
                );
            }
            // Distances are not negative, and so order as their bits do.
            leaves
                .sort_unstable_by_key(|&(distance, index, leaf)| (distance.to_bits(), index, leaf));
            for (at, &(_, index, leaf)) in leaves.iter().enumerate() {
                let next = leaves.get(at + 1);
                next.iter()
                    .for_each(|&&(_, index, leaf)| self.segments[index].prefetch(tree, leaf));
                let projected = &self.segments[index];
                self.work.scanned += projected.collect(family, tree, leaf, half_width, &mut found);
                if found.len() >= VERIFIED_TOGETHER || next.is_none_or(|next| next.1 != index) {
                    let positions = projected.resolve(family, tree, half_width, &mut found);
                    if !positions.is_empty() {
                        visit(self, index, &positions)?;
                    }
                }
            }
        }
        ControlFlow::Continue(())
    }
}
