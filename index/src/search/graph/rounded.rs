//! Rows of floats rounded to bytes. Refining waits for memory, and these rule out most candidates with a
//! quarter of the reads.

use dblsh_common::{Dtype, IndexSettings, Metric, Result, Vectors};
use rayon::prelude::*;

use crate::kernels::{Kernel, Packed, PreparedQuery};

/// The steps by which a distance between rounded rows may be too long: about four standard errors.
const MARGIN: f64 = 1.6;

pub(super) struct Rounded {
    rows: Vectors,
    /// What one unit of a byte stands for.
    step: f64,
}

impl Rounded {
    /// Returns none for rows that are bytes already, and under `dot`, which has no distances to bound.
    pub(super) fn new(settings: &IndexSettings, stored: &Packed<'_>) -> Result<Option<Self>> {
        let IndexSettings { dim, dtype, metric, .. } = *settings;
        if matches!(dtype, Dtype::U8 | Dtype::I8) || metric == Metric::Dot {
            return Ok(None);
        }
        let read = |row: usize, values: &mut [f32]| {
            dtype.decode(stored.row(row), values);
            let weight = stored.weight(row);
            values.iter_mut().for_each(|value| *value *= weight);
        };
        let (mut values, mut lows, mut highs) =
            (vec![0.0; dim], vec![f32::MAX; dim], vec![f32::MIN; dim]);
        for row in 0..stored.len() {
            read(row, &mut values);
            for ((low, high), &value) in lows.iter_mut().zip(&mut highs).zip(&values) {
                (*low, *high) = (low.min(value), high.max(value));
            }
        }
        let step =
            lows.iter().zip(&highs).map(|(low, high)| high - low).fold(0.0, f32::max) / 255.0;
        if !step.is_normal() {
            return Ok(None);
        }
        let mut bytes = vec![0; stored.len() * dim];
        let round = |values: &mut Vec<f32>, (row, bytes): (usize, &mut [u8])| {
            read(row, values);
            for ((byte, value), low) in bytes.iter_mut().zip(&*values).zip(&lows) {
                *byte = ((value - low) / step + 0.5) as u8;
            }
        };
        bytes.par_chunks_mut(dim).enumerate().for_each_init(|| vec![0.0; dim], round);
        Ok(Some(Self { rows: Vectors::new(Dtype::U8, dim, bytes)?, step: step.into() }))
    }

    /// Lists those `candidates` whose squared distance from `row` may be below `bound`.
    pub(super) fn screen(
        &self,
        kernel: Kernel,
        (row, bound): (usize, f64),
        candidates: &[u32],
        (squares, kept): (&mut Vec<f64>, &mut Vec<u32>),
    ) {
        let values = self.rows.row(row).iter().map(|&byte| f32::from(byte)).collect();
        let query = PreparedQuery::new(Metric::L2, values);
        squares.clear();
        kernel.measure(&Packed::of(&self.rows, &[]), candidates, &query, squares);
        // Rounding both rows adds a sixth of a squared step for each dimension.
        let expected = bound / self.step.powi(2) + self.rows.dim() as f64 / 6.0;
        let limit = (expected.sqrt() + MARGIN).powi(2);
        kept.clear();
        kept.extend(candidates.iter().zip(&*squares).filter(|it| *it.1 <= limit).map(|it| it.0));
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn the_rows_within_a_bound_are_kept_and_few_others() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let values = Vec::from_iter((0..2_000 * 40).map(|_| random.random_range(990.0..1e3f32)));
        let vectors = Vectors::from_f32(40, &values).unwrap();
        let settings = dblsh_common::CollectionOptions::new(40).settings().unwrap();
        let rounded = Rounded::new(&settings, &Packed::of(&vectors, &[])).unwrap().unwrap();
        let (all, mut kept) = (Vec::from_iter(0..2_000), Vec::new());
        rounded.screen(Kernel::detect().unwrap(), (0, 500.0), &all, (&mut Vec::new(), &mut kept));
        let square = |row: u32| -> f32 {
            values[..40]
                .iter()
                .zip(&values[row as usize * 40..])
                .map(|(a, b)| (a - b).powi(2))
                .sum()
        };
        let within = Vec::from_iter(all.into_iter().filter(|&row| square(row) < 500.0));
        assert!(within.len() > 20 && within.iter().all(|row| kept.contains(row)));
        assert!(kept.iter().all(|&row| square(row) < 510.0));
    }
}
