//! Screening a segment's rows for many queries with a matrix product.
//!
//! The product gives a lower bound on each distance, rounding allowed for. Only the rows whose
//! bound could place them among the k nearest are measured directly, so the product's rounding
//! never reaches an answer.

use super::multiplier::Multiplier;
use super::nearest::Nearest;
use crate::frame::Frame;
use crate::kernels::{FRAME_LIMIT, Kernel, PreparedQuery, prefetch};
use crate::segment::Segment;

/// Rows converted and multiplied at a time.
const BLOCK: usize = 48;

/// Measuring each row as it passes would mostly measure rows that nearer ones displace later. So
/// a first pass only keeps the rows with the lowest bounds. If measuring those does not rule out all
/// the others, as happens among many ties, a second pass measures as it goes.
pub(super) fn screen(
    kernel: Kernel,
    segment: &Segment,
    targets: &[PreparedQuery],
    nearest: &mut [Nearest],
) {
    let (rows, labels) = (segment.rows(), segment.labels());
    let first = Screen::new(kernel, segment, targets.iter());
    let mut limits = first.limits(nearest.iter());
    let mut shortlists: Vec<Shortlist> = nearest.iter().map(|it| Shortlist::new(it.k())).collect();
    first.pass(&mut limits, |query, position, score| shortlists[query].add(score, position));

    let (mut unproven, mut squares) = (Vec::new(), Vec::new());
    for (query, mut shortlist) in shortlists.into_iter().enumerate() {
        shortlist.trim();
        let positions: Vec<u32> = shortlist.rows.iter().map(|row| row.1).collect();
        squares.clear();
        kernel.measure(&rows, &positions, &targets[query], &mut squares);
        let mut found = nearest[query].clone();
        found.offer_all(&squares, &positions, labels);
        if shortlist.limit.is_none_or(|limit| first.limit(query, &found) > limit) {
            nearest[query] = found;
        } else {
            unproven.push(query);
        }
    }
    if unproven.is_empty() {
        return;
    }
    let second = Screen::new(kernel, segment, unproven.iter().map(|&query| &targets[query]));
    let mut limits = second.limits(unproven.iter().map(|&query| &nearest[query]));
    second.pass(&mut limits, |index, position, _| {
        let query = unproven[index];
        squares.clear();
        kernel.measure(&rows, &[position], &targets[query], &mut squares);
        nearest[query].offer(squares[0], labels.get(position as usize));
        Some(second.limit(index, &nearest[query]))
    });
}

/// The rows with a query's highest scores.
struct Shortlist {
    rows: Vec<(f32, u32)>,
    keep: usize,
    /// No row with a score above this has been dropped.
    limit: Option<f32>,
}

impl Shortlist {
    fn new(k: usize) -> Self {
        Self { rows: Vec::new(), keep: k + k / 4 + 8, limit: None }
    }

    /// Returns the limit whenever it has risen.
    fn add(&mut self, score: f32, position: u32) -> Option<f32> {
        self.rows.push((score, position));
        (self.rows.len() >= 2 * self.keep).then(|| self.trim()).flatten()
    }

    fn trim(&mut self) -> Option<f32> {
        if self.rows.len() > self.keep {
            let best_dropped = self
                .rows
                .select_nth_unstable_by(self.keep, |left, right| right.0.total_cmp(&left.0))
                .1;
            self.limit = Some(self.limit.map_or(best_dropped.0, |limit| limit.max(best_dropped.0)));
            self.rows.truncate(self.keep);
        }
        self.limit
    }
}

/// Some queries, ready to be multiplied with a segment's rows.
struct Screen<'a> {
    kernel: Kernel,
    segment: &'a Segment,
    /// The relative error of a sum, however it was rounded.
    slack: f32,
    bars: Vec<Bar>,
    multiplier: Multiplier,
}

