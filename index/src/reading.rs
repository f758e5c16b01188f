//! Copying points out of a shard: by id, at random, or a page at a time.

use dblsh_common::{Id, IdKind, Ids, PointId, Points, Result, Vectors};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::segment::{RowId, collect_texts};
use crate::{SealedSegment, SegmentKey, ShardIndex};

/// A segment's index in its shard, and a position in that segment.
pub(crate) type Place = (usize, usize);

impl ShardIndex {
    /// The rows with these ids, of those that exist, in the order asked.
    pub fn get(&self, ids: &[PointId]) -> Result<(Vec<PointId>, Vectors)> {
        self.points(ids).map(without_payloads)
    }

    /// [`Self::get`], with payloads.
    pub fn points(&self, ids: &[PointId]) -> Result<Points> {
        self.guarded(|| self.gather(ids.iter().filter_map(|&id| self.find(RowId::of_number(id)))))
    }

    /// [`Self::points`] for ids of either kind. Returns none if they would take more than `bytes`, for
    /// which nothing is copied.
    pub fn points_by_ids(&self, ids: &Ids, bytes: usize) -> Result<Option<Points>> {
        self.guarded(|| {
            let places = Vec::from_iter(RowId::all(ids).into_iter().filter_map(|id| self.find(id)));
            let fits = places.iter().map(|&place| self.bytes_of(place)).sum::<usize>() <= bytes;
            fits.then(|| self.gather(places.into_iter())).transpose()
        })
    }

    /// The payload of the row with this id, if there is such a row and it has one. What is made of it
    /// holds only if [`Self::check_readable`] succeeds afterwards.
    pub fn payload(&self, id: PointId) -> Option<&str> {
        let mut with_payloads = self.segments.iter().filter(|segment| segment.payload_bytes() > 0);
        with_payloads.find_map(|segment| segment.payload(segment.find(RowId::of_number(id))?))
    }

    /// Up to `count` distinct live rows, drawn evenly.
    pub fn sample(&self, count: usize, seed: u64) -> Result<(Vec<PointId>, Vectors)> {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut picks =
            rand::seq::index::sample(&mut random, self.len(), count.min(self.len())).into_vec();
        picks.sort_unstable();
        let (mut live, mut passed) = (self.live_rows(), 0);
        let places = picks.into_iter().filter_map(|pick| {
            let skip = pick - std::mem::replace(&mut passed, pick + 1);
            live.nth(skip)
        });
        self.guarded(|| self.gather_vectors(&places.collect::<Vec<_>>())).map(without_payloads)
    }

    /// The `limit` live rows with the smallest ids from `from` on, in that order.
    pub fn page(&self, from: PointId, limit: usize) -> Result<(Vec<PointId>, Vectors)> {
        self.page_of_points(from, limit, usize::MAX).map(without_payloads)
    }

    /// [`Self::page`], with payloads. It also ends with the row that takes it to `bytes`, as
    /// [`Points::bytes`] counts them.
    pub fn page_of_points(&self, from: PointId, limit: usize, bytes: usize) -> Result<Points> {
        self.page_from(Some(&Id::Number(from)), limit, bytes)
    }

    /// [`Self::page_of_points`] for ids of either kind. Without `from`, it is the first page.
    pub fn page_from(&self, from: Option<&Id>, limit: usize, bytes: usize) -> Result<Points> {
        self.guarded(|| {
            let mut places = self.places_from(from, limit);
            places.truncate(self.fitting(&places, bytes));
            self.gather(places.into_iter())
        })
    }

    /// The id of the first row after that page, for which nothing is copied.
    pub fn id_after_page(
        &self,
        from: Option<&Id>,
        limit: usize,
        bytes: usize,
    ) -> Result<Option<Id>> {
        self.guarded(|| {
            let places = self.places_from(from, limit.saturating_add(1));
            let next = places.get(self.fitting(&places, bytes).min(limit));
            Ok(next.map(|&place| self.id_at(place).to_id()))
        })
    }

