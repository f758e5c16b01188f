//! The segment that takes writes: rows are appended, and R*-trees follow.

use std::collections::HashMap;
use std::sync::{OnceLock, PoisonError, RwLock};

use dblsh_common::{IndexSettings, PointId, Result, Vectors};

use crate::HashFamily;
use crate::frame::Frame;
use crate::kernels::Packed;
use crate::tree::{GrowingTree, Window};

pub(crate) struct GrowingSegment {
    ids: Vec<u64>,
    vectors: Vectors,
    weights: Vec<f32>,
    /// The latest position of each id.
    positions: HashMap<PointId, u32>,
    /// Fitted to the rows that are there when it is first needed.
    frame: OnceLock<Frame>,
    /// Only windows read the trees, so rows are inserted when a window next asks. A bulk import
    /// that is sealed before then never pays for the inserts.
    trees: RwLock<Vec<GrowingTree>>,
}

impl GrowingSegment {
    pub(crate) fn new(settings: &IndexSettings) -> Result<Self> {
        Ok(Self {
            ids: Vec::new(),
            vectors: settings.no_vectors()?,
            weights: Vec::new(),
            positions: HashMap::new(),
            frame: OnceLock::new(),
            trees: RwLock::new(vec![GrowingTree::new(settings.projections); settings.trees]),
        })
    }

    /// Appends checked rows, and returns the earlier positions of the ids that were here already.
    pub(crate) fn append(
        &mut self,
        settings: &IndexSettings,
        ids: &[PointId],
        vectors: &Vectors,
    ) -> Result<Vec<u32>> {
        self.vectors.append(vectors)?;
        self.weights.extend(super::weights(settings.metric, vectors));
        let first = self.ids.len() as u32;
        self.ids.extend(ids.iter().map(|id| id.0));
        self.positions.reserve(ids.len());
        Ok(ids
            .iter()
            .zip(first..)
            .filter_map(|(&id, position)| self.positions.insert(id, position))
            .collect())
    }

    pub(crate) fn ids(&self) -> &[u64] {
        &self.ids
    }

    pub(crate) fn rows(&self) -> Packed<'_> {
        Packed::of(&self.vectors, &self.weights)
    }

    pub(crate) fn frame(&self) -> &Frame {
        self.frame.get_or_init(|| Frame::fit(&self.rows()))
    }

    pub(crate) fn find(&self, id: PointId) -> Option<usize> {
        self.positions.get(&id).map(|&position| position as usize)
    }

    /// The positions in a window of one tree, deleted ones included.
    pub(crate) fn rows_in(
        &self,
        family: &HashFamily,
        tree: usize,
        window: &Window<'_>,
    ) -> Vec<u32> {
        let trees = self.trees.read().unwrap_or_else(PoisonError::into_inner);
        if trees[tree].len() == self.ids.len() {
            return trees[tree].rows_in(window);
        }
        drop(trees);
        let mut trees = self.trees.write().unwrap_or_else(PoisonError::into_inner);
        let mut placed = vec![0.0; self.vectors.dim()];
        for position in trees[tree].len()..self.ids.len() {
            family.kernel().place(&self.rows(), position, &self.frame().placement(), &mut placed);
            trees[tree].push(&family.project(tree, &placed));
        }
        trees[tree].rows_in(window)
    }
}

impl Clone for GrowingSegment {
    fn clone(&self) -> Self {
        Self {
            ids: self.ids.clone(),
            vectors: self.vectors.clone(),
            weights: self.weights.clone(),
            positions: self.positions.clone(),
            frame: self.frame.clone(),
            trees: RwLock::new(self.trees.read().unwrap_or_else(PoisonError::into_inner).clone()),
        }
    }
}
