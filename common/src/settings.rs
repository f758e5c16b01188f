//! What is fixed when a collection is made.

use serde::{Deserialize, Serialize};

use crate::{Dtype, Error, IdKind, Metric, PointId, Points, Result, TextIds, Vectors, limits};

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
    /// The kind of the points' ids. Records of settings are older than this field, so whatever stores
    /// one has to store this beside it.
    #[serde(skip)]
    pub ids: IdKind,
}

impl IndexSettings {
    /// The seed used when the user names none.
    pub const DEFAULT_SEED: u64 = 0;
    /// The default K, which is the paper's.
    pub const DEFAULT_PROJECTIONS: usize = 10;
    /// The default L, which is the paper's.
    pub const DEFAULT_TREES: usize = 5;

    /// The default index for vectors of this shape.
    pub fn new(dim: usize, dtype: Dtype, metric: Metric) -> Self {
        Self {
            dim,
            dtype,
            metric,
            seed: Self::DEFAULT_SEED,
            projections: Self::DEFAULT_PROJECTIONS,
            trees: Self::DEFAULT_TREES,
            ids: IdKind::default(),
        }
    }

    /// Refuses values out of range, naming the field.
    pub fn check(&self) -> Result<()> {
        let allowed = 1..=limits::MAX_PROJECTIONS;
        limits::check("dim", self.dim, 1..=limits::MAX_DIM)?;
        limits::check("projections", self.projections, allowed.clone())?;
        limits::check("trees", self.trees, allowed.clone())?;
        limits::check("projections times trees", self.projections * self.trees, allowed)?;
        let values = self.projections * self.trees * self.dim;
        limits::check(
            "projections times trees times dim",
            values,
            1..=limits::MAX_PROJECTION_VALUES,
        )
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

    /// Refuses rows that a collection with these settings cannot store as they are.
    pub fn check_rows(&self, ids: &[PointId], vectors: &Vectors) -> Result<()> {
        if ids.len() != vectors.len() {
            return Err(Error::invalid(format!(
                "there are {} ids for {} vectors",
                ids.len(),
                vectors.len()
            )));
        }
        if vectors.dtype() != self.dtype && !vectors.is_empty() {
            let (given, stored) = (vectors.dtype(), self.dtype);
            return Err(Error::invalid(format!(
                "the vectors are {given}, but the collection stores {stored}"
            )));
        }
        self.check_vectors(vectors)
    }

    /// An empty batch of the stored length and type.
    pub fn no_vectors(&self) -> Result<Vectors> {
        Vectors::new(self.dtype, self.dim, Vec::new())
    }

    /// An empty batch of such vectors, as points.
    pub fn no_points(&self) -> Result<Points> {
        let text_ids = (self.ids == IdKind::Text).then(TextIds::default);
        Ok(Points { text_ids, ..Points::new(Vec::new(), self.no_vectors()?) })
    }

    /// The size of one stored row.
    pub fn row_bytes(&self) -> usize {
        self.dim * self.dtype.size()
    }
}