    /// The `limit` live rows with the smallest ids from `from` on, in that order.
    pub(crate) fn places_from(&self, from: Option<&Id>, limit: usize) -> Vec<Place> {
        let (from, mut rows) = (from.map_or(RowId::FIRST, RowId::of), Vec::new());
        for (index, segment) in self.segments.iter().enumerate() {
            let (ids, page) = (segment.row_ids(), segment.page(from, limit));
            rows.extend(page.into_iter().map(|position| (ids.order(position), index, position)));
            // Both parts are sorted, which this sort makes use of.
            rows.sort();
            rows.truncate(limit);
        }
        rows.into_iter().map(|(_, index, position)| (index, position)).collect()
    }

    /// How many rows there are up to the one that takes them to `bytes`.
    fn fitting(&self, places: &[Place], bytes: usize) -> usize {
        let mut taken = 0;
        let has_room = |&&place: &&Place| {
            let before = taken;
            taken += self.bytes_of(place);
            before < bytes
        };
        places.iter().take_while(has_room).count()
    }

    /// A row's part of [`Points::bytes`].
    fn bytes_of(&self, (index, position): Place) -> usize {
        let segment = &self.segments[index];
        let id = size_of::<PointId>() + segment.row_ids().text(position).len();
        id + self.family.settings().row_bytes() + segment.payload_len(position).unwrap_or(0)
    }

    pub(crate) fn id_at(&self, (index, position): Place) -> RowId<'_> {
        self.segments[index].row_ids().get(position)
    }

    /// The live rows of each growing segment, as [`Self::upsert`] takes them.
    #[deprecated(note = "use `growing_points`")]
    pub fn growing_rows(&self) -> impl Iterator<Item = Result<(Vec<PointId>, Vectors)>> {
        self.growing_points().map(|points| points.map(without_payloads))
    }

    /// [`Self::growing_rows`], with payloads.
    pub fn growing_points(&self) -> impl Iterator<Item = Result<Points>> {
        let growing = self.segments.iter().filter(|segment| segment.sealed().is_none());
        growing.map(|segment| self.points_of(segment.key))
    }

    /// The live rows of one segment.
    pub fn points_of(&self, key: SegmentKey) -> Result<Points> {
        let chosen = self.segments.iter().enumerate().filter(|(_, segment)| segment.key == key);
        let places = chosen.flat_map(|(index, segment)| {
            segment.live_positions().map(move |position| (index, position))
        });
        self.guarded(|| self.gather(places))
    }

    pub(crate) fn find(&self, id: RowId<'_>) -> Option<Place> {
        let mut segments = self.segments.iter().enumerate();
        segments.find_map(|(index, segment)| Some((index, segment.find(id)?)))
    }

    pub(crate) fn live_rows(&self) -> impl Iterator<Item = Place> {
        let segments = self.segments.iter().enumerate();
        segments.flat_map(|(index, segment)| {
            segment.live_positions().map(move |position| (index, position))
        })
    }

    pub(crate) fn gather(&self, places: impl Iterator<Item = Place>) -> Result<Points> {
        let places: Vec<Place> = places.collect();
        let payloads =
            places.iter().map(|&(index, position)| self.segments[index].payload(position));
        let mut points = self.gather_vectors(&places)?.with_payloads(payloads.collect());
        if self.family.settings().ids == IdKind::Text {
            points.text_ids = Some(collect_texts(places.iter().map(|&it| self.id_at(it).text))?);
        }
        Ok(points)
    }

    /// Text ids come only as their hashes.
    pub(crate) fn gather_vectors(&self, places: &[Place]) -> Result<Points> {
        let settings = self.family.settings();
        let mut bytes = Vec::with_capacity(places.len() * settings.row_bytes());
        for &(index, position) in places {
            let segment = &self.segments[index];
            let rows =
                segment.sealed().map_or_else(|| segment.rows(), SealedSegment::rows_at_random);
            bytes.extend_from_slice(rows.row(position));
        }
        let ids =
            places.iter().map(|&(index, position)| PointId(self.segments[index].ids()[position]));
        Ok(Points::new(ids.collect(), Vectors::new(settings.dtype, settings.dim, bytes)?))
    }
}

fn without_payloads(points: Points) -> (Vec<PointId>, Vectors) {
    (points.ids, points.vectors)
}
