//! The segment that takes writes: rows are appended, and R*-trees follow.

use std::collections::HashMap;
use std::sync::{OnceLock, PoisonError, RwLock};

use dblsh_common::{Filter, IndexSettings, Payloads, PointId, Result, Vectors};

use super::columns::ColumnArrays;
use super::{FieldWeight, matching};
use crate::HashFamily;
use crate::frame::Frame;
use crate::kernels::Packed;
use crate::tree::{GrowingTree, Window};

/// The names that it keeps in order to count each once.
const REMEMBERED_FIELDS: usize = 1024;
/// A filter builds no larger columns than this.
const MOST_COLUMN_BYTES: usize = 16 << 20;

pub(crate) struct GrowingSegment {
    ids: Vec<u64>,
    vectors: Vectors,
    weights: Vec<f32>,
    payloads: Payloads,
    field_weight: FieldWeight,
    /// Built when a filter first asks after a write, unless they would be large.
    columns: OnceLock<Result<ColumnArrays>>,
    /// The least and the greatest id.
    id_bounds: (PointId, PointId),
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
            payloads: Payloads::default(),
            field_weight: FieldWeight::remembering(REMEMBERED_FIELDS),
            columns: OnceLock::new(),
            id_bounds: (PointId(u64::MAX), PointId(0)),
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
        payloads: &Payloads,
    ) -> Result<Vec<u32>> {
        self.vectors.append(vectors)?;
        self.weights.extend(super::weights(settings.metric, vectors));
        self.payloads.append(self.ids.len(), payloads);
        payloads.iter().flatten().for_each(|payload| self.field_weight.add(payload));
        self.columns.take();
        let widen =
            |(least, most): (PointId, PointId), &id: &PointId| (least.min(id), most.max(id));
        self.id_bounds = ids.iter().fold(self.id_bounds, widen);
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

    pub(crate) fn payloads(&self) -> &Payloads {
        &self.payloads
    }

    pub(crate) fn field_bytes(&self) -> usize {
        self.field_weight.bytes()
    }

    /// A bit for each row, set if it matches.
    pub(crate) fn matches(&self, filter: &Filter) -> Result<Vec<u64>> {
        // A worker bounds the memory of unsealed rows, so their columns must stay in proportion.
        let own_bytes =
            size_of_val(self.ids()) + self.vectors.as_bytes().len() + self.payloads.bytes();
        if self.payloads.bytes() + self.field_bytes() > MOST_COLUMN_BYTES.min(2 * own_bytes) {
            return matching::by_parsing(filter.condition(), &self.payloads, self.ids.len());
        }
        let arrays = self.columns.get_or_init(|| ColumnArrays::new(&self.payloads));
        Ok(arrays
            .as_ref()
            .map_err(Clone::clone)?
            .columns()
            .evaluate(filter.condition(), self.ids.len()))
    }

    pub(crate) fn id_bounds(&self) -> (PointId, PointId) {
        self.id_bounds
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
            family.kernel().place(&self.rows(), position, &self.frame().map(), &mut placed);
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
            payloads: self.payloads.clone(),
            field_weight: self.field_weight.clone(),
            // A segment is cloned only to be written to.
            columns: OnceLock::new(),
            id_bounds: self.id_bounds,
            positions: self.positions.clone(),
            frame: self.frame.clone(),
            trees: RwLock::new(self.trees.read().unwrap_or_else(PoisonError::into_inner).clone()),
        }
    }
}
