//! The `exact` strategy: a blocked scan of every row.
//!
//! A matrix product gives a lower bound on each distance, rounding allowed for. Only the rows whose
//! bound could place them among the k nearest are measured directly, so the product's rounding
//! never reaches an answer.

use super::Work;
use super::nearest::Nearest;
use crate::ShardIndex;
use crate::frame::Frame;
use crate::kernels::{FRAME_LIMIT, Kernel, PANEL_WIDTH, Panel, Target, prefetch};
use crate::segment::Segment;

/// Rows converted and multiplied at a time.
const BLOCK: usize = 48;
/// With fewer queries than this, measuring every row directly is cheaper than the product.
pub(super) const FEW_QUERIES: usize = 6;

/// Queries that share a pass over the rows: as many as keep their panel in a core's own cache.
pub(super) fn chunk_len(dim: usize) -> usize {
    (128 * 1024 / dim).clamp(64, 512) / PANEL_WIDTH * PANEL_WIDTH
}

pub(super) fn search<'a>(
    shard: &ShardIndex,
    segments: impl Iterator<Item = &'a Segment>,
    targets: &[Target],
    nearest: &mut [Nearest],
) -> Work {
    let kernel = shard.family.kernel();
    let mut rows = 0;
    for segment in segments.filter(|segment| segment.live_rows() > 0) {
        if targets.len() < FEW_QUERIES {
            measure_all(kernel, segment, targets, nearest);
        } else {
            screen(kernel, segment, targets, nearest);
        }
        rows += (segment.live_rows() * targets.len()) as u64;
    }
    Work { verified: rows, scanned: rows }
}

fn measure_all(kernel: Kernel, segment: &Segment, targets: &[Target], nearest: &mut [Nearest]) {
    let (rows, ids) = (segment.rows(), segment.ids());
    let mut live = segment.live_positions().map(|position| position as u32).peekable();
    let (mut which, mut squares) = (Vec::new(), Vec::new());
    while live.peek().is_some() {
        which.clear();
        which.extend(live.by_ref().take(256));
        for (target, nearest) in targets.iter().zip(&mut *nearest) {
            squares.clear();
            kernel.measure(&rows, &which, target, &mut squares);
            let bound = nearest.bound();
            for (&squared, &position) in
                squares.iter().zip(&which).filter(|(squared, _)| **squared <= bound)
            {
                nearest.offer(squared, ids[position as usize]);
            }
        }
    }
}

/// Turns what a query has found so far into the least product that a row needs to be measured.
enum Bar {
    /// In the frame, |x - q|^2 >= (1 - slack) (|x|^2 + |q|^2) - 2 x.q.
    Distance { square: f32 },
    /// x.q is the product in the frame, plus that with the frame's centre.
    Product { central: f64, unit: f64 },
}

impl Bar {
    /// Also writes the vector that rows are multiplied by.
    fn new(kernel: Kernel, frame: &Frame, slack: f32, target: &Target, out: &mut [f32]) -> Self {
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

    /// What a row of this squared length in the frame adds to every limit.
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

fn screen(kernel: Kernel, segment: &Segment, targets: &[Target], nearest: &mut [Nearest]) {
    let (rows, ids, frame) = (segment.rows(), segment.ids(), segment.frame());
    let dim = rows.dim;
    // The relative error of a sum, however it was rounded.
    let slack = (dim + 16) as f32 * 2.0 * f32::EPSILON;

    let mut placed = vec![0.0; targets.len().max(BLOCK) * dim];
    let bar = |(target, out): (&Target, &mut [f32])| Bar::new(kernel, frame, slack, target, out);
    let bars: Vec<Bar> = targets.iter().zip(placed.chunks_exact_mut(dim)).map(bar).collect();
    let values = Panel::pack(dim, &placed[..targets.len() * dim]);
    let panel = Panel { dim, values: &values };
    let mut limits: Vec<f32> =
        bars.iter().zip(&*nearest).map(|(bar, nearest)| bar.limit(frame, slack, nearest)).collect();
    limits.resize(panel.width(), f32::INFINITY);

    let mut products = vec![0.0; BLOCK * panel.width()];
    let (mut passed, mut squared) = (Vec::new(), Vec::new());
    let mut live = scattered(ids.len().div_ceil(64)).flat_map(|word| segment.live_in_word(word));
    let (mut block, mut next) = (Vec::new(), live.by_ref().take(BLOCK).collect::<Vec<_>>());
    while !next.is_empty() {
        block.clear();
        for (position, out) in next.drain(..).zip(placed.chunks_exact_mut(dim)) {
            block.push((position, kernel.place(&rows, position, &frame.placement(), out)));
        }
        next.extend(live.by_ref().take(BLOCK));
        kernel.multiply(&placed[..block.len() * dim], &panel, &mut products);
        for (index, (&(position, square), products)) in
            block.iter().zip(products.chunks_exact(panel.width())).enumerate()
        {
            next.get(index).into_iter().for_each(|&later| prefetch(rows.row(later)));
            passed.clear();
            kernel.find_exceeding(products, &limits, bars[0].shift(slack, square), &mut passed);
            for query in passed.iter().map(|&query| query as usize) {
                squared.clear();
                kernel.measure(&rows, &[position as u32], &targets[query], &mut squared);
                nearest[query].offer(squared[0], ids[position]);
                limits[query] = bars[query].limit(frame, slack, &nearest[query]);
            }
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
