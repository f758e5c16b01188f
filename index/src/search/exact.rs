//! The `exact` strategy: a blocked scan of every row.

use super::Work;
use super::nearest::Nearest;
use super::screen::screen;
use crate::ShardIndex;
use crate::kernels::{Kernel, PANEL_WIDTH, PreparedQuery};
use crate::segment::Segment;

/// With fewer queries than this, measuring every row directly is cheaper than the product.
pub(super) const FEW_QUERIES: usize = 6;

/// Queries that share a pass over the rows: as many as keep their panel within a megabyte.
pub(super) fn chunk_len(dim: usize) -> usize {
    (256 * 1024 / dim).clamp(64, 512) / PANEL_WIDTH * PANEL_WIDTH
}

pub(super) fn search<'a>(
    shard: &ShardIndex,
    segments: impl Iterator<Item = &'a Segment>,
    targets: &[PreparedQuery],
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

fn measure_all(
    kernel: Kernel,
    segment: &Segment,
    targets: &[PreparedQuery],
    nearest: &mut [Nearest],
) {
    let (rows, labels) = (segment.rows(), segment.labels());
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
                nearest.offer(squared, labels.get(position as usize));
            }
        }
    }
}
