//! Putting k-means cells that lie together side by side: into regions, or into an order of queries.

use dblsh_common::{Metric, Result, Vectors};
use rayon::prelude::*;

use super::{Centres, Placed};
use crate::frame::Frame;
use crate::kernels::{Kernel, Packed};

const QUERIES_PER_CELL: usize = 256;
const MOST_CELLS: usize = 512;
const SAMPLE_PER_CELL: usize = 32;
const ITERATIONS: usize = 5;

/// Whatever lies around one centre.
pub(crate) struct Cell<T> {
    pub(crate) centre: Vec<f32>,
    pub(crate) size: f64,
    pub(crate) contents: T,
}

/// The row numbers of `queries`, so ordered that those which lie together follow each other. Batches
/// that are cut from this order each need a small part of a collection.
pub fn order_by_region(queries: &Vectors, metric: Metric) -> Result<Vec<usize>> {
    let count = (queries.len() / QUERIES_PER_CELL).min(MOST_CELLS);
    if count < 2 {
        return Ok((0..queries.len()).collect());
    }
    let weights = crate::segment::weights(metric, queries);
    let (rows, all) = (Packed::of(queries, &weights), Vec::from_iter(0..queries.len() as u32));
    let frame = Frame::fit(&rows);
    let placed = Placed { kernel: Kernel::detect()?, rows, frame: &frame };
    let sample = Vec::from_iter(all.iter().copied().step_by(all.len() / (count * SAMPLE_PER_CELL)));
    let (centres, _) = Centres::fit(&placed, &sample, frame.origin(), count, ITERATIONS);
    let labels: Vec<u32> =
        all.par_chunks(512).flat_map_iter(|rows| centres.assign(&placed, rows)).collect();
    let empty = |index| Cell { centre: centres.get(index), size: 1.0, contents: Vec::new() };
    let mut cells: Vec<Cell<Vec<usize>>> = (0..centres.len()).map(empty).collect();
    labels.iter().enumerate().for_each(|(row, &label)| cells[label as usize].contents.push(row));
    Ok(bisect(cells, count).into_iter().flatten().flatten().collect())
}

/// Cuts cells into `parts` of about equal size, each time across their widest direction.
pub(crate) fn bisect<T>(mut cells: Vec<Cell<T>>, parts: usize) -> Vec<Vec<T>> {
    if parts < 2 || cells.len() < 2 {
        return vec![cells.into_iter().map(|cell| cell.contents).collect()];
    }
    let direction = widest_direction(&cells);
    let along = |cell: &Cell<T>| {
        cell.centre
            .iter()
            .zip(&direction)
            .map(|(&value, step)| f64::from(value) * step)
            .sum::<f64>()
    };
    cells.sort_by(|left, right| along(left).total_cmp(&along(right)));
    let mut wanted =
        cells.iter().map(|cell| cell.size).sum::<f64>() * (parts / 2) as f64 / parts as f64;
    let lower = cells.iter().take_while(|cell| {
        wanted -= cell.size;
        wanted + cell.size / 2.0 > 0.0
    });
    let upper = cells.split_off(lower.count().clamp(1, cells.len() - 1));
    let mut all = bisect(cells, parts / 2);
    all.extend(bisect(upper, parts - parts / 2));
    all
}

/// The first principal component of the cells' centres, by power iteration. It points towards the
/// last cell, so that each cut keeps the sense of the one before.
fn widest_direction<T>(cells: &[Cell<T>]) -> Vec<f64> {
    let mean = |axis: usize| {
        cells.iter().map(|cell| f64::from(cell.centre[axis])).sum::<f64>() / cells.len() as f64
    };
    let mean: Vec<f64> = (0..cells[0].centre.len()).map(mean).collect();
    let offset = |cell: &Cell<T>| {
        cell.centre.iter().zip(&mean).map(|(&value, mean)| f64::from(value) - mean).collect()
    };
    let offsets: Vec<Vec<f64>> = cells.iter().map(offset).collect();
    let product = |left: &[f64], right: &[f64]| {
        left.iter().zip(right).map(|(left, right)| left * right).sum::<f64>()
    };
    (0..12).fold(offsets[offsets.len() - 1].clone(), |direction, _| {
        let (mut next, length) =
            (vec![0.0; mean.len()], product(&direction, &direction).sqrt().max(f64::MIN_POSITIVE));
        for offset in &offsets {
            let weight = product(offset, &direction) / length;
            next.iter_mut().zip(offset).for_each(|(sum, value)| *sum += weight * value);
        }
        next
    })
}
