//! Copying points out of a shard: by id, at random, or a page at a time.

use dblsh_common::{PointId, Points, Result, Vectors};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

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
        self.guarded(|| self.gather(ids.iter().filter_map(|&id| self.find(id))))
    }

    /// The payload of the row with this id, if there is such a row and it has one. What is made of it
    /// holds only if [`Self::check_readable`] succeeds afterwards.
    pub fn payload(&self, id: PointId) -> Option<&str> {
        let mut with_payloads = self.segments.iter().filter(|segment| segment.payload_bytes() > 0);
        with_payloads.find_map(|segment| segment.payload(segment.find(id)?))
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
        self.guarded(|| self.gather(self.places_of_page(from, limit, bytes).into_iter()))
    }

    fn places_of_page(&self, from: PointId, limit: usize, bytes: usize) -> Vec<Place> {
        let mut rows = Vec::new();
        for (index, segment) in self.segments.iter().enumerate() {
            rows.extend(
                segment.page(from, limit).into_iter().map(|(id, position)| (id, index, position)),
            );
            // Both parts are sorted, which this sort makes use of.
            rows.sort();
            rows.truncate(limit);
        }
        let (row_bytes, mut taken) = (self.family.settings().row_bytes() + size_of::<PointId>(), 0);
        let has_room = |&(index, position): &Place| {
            let size = row_bytes + self.segments[index].payload(position).map_or(0, str::len);
            taken += size;
            taken - size < bytes
        };
        rows.into_iter()
            .map(|(_, index, position)| (index, position))
            .take_while(has_room)
            .collect()
    }

    /// The live rows of each growing segment, as [`Self::upsert`] takes them.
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

    fn find(&self, id: PointId) -> Option<Place> {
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
        Ok(self.gather_vectors(&places)?.with_payloads(payloads.collect()))
    }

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