impl<'a> Screen<'a> {
    fn new<'t>(
        kernel: Kernel,
        segment: &'a Segment,
        targets: impl ExactSizeIterator<Item = &'t PreparedQuery>,
    ) -> Self {
        let dim = segment.rows().dim;
        let (slack, mut placed) =
            ((dim + 16) as f32 * 2.0 * f32::EPSILON, vec![0.0; targets.len() * dim]);
        let bar = |(target, out): (&PreparedQuery, &mut [f32])| {
            Bar::new(kernel, segment.frame(), slack, target, out)
        };
        let bars = targets.zip(placed.chunks_exact_mut(dim)).map(bar).collect();
        Self { kernel, segment, slack, bars, multiplier: Multiplier::new(kernel, segment, &placed) }
    }

    /// The least score of a row that could be of use to a query.
    fn limit(&self, query: usize, nearest: &Nearest) -> f32 {
        self.bars[query].limit(self.segment.frame(), self.slack, nearest)
    }

    fn limits<'n>(&self, nearest: impl Iterator<Item = &'n Nearest>) -> Vec<f32> {
        nearest.enumerate().map(|(query, nearest)| self.limit(query, nearest)).collect()
    }

    /// Reports each query, position and score that reaches the query's limit, which `passed` may raise.
    fn pass(&self, limits: &mut Vec<f32>, mut passed: impl FnMut(usize, u32, f32) -> Option<f32>) {
        let Self { kernel, segment, multiplier, .. } = self;
        let (rows, how) = (segment.rows(), segment.frame().map());
        let (width, mut scratch) = (multiplier.width(), Vec::new());
        limits.resize(width, f32::INFINITY);
        let (mut placed, mut products) = (vec![0.0; BLOCK * rows.dim], vec![0.0; BLOCK * width]);
        let mut live =
            scattered(rows.len().div_ceil(64)).flat_map(|word| segment.live_in_word(word));
        let (mut block, mut queries, mut next) =
            (Vec::new(), Vec::new(), Vec::from_iter(live.by_ref().take(BLOCK)));
        while !next.is_empty() {
            block.clear();
            for (position, out) in next.drain(..).zip(placed.chunks_exact_mut(rows.dim)) {
                let square = kernel.place(&rows, position, &how, out);
                block.push((position as u32, self.bars[0].shift(self.slack, square)));
            }
            next.extend(live.by_ref().take(BLOCK));
            multiplier.multiply(&placed[..block.len() * rows.dim], &mut scratch, &mut products);
            let block = block.iter().zip(products.chunks_exact(width));
            for (index, (&(position, shift), products)) in block.enumerate() {
                next.get(index).into_iter().for_each(|&later| prefetch(rows.row(later)));
                queries.clear();
                kernel.find_exceeding(products, limits, shift, &mut queries);
                for query in queries.iter().map(|&query| query as usize) {
                    if let Some(limit) = passed(query, position, products[query] - shift) {
                        limits[query] = limits[query].max(limit);
                    }
                }
            }
        }
    }
}

/// Turns what a query has found so far into the least score that a row needs: its product,
/// less its shift.
enum Bar {
    /// In the frame, |x - q|^2 >= (1 - slack) (|x|^2 + |q|^2) - 2 x.q.
    Distance { square: f32 },
    /// x.q is the product in the frame, plus that with the frame's centre.
    Product { central: f64, unit: f64 },
}

impl Bar {
    /// Also writes the vector that rows are multiplied by.
    fn new(
        kernel: Kernel,
        frame: &Frame,
        slack: f32,
        target: &PreparedQuery,
        out: &mut [f32],
    ) -> Self {
        let Some(dot) = &target.dot else {
            return Self::Distance { square: frame.place_query(kernel, &target.values, out) };
        };
        out.copy_from_slice(&target.values);
        let products = out
            .iter()
            .zip(frame.centre())
            .map(|(&value, &centre)| f64::from(value) * f64::from(centre));
        let central = products.map(|product| product + f64::from(slack) * product.abs()).sum();
        Self::Product { central, unit: dot.unit }
    }

    fn limit(&self, frame: &Frame, slack: f32, nearest: &Nearest) -> f32 {
        let scale = f64::from(frame.scale());
        match *self {
            Self::Distance { square } => {
                ((1.0 - slack) * square - (nearest.bound() * scale * scale) as f32 - 1e-30) / 2.0
            }
            Self::Product { central, unit } => {
                (((-nearest.bound() / unit - central - 1e-40) * scale) as f32).next_down()
            }
        }
    }

    /// The shift of a row with this squared length in the frame.
    fn shift(&self, slack: f32, square: f32) -> f32 {
        match self {
            Self::Distance { .. } => (1.0 - slack) * square / 2.0,
            // The row was cut off at the frame's limit, so its product tells nothing.
            Self::Product { .. } if square >= FRAME_LIMIT * FRAME_LIMIT / 2.0 => f32::MIN,
            // A query is shorter than 2.
            Self::Product { .. } => -2.0 * slack * square.sqrt() - 1e-20,
        }
    }
}

/// The numbers below `count`, bits reversed. Rows lie leaf by leaf, so a scan in their own order
/// would close in on a query slowly, and measure many rows on the way.
fn scattered(count: usize) -> impl Iterator<Item = usize> {
    let span = count.next_power_of_two().max(2);
    (0..span)
        .map(move |index| index.reverse_bits() >> (span.leading_zeros() + 1))
        .filter(move |&index| index < count)
}
