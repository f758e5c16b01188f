//! The random rotation under the RaBitQ codes: rounds of sign flips and Hadamard transforms, which
//! take d log d steps and need no stored matrix.

use crate::kernels::{Kernel, ROTATION_ROUNDS};

/// A scan adds up a code's table entries in 16 bits, which longer codes would overflow.
const MAX_CODE_BITS: usize = 4096;
/// The rounds for a length that is no power of two, each of which covers only a part of it.
const PARTIAL_ROUNDS: usize = 4;

/// The bits in a row's code: one for each dimension, rounded up to what a scan reads well.
pub(crate) fn code_bits(dim: usize) -> usize {
    dim.next_multiple_of(64).min(MAX_CODE_BITS)
}

#[derive(Debug)]
pub(crate) struct Rotation {
    dim: usize,
    len: usize,
    /// The values that one round transforms: a power of two.
    span: usize,
    /// For each round and each of its values.
    signs: Vec<f32>,
    bits: usize,
}

impl Rotation {
    /// The rotation of the current format, which keeps lengths. `signs` are the family's.
    pub(crate) fn new(dim: usize, signs: &[f32]) -> Self {
        let len = dim.next_multiple_of(64);
        let span = 1 << len.ilog2();
        let rounds = if span == len { ROTATION_ROUNDS } else { PARTIAL_ROUNDS };
        let signs = signs[..rounds * span].iter().map(|sign| sign / (span as f32).sqrt());
        Self { dim, len, span, signs: signs.collect(), bits: code_bits(dim) }
    }

    /// The rotation of formats 1 and 2, which pads to a power of two and stretches.
    pub(crate) fn of_format_2(dim: usize, signs: &[f32]) -> Self {
        let len = signs.len() / ROTATION_ROUNDS;
        Self { dim, len, span: len, signs: signs.to_vec(), bits: len.min(1024) }
    }

    /// The number of values in a rotated vector.
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// How many of those give a bit of the code.
    pub(crate) fn bits(&self) -> usize {
        self.bits
    }

    /// The variance of a code's product with a rotated vector of length 1, beyond what the RaBitQ
    /// estimator accounts for. A code of signs has a cosine of sqrt(2/pi) with its own vector.
    pub(crate) fn error_variance(&self) -> f32 {
        let (share, rounds) = (self.bits as f32 / self.len as f32, self.signs.len() / self.span);
        let stretch = (self.signs[0].powi(2) * self.span as f32).powi(rounds as i32);
        stretch * share * (1.0 - share * std::f32::consts::FRAC_2_PI)
    }

    /// Rotates the vector in the first `dim` of [`Self::len`] values.
    pub(crate) fn apply(&self, kernel: Kernel, values: &mut [f32]) {
        values[self.dim..].fill(0.0);
        if self.span == self.len {
            return kernel.rotate(values, &self.signs);
        }
        // The rounds take the first and the last values in turn. Two spread every axis over at least
        // half of them. Mixing the halves after that evens them out where the rounds hardly overlap.
        for (round, signs) in self.signs.chunks_exact(self.span).enumerate() {
            if round == PARTIAL_ROUNDS / 2 {
                kernel.mix_halves(values);
            }
            kernel.rotate(&mut values[round % 2 * (self.len - self.span)..][..self.span], signs);
        }
    }
}

#[cfg(test)]
mod tests {
    use dblsh_common::{Dtype, IndexSettings, Metric};

    use crate::{HashFamily, Kernel, SegmentFormat};

    #[test]
    fn every_axis_keeps_its_length_and_is_spread_over_all() {
        for dim in [3, 130, 320, 384, 448, 576, 768, 784, 960, 1_536] {
            let family = HashFamily::new(IndexSettings::new(dim, Dtype::F32, Metric::L2)).unwrap();
            let rotation = family.rotation(SegmentFormat::Three);
            for (axis, kernel) in (0..dim).zip(Kernel::available().into_iter().cycle()) {
                let mut values = vec![0.0; rotation.len()];
                values[axis] = 1.0;
                rotation.apply(kernel, &mut values);
                let square: f32 = values.iter().map(|value| value * value).sum();
                let cosine = values.iter().map(|value| value.abs()).sum::<f32>()
                    / (values.len() as f32).sqrt();
                assert!(
                    (square - 1.0).abs() < 1e-4 && cosine > 0.7,
                    "{dim}, {axis}: {square}, {cosine}"
                );
            }
        }
    }
}
