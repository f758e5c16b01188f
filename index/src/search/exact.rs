//! The `exact` strategy: a blocked scan of every row.
//!
//! A matrix product gives a lower bound on each distance, rounding allowed for. Only the rows whose
//! bound could place them among the k nearest are measured directly, so the product's rounding
//! never reaches an answer.

use super::Work;
use super::nearest::Nearest;
use crate::ShardIndex;
use crate::kernels::{Kernel, PANEL_WIDTH, Panel, Target};
use crate::segment::Segment;

/// Rows converted and multiplied at a time.
const BLOCK: usize = 48;
/// With fewer queries than this, measuring every row directly is cheaper than the product.
const FEW_QUERIES: usize = 6;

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

fn screen(kernel: Kernel, segment: &Segment, targets: &[Target], nearest: &mut [Nearest]) {
    let (rows, ids, frame) = (segment.rows(), segment.ids(), segment.frame());
    let dim = rows.dim;
    // In the frame, |x - q|^2 >= kept * (|x|^2 + |q|^2) - 2 x.q, however the sums were rounded.
    let kept = 1.0 - (dim + 16) as f32 * 2.0 * f32::EPSILON;
    let limit = |square: f32, nearest: &Nearest| {
        let bound = (nearest.bound() * f64::from(frame.scale()).powi(2)) as f32;
        (kept * square - bound - 1e-30) / 2.0
    };

    let mut placed = vec![0.0; targets.len().max(BLOCK) * dim];
    let place =
        |(target, out): (&Target, &mut [f32])| frame.place_query(kernel, &target.values, out);
    let query_squares: Vec<f32> =
        targets.iter().zip(placed.chunks_exact_mut(dim)).map(place).collect();
    let values = Panel::pack(dim, &placed[..targets.len() * dim]);
    let panel = Panel { dim, values: &values };
    let mut limits: Vec<f32> = query_squares
        .iter()
        .zip(&*nearest)
        .map(|(&square, nearest)| limit(square, nearest))
        .collect();
    limits.resize(panel.width(), f32::INFINITY);

    let mut products = vec![0.0; BLOCK * panel.width()];
    let (mut block, mut passed, mut squared) = (Vec::new(), Vec::new(), Vec::new());
    for first in scattered(ids.len().div_ceil(BLOCK)).map(|block| block * BLOCK) {
        block.clear();
        let live = (first..ids.len().min(first + BLOCK))
            .filter(|&position| !segment.deleted.contains(position));
        for (position, out) in live.zip(placed.chunks_exact_mut(dim)) {
            block.push((position, kernel.place(&rows, position, &frame.placement(), out)));
        }
        kernel.multiply(&placed[..block.len() * dim], &panel, &mut products);
        for (&(position, square), products) in
            block.iter().zip(products.chunks_exact(panel.width()))
        {
            passed.clear();
            kernel.find_exceeding(products, &limits, kept * square / 2.0, &mut passed);
            for query in passed.iter().map(|&query| query as usize) {
                squared.clear();
                kernel.measure(&rows, &[position as u32], &targets[query], &mut squared);
                nearest[query].offer(squared[0], ids[position]);
                limits[query] = limit(query_squares[query], &nearest[query]);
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
