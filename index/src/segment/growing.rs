//! The segment that takes writes: rows are appended, and R*-trees follow.

use std::hash::BuildHasher;
use std::sync::{OnceLock, PoisonError, RwLock};

use dblsh_common::{Filter, IdKind, IndexSettings, Payloads, PointId, Result, TextIds, Vectors};
use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};

use super::columns::{ColumnArrays, Columns};
use super::{FieldWeight, NewRows, RowId, RowIds, matching};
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
    text_ids: Option<TextIds>,
    vectors: Vectors,
    weights: Vec<f32>,
    payloads: Payloads,
    field_weight: FieldWeight,
    /// Built when a filter first asks after a write, unless they would be large.
    columns: OnceLock<Result<ColumnArrays>>,
    /// The least and the greatest id.
    id_bounds: (PointId, PointId),
    /// The latest position of each id.
    positions: HashTable<u32>,
    hasher: DefaultHashBuilder,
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
            text_ids: (settings.ids == IdKind::Text).then(TextIds::default),
            vectors: settings.no_vectors()?,
            weights: Vec::new(),
            payloads: Payloads::default(),
            field_weight: FieldWeight::remembering(REMEMBERED_FIELDS),
            columns: OnceLock::new(),
            id_bounds: (PointId(u64::MAX), PointId(0)),
            positions: HashTable::new(),
            hasher: DefaultHashBuilder::default(),
            frame: OnceLock::new(),
            trees: RwLock::new(vec![GrowingTree::new(settings.projections); settings.trees]),
        })
    }

    /// Appends checked rows, and returns the earlier positions of the ids that were here already.
    pub(crate) fn append(
        &mut self,
        settings: &IndexSettings,
        NewRows { ids, text_ids, vectors, payloads }: NewRows<'_>,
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
        self.text_ids.iter_mut().zip(text_ids).for_each(|(own, added)| own.append(added));
        let all = RowIds::new(&self.ids, self.text_ids.as_ref());
        let hash = |&position: &u32| self.hasher.hash_one(all.numbers[position as usize]);
        self.positions.reserve(ids.len(), hash);
        let insert = |position: u32| {
            let is_same = |&other: &u32| all.has_at(other as usize, all.get(position as usize));
            match self.positions.entry(hash(&position), is_same, hash) {
                Entry::Occupied(mut earlier) => {
                    Some(std::mem::replace(earlier.get_mut(), position))
                }
                Entry::Vacant(room) => {
                    room.insert(position);
                    None
                }
            }
        };
        Ok((first..self.ids.len() as u32).filter_map(insert).collect())
    }

    pub(crate) fn row_ids(&self) -> RowIds<'_> {
        RowIds::new(&self.ids, self.text_ids.as_ref())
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
        match self.columns()? {
            Some(columns) => {
                let payload = |position| self.payloads.get(position);
                matching::by_columns(
                    filter.predicate(),
                    (columns, &payload),
                    (self.row_ids(), None),
                )
            }
            None => matching::by_parsing(filter.predicate(), &self.payloads, self.row_ids()),
        }
    }

    /// Whether a row that `counts` has this field.
    pub(crate) fn has_field(&self, field: &str, counts: impl Fn(usize) -> bool) -> bool {
        if let Ok(Some(columns)) = self.columns() {
            return columns.has_field(field, counts);
        }
        self.payloads.iter().enumerate().any(|(position, payload)| {
            let mut is_there = false;
            let payload = payload.filter(|_| counts(position));
            payload
                .is_some_and(|it| matching::visit(it, |name, _| is_there |= name == field).is_ok())
                && is_there
        })
    }

    /// A worker bounds the memory of unsealed rows, so there are no columns if they would be out of
    /// proportion.
    pub(super) fn columns(&self) -> Result<Option<Columns<'_>>> {
        let own_bytes =
            size_of_val(self.ids()) + self.vectors.as_bytes().len() + self.payloads.bytes();
        if self.payloads.bytes() + self.field_bytes() > MOST_COLUMN_BYTES.min(2 * own_bytes) {
            return Ok(None);
        }
        let arrays = self.columns.get_or_init(|| ColumnArrays::new(&self.payloads, None));
        arrays.as_ref().map(|arrays| Some(arrays.columns())).map_err(Clone::clone)
    }

    pub(crate) fn id_bounds(&self) -> (PointId, PointId) {
        self.id_bounds
    }

    pub(crate) fn frame(&self) -> &Frame {
        self.frame.get_or_init(|| Frame::fit(&self.rows()))
    }

    pub(crate) fn find(&self, id: RowId<'_>) -> Option<usize> {
        let is_same = |&position: &u32| self.row_ids().has_at(position as usize, id);
        self.positions.find(self.hasher.hash_one(id.number), is_same).map(|&it| it as usize)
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
            text_ids: self.text_ids.clone(),
            hasher: self.hasher.clone(),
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
