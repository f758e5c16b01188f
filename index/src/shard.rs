//! One shard's rows: its segments, and the writes that change them.

use std::collections::BTreeSet;
use std::sync::Arc;

use dblsh_common::{Filter, Ids, Payloads, PointId, Points, Result, Vectors};

use crate::reading::Place;
use crate::segment::{Body, GrowingSegment, NewRows, RowId, Segment};
use crate::{Bitmap, HashFamily, SealedSegment, SegmentKey};

/// A growing segment takes no further rows past this size, since a write copies the one that it
/// appends to whenever a snapshot shares it.
const GROWING_BYTES: usize = 512 << 10;

/// The searchable rows of one shard. An id is live in at most one segment.
///
/// A clone is cheap, and is a snapshot: later writes to either leave the other as it was.
#[derive(Clone)]
pub struct ShardIndex {
    pub(crate) family: Arc<HashFamily>,
    pub(crate) segments: Vec<Segment>,
    /// Whether the last segment is a growing one that takes further rows.
    pub(crate) last_is_open: bool,
    /// If this is what a filter has left of a shard, that shard's live rows.
    pub(crate) unfiltered_rows: Option<usize>,
}

impl ShardIndex {
    /// A shard without rows.
    pub fn new(family: Arc<HashFamily>) -> Self {
        Self { family, segments: Vec::new(), last_is_open: false, unfiltered_rows: None }
    }

    /// A shard whose rows, with distinct ids, go straight into one sealed segment.
    pub fn build(family: Arc<HashFamily>, ids: &[PointId], vectors: &Vectors) -> Result<Self> {
        Self::of_rows(family, NewRows::numbered(ids, vectors, &Payloads::default()))
    }

    /// [`Self::build`] for rows that have payloads.
    #[deprecated(note = "use `build_points`")]
    pub fn build_with_payloads(
        family: Arc<HashFamily>,
        ids: &[PointId],
        vectors: &Vectors,
        payloads: &Payloads,
    ) -> Result<Self> {
        Self::of_rows(family, NewRows::numbered(ids, vectors, payloads))
    }

    /// [`Self::build`] for points with ids of either kind.
    pub fn build_points(family: Arc<HashFamily>, points: &Points) -> Result<Self> {
        Self::of_rows(family, NewRows::of(points))
    }

    fn of_rows(family: Arc<HashFamily>, rows: NewRows<'_>) -> Result<Self> {
        let segment = SealedSegment::of_rows(&family, rows)?;
        let mut shard = Self::new(family);
        shard.attach(segment, Bitmap::default());
        Ok(shard)
    }

    /// Adds a segment of the shard's family, whose live ids are in no other segment.
    pub fn attach(&mut self, segment: SealedSegment, deleted: Bitmap) {
        self.attach_partly_merged(segment, deleted, 0);
    }

    /// [`Self::attach`] for a segment of whose deleted rows `moved` live on in regions.
    pub fn attach_partly_merged(&mut self, segment: SealedSegment, deleted: Bitmap, moved: usize) {
        let (segment, moved) =
            (Segment::new(Body::Sealed(Arc::new(segment))), moved.min(deleted.count()));
        self.segments.insert(0, Segment { deleted: Arc::new(deleted), moved, ..segment });
    }

    /// One sealed segment, as [`Self::attach_partly_merged`] takes it.
    pub fn sealed_segment(&self, key: SegmentKey) -> Option<(&SealedSegment, &Bitmap, usize)> {
        let segment = self.segment(key)?;
        Some((segment.sealed()?, &segment.deleted, segment.moved))
    }

    pub(crate) fn segment(&self, key: SegmentKey) -> Option<&Segment> {
        self.segments.iter().find(|segment| segment.key == key)
    }

    /// The sealed segments with their deleted rows, as [`Self::attach`] takes them.
    pub fn sealed_segments(&self) -> impl Iterator<Item = (&SealedSegment, &Bitmap)> {
        self.segments.iter().filter_map(|segment| Some((segment.sealed()?, &*segment.deleted)))
    }

    /// The hash functions and settings of the shard's collection.
    pub fn family(&self) -> &Arc<HashFamily> {
        &self.family
    }

    /// The number of live rows.
    pub fn len(&self) -> usize {
        self.segments.iter().map(Segment::live_rows).sum()
    }

    /// Whether no row is live.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The size of the sealed segments, less that of their vectors and payloads.
    pub fn index_bytes(&self) -> usize {
        self.segments.iter().filter_map(Segment::sealed).map(SealedSegment::index_bytes).sum()
    }

    /// Adds rows, replacing those with the same ids; within the batch, the last one wins. A batch
    /// with a bad row changes nothing.
    pub fn upsert(&mut self, ids: &[PointId], vectors: &Vectors) -> Result<()> {
        self.upsert_rows(NewRows::numbered(ids, vectors, &Payloads::default())).map(drop)
    }

    /// [`Self::upsert`] for rows that have payloads. A row is replaced whole, payload included.
    #[deprecated(note = "use `upsert_points`")]
    pub fn upsert_with_payloads(
        &mut self,
        ids: &[PointId],
        vectors: &Vectors,
        payloads: &Payloads,
    ) -> Result<()> {
        self.upsert_rows(NewRows::numbered(ids, vectors, payloads)).map(drop)
    }

