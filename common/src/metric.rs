//! What "near" means, and which vectors a metric can measure.

use serde::{Deserialize, Serialize};

use crate::names::spelled;
use crate::{Dtype, RowError, Vectors};

/// The longest vector accepted: the squared distance between any two then fits an `f32`.
const MAX_LENGTH: f64 = 4e18;
/// The shortest vector that cosine accepts: the inverse of its length then fits an `f32`.
const MIN_COSINE_LENGTH: f64 = 1e-37;

/// A distance between vectors. Smaller is nearer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Metric {
    /// The Euclidean distance, not squared.
    #[default]
    L2,
    /// One minus the cosine of the angle.
    Cosine,
    /// The negative inner product.
    Dot,
}

spelled!(Metric, "metric", {
    L2 => "l2" | "euclidean",
    Cosine => "cosine" | "angular",
    Dot => "dot" | "ip" | "inner_product" | "dot_product" | "mips"
});

impl Metric {
    /// Finds the first row whose distances this metric could not compute.
    pub fn check(self, vectors: &Vectors) -> Result<(), RowError> {
        if self != Self::Cosine && matches!(vectors.dtype(), Dtype::U8 | Dtype::I8) {
            return Ok(());
        }
        let mut values = vec![0.0; vectors.dim()];
        for row in 0..vectors.len() {
            vectors.dtype().decode(vectors.row(row), &mut values);
            if let Some(cause) = self.objection(&values) {
                return Err(RowError { row: row as u64, cause });
            }
        }
        Ok(())
    }

    /// What a vector is multiplied by before it is compared: under cosine, its inverse length.
    pub fn weight(self, values: &[f32]) -> f32 {
        match self {
            Self::L2 | Self::Dot => 1.0,
            Self::Cosine => length(values).recip() as f32,
        }
    }

    /// The distance between two weighted vectors, from their squared Euclidean distance or, under
    /// dot, from their negative inner product.
    ///
    /// Cosine goes this way because `1 - cos` itself cancels to nothing for small angles.
    pub fn distance(self, squared: f64) -> f64 {
        match self {
            Self::L2 => squared.sqrt(),
            Self::Cosine => (squared / 2.0).min(2.0),
            Self::Dot => squared,
        }
    }

    /// The inverse of [`Self::distance`].
    pub fn squared(self, distance: f64) -> f64 {
        match self {
            Self::L2 => distance * distance,
            Self::Cosine => distance * 2.0,
            Self::Dot => distance,
        }
    }

    fn objection(self, values: &[f32]) -> Option<String> {
        let length = length(values);
        if !length.is_finite() {
            let column = values.iter().position(|value| !value.is_finite())?;
            let what = if values[column].is_nan() { "NaN" } else { "infinite" };
            return Some(format!("the value in column {column} is {what}"));
        }
        if length > MAX_LENGTH {
            return Some(format!(
                "the vector's length, {length:.1e}, is above {MAX_LENGTH:e}, so its distances \
                 would overflow; scale the data down"
            ));
        }
        match self {
            Self::Cosine if length == 0.0 => {
                Some("a zero vector has no direction, so cosine cannot measure it".into())
            }
            Self::Cosine if length < MIN_COSINE_LENGTH => Some(format!(
                "the vector's length, {length:.1e}, is too near zero for cosine; scale the data up"
            )),
            _ => None,
        }
    }
}

fn length(values: &[f32]) -> f64 {
    // Separate sums let the compiler use vector instructions.
    let mut sums = [0.0f64; 8];
    let chunks = values.chunks_exact(8);
    let tail: f64 = chunks.remainder().iter().map(|&value| f64::from(value).powi(2)).sum();
    for chunk in chunks {
        for (sum, &value) in sums.iter_mut().zip(chunk) {
            *sum += f64::from(value) * f64::from(value);
        }
    }
    (sums.iter().sum::<f64>() + tail).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unusable_rows_are_named_with_their_cause() {
        for (metric, row, words) in [
            (Metric::L2, [0.0, f32::NAN], "row 1: the value in column 1 is NaN"),
            (Metric::L2, [f32::NEG_INFINITY, 0.0], "row 1: the value in column 0 is infinite"),
            (Metric::L2, [1e30, 0.0], "overflow"),
            (Metric::Cosine, [0.0, 0.0], "row 1: a zero vector"),
            (Metric::Cosine, [1e-42, 0.0], "too near zero"),
        ] {
            let vectors = Vectors::from_f32(2, &[1.0, 2.0, row[0], row[1]]).unwrap();
            let message = metric.check(&vectors).unwrap_err().to_string();
            assert!(message.contains(words), "{message}");
        }
    }
}
