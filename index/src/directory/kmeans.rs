//! Lloyd's k-means, on rows rounded to bytes.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Points;
use crate::frame::Frame;
use crate::kernels::{ByteCentres, ByteRows, Kernel, Packed, Scores, prefetch};

/// Rows that are scored at a time.
const CHUNK: usize = 48;

/// Stored rows, and the frame in which they are clustered.
#[derive(Clone, Copy)]
pub(crate) struct Placed<'a> {
    pub(crate) kernel: Kernel,
    pub(crate) rows: Packed<'a>,
    pub(crate) frame: &'a Frame,
}

impl Placed<'_> {
    /// Hands each row of `which` to `take`, in the frame and with its squared length.
    pub(crate) fn each(&self, which: &[u32], origin: &[f32], mut take: impl FnMut(&[f32], f32)) {
        let (how, ahead) = (self.frame.around(origin), self.rows.ahead().min(6));
        let mut values = vec![0.0; self.rows.dim];
        for (index, &row) in which.iter().enumerate() {
            if let Some(&later) = which.get(index + ahead) {
                prefetch(self.rows.row(later as usize));
            }
            let square = self.kernel.place(&self.rows, row as usize, &how, &mut values);
            take(&values, square);
        }
    }

    pub(crate) fn points(&self, which: &[u32]) -> Points {
        let mut points =
            Points { values: Vec::with_capacity(which.len() * self.rows.dim), bases: Vec::new() };
        self.each(which, self.frame.origin(), |values, square| {
            points.values.extend_from_slice(values);
            points.bases.push(square);
        });
        points
    }

    /// The mean of some rows that lie around `near`. Summing offsets from there keeps the digits of
    /// a tight cluster that lies far out.
    pub(crate) fn mean(&self, which: &[u32], near: &[f32]) -> Vec<f32> {
        let (mut sum, mut mean) = (vec![0.0; near.len()], near.to_vec());
        self.each(which, near, |values, _| self.kernel.accumulate(&mut sum, values, 1.0));
        self.kernel.accumulate(&mut mean, &sum, (which.len().max(1) as f32).recip());
        mean
    }

    fn rounded(&self, which: &[u32], origin: &[f32]) -> ByteRows {
        let mut rows = ByteRows::default();
        self.each(which, self.frame.origin(), |values, _| {
            self.kernel.round(values, origin, &mut rows)
        });
        rows
    }
}

/// The centres that k-means has found.
pub(crate) struct Centres {
    origin: Vec<f32>,
    /// From the origin, centre after centre.
    offsets: Vec<f32>,
    rounded: ByteCentres,
}

impl Centres {
    /// Finds `count` centres for the rows `which`, at least one, that lie around `origin`. Also
    /// returns each centre's rows. Some may have none.
    pub(crate) fn fit(
        placed: &Placed<'_>,
        which: &[u32],
        origin: &[f32],
        count: usize,
        iterations: usize,
    ) -> (Self, Vec<Vec<u32>>) {
        let (kernel, dim, count) = (placed.kernel, origin.len(), count.clamp(1, which.len()));
        let rows = placed.rounded(which, origin);
        // The seed depends on the rows alone, so the result does not depend on the threads.
        let mut random = ChaCha8Rng::seed_from_u64(u64::from(which[0]) << 32 | which.len() as u64);
        let mut offsets = vec![0.0; count * dim];
        for (centre, row) in offsets.chunks_exact_mut(dim).zip(rand::seq::index::sample(
            &mut random,
            rows.len(),
            count,
        )) {
            kernel.add_row(centre, &rows, row);
        }
        let mut labels = Vec::new();
        for iteration in 1..=iterations {
            labels = nearest(kernel, &rows, &ByteCentres::round(dim, &mut offsets));
            let mut sizes = vec![0; count];
            offsets.fill(0.0);
            for (row, &label) in labels.iter().enumerate() {
                kernel.add_row(&mut offsets[label as usize * dim..][..dim], &rows, row);
                sizes[label as usize] += 1;
            }
            for (centre, size) in offsets.chunks_exact_mut(dim).zip(sizes) {
                // A centre that hardly any row wants starts again where rows are.
                if size == 0 || (size * 8 * count < rows.len() && iteration + 1 < iterations) {
                    centre.fill(0.0);
                    kernel.add_row(centre, &rows, random.random_range(0..rows.len()));
                } else {
                    centre.iter_mut().for_each(|value| *value *= (size as f32).recip());
                }
            }
        }
        let rounded = ByteCentres::round(dim, &mut offsets.clone());
        let mut members = vec![Vec::new(); count];
        which.iter().zip(labels).for_each(|(&row, label)| members[label as usize].push(row));
        (Self { origin: origin.to_vec(), offsets, rounded }, members)
    }

    pub(crate) fn len(&self) -> usize {
        self.rounded.len()
    }

    /// A centre, in the frame.
    pub(crate) fn get(&self, centre: usize) -> Vec<f32> {
        let offset = &self.offsets[centre * self.origin.len()..];
        self.origin.iter().zip(offset).map(|(origin, offset)| origin + offset).collect()
    }

    /// The nearest centre of each row in `which`.
    pub(crate) fn assign(&self, placed: &Placed<'_>, which: &[u32]) -> Vec<u32> {
        nearest(placed.kernel, &placed.rounded(which, &self.origin), &self.rounded)
    }
}

fn nearest(kernel: Kernel, rows: &ByteRows, centres: &ByteCentres) -> Vec<u32> {
    let (width, mut labels) = (centres.padded_len(), Vec::with_capacity(rows.len()));
    let (mut values, mut scratch) = (vec![0.0; CHUNK * width], Vec::new());
    let starts: Vec<u32> = (0..CHUNK).map(|row| (row * width) as u32).collect();
    for first in (0..rows.len()).step_by(CHUNK) {
        let chunk = first..rows.len().min(first + CHUNK);
        let starts = &starts[..chunk.len()];
        let mut out = Scores {
            biases: &centres.squares,
            unit: 1.0,
            starts,
            values: &mut values,
            scratch: &mut scratch,
        };
        kernel.score(rows, chunk, centres, &mut out);
        labels.extend(
            values.chunks_exact(width).take(starts.len()).map(|scores| kernel.least(scores) as u32),
        );
    }
    labels
}
