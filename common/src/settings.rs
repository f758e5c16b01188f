//! What is fixed when a collection is made.

use serde::{Deserialize, Serialize};

use crate::{Dtype, Error, Metric, Result, Vectors, limits};

/// Everything that decides the shape of an index. Start from [`IndexSettings::new`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct IndexSettings {
    /// Values in each vector.
    pub dim: usize,
    /// The type in which rows are kept.
    pub dtype: Dtype,
    /// The distance.
    pub metric: Metric,
    /// The seed of the projections, which all shards share.
    pub seed: u64,
    /// The paper's K: projections for each tree.
    pub projections: usize,
    /// The paper's L: trees in each segment.
    pub trees: usize,
}

impl IndexSettings {
    /// The seed used when the user names none.
    pub const DEFAULT_SEED: u64 = 0;
    /// The default K.
    pub const DEFAULT_PROJECTIONS: usize = 64;
    /// The default L.
    pub const DEFAULT_TREES: usize = 1;

    /// The default index for vectors of this shape.
    pub fn new(dim: usize, dtype: Dtype, metric: Metric) -> Self {
        Self {
            dim,
            dtype,
            metric,
            seed: Self::DEFAULT_SEED,
            projections: Self::DEFAULT_PROJECTIONS,
            trees: Self::DEFAULT_TREES,
        }
    }

    /// Refuses values out of range, naming the field.
    pub fn check(&self) -> Result<()> {
        let allowed = 1..=limits::MAX_PROJECTIONS;
        limits::check("dim", self.dim, 1..=limits::MAX_DIM)?;
        limits::check("projections", self.projections, allowed.clone())?;
        limits::check("trees", self.trees, allowed.clone())?;
        limits::check("projections times trees", self.projections * self.trees, allowed)
    }

    /// Refuses vectors, stored or asked, that an index with these settings cannot measure.
    pub fn check_vectors(&self, vectors: &Vectors) -> Result<()> {
        if vectors.dim() != self.dim && !vectors.is_empty() {
            return Err(Error::invalid(format!(
                "row 0: the vector has {} dimensions, but the collection has {}",
                vectors.dim(),
                self.dim
            )));
        }
        Ok(self.metric.check(vectors)?)
    }

    /// The size of one stored row.
    pub fn row_bytes(&self) -> usize {
        self.dim * self.dtype.size()
    }
}