    /// [`Self::upsert`] for points with ids of either kind. Returns how many of them replaced a row,
    /// be it an earlier one of the batch.
    pub fn upsert_points(&mut self, points: &Points) -> Result<usize> {
        self.upsert_rows(NewRows::of(points))
    }

    fn upsert_rows(&mut self, rows: NewRows<'_>) -> Result<usize> {
        let (settings, before) = (*self.family.settings(), self.len());
        rows.check(&settings)?;
        if rows.ids.is_empty() {
            return Ok(0);
        }
        let added = rows.vectors.as_bytes().len()
            + rows.payloads.bytes()
            + rows.text_ids.map_or(0, |ids| ids.bytes());
        let fits = |last: &Segment| {
            let own = last.rows().bytes.len() + last.payload_bytes() + last.row_ids().text.len();
            own + added <= GROWING_BYTES
        };
        let last_has_room = self.last_is_open && self.segments.last().is_some_and(fits);
        let ids = Vec::from_iter((0..rows.ids.len()).map(|row| rows.id(row)));
        let replaced = self.locate(&ids, self.segments.len() - usize::from(last_has_room))?;
        if !last_has_room {
            self.last_is_open = true;
            self.segments
                .push(Segment::new(Body::Growing(Arc::new(GrowingSegment::new(&settings)?))));
        }
        if let Some(Segment { body: Body::Growing(growing), deleted, .. }) =
            self.segments.last_mut()
        {
            for position in Arc::make_mut(growing).append(&settings, rows)? {
                Arc::make_mut(deleted).insert(position as usize);
            }
        }
        self.delete_at(replaced);
        Ok(before + rows.ids.len() - self.len())
    }

    /// Deletes the rows with these ids, and returns how many there were. It deletes none if a file is
    /// unreadable, which [`Self::check_readable`] then tells.
    pub fn delete(&mut self, ids: &[PointId]) -> usize {
        self.delete_rows(&Vec::from_iter(ids.iter().copied().map(RowId::of_number)))
    }

    /// [`Self::delete`] for ids of either kind.
    pub fn delete_by_ids(&mut self, ids: &Ids) -> usize {
        self.delete_rows(&RowId::all(ids))
    }

    fn delete_rows(&mut self, ids: &[RowId<'_>]) -> usize {
        let before = self.len();
        self.delete_at(self.locate(ids, self.segments.len()).unwrap_or_default());
        before - self.len()
    }

    /// Deletes the rows that match, and returns how many there were.
    pub fn delete_matching(&mut self, filter: &Filter) -> Result<usize> {
        let matching = self.filtered(filter)?;
        for (segment, matching) in self.segments.iter_mut().zip(&matching.segments) {
            for position in matching.live_positions() {
                Arc::make_mut(&mut segment.deleted).insert(position);
            }
        }
        Ok(matching.len())
    }

    /// A snapshot of the rows that match, to count, read or search.
    pub fn filtered(&self, filter: &Filter) -> Result<Self> {
        filter.check_ids(self.family.settings().ids)?;
        let segments = self.segments.iter().map(|segment| segment.filtered(filter));
        Ok(self.narrowed(self.guarded(|| segments.collect())?))
    }

    /// A snapshot of these segments, which are its own with further rows hidden.
    pub(crate) fn narrowed(&self, segments: Vec<Segment>) -> Self {
        let unfiltered_rows = self.unfiltered_rows.or(Some(self.len()));
        Self { segments, unfiltered_rows, ..Self::new(self.family.clone()) }
    }

    /// The fields that the filter names, and that the payload of no live row has.
    pub fn absent_fields(&self, filter: &Filter) -> Result<Vec<String>> {
        self.absent_among(filter.fields())
    }

    /// Those of the fields that the payload of no live row has.
    pub fn absent_among(&self, fields: BTreeSet<&str>) -> Result<Vec<String>> {
        let is_absent = |field: &&str| !self.segments.iter().any(|it| it.has_field(field));
        self.guarded(|| Ok(fields.into_iter().filter(is_absent).map(str::to_owned).collect()))
    }

    /// The live rows with these ids in the first `segments` segments. A write finds them all before it
    /// changes anything, so that it changes nothing if a file is unreadable.
    fn locate(&self, ids: &[RowId<'_>], segments: usize) -> Result<Vec<Place>> {
        self.guarded(|| {
            let mut places = Vec::new();
            for (index, segment) in self.segments[..segments].iter().enumerate() {
                // Imports mostly bring rising ids, which these bounds answer without a search.
                let (least, most) = segment.id_bounds();
                let within = ids.iter().filter(|id| (least.0..=most.0).contains(&id.number));
                places.extend(within.filter_map(|&id| Some((index, segment.find(id)?))));
            }
            Ok(places)
        })
    }

    fn delete_at(&mut self, places: Vec<Place>) {
        for (index, position) in places {
            Arc::make_mut(&mut self.segments[index].deleted).insert(position);
        }
    }
}
