//! One shard's rows: its segments, and the writes that change them.

use std::sync::Arc;

use dblsh_common::{PointId, Result, Vectors};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::segment::{Body, GrowingSegment, Segment};
use crate::{Bitmap, HashFamily, SealedSegment};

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
}

impl ShardIndex {
    /// A shard without rows.
    pub fn new(family: Arc<HashFamily>) -> Self {
        Self { family, segments: Vec::new(), last_is_open: false }
    }

    /// A shard whose rows, with distinct ids, go straight into one sealed segment.
    pub fn build(family: Arc<HashFamily>, ids: &[PointId], vectors: &Vectors) -> Result<Self> {
        let mut shard = Self::new(family);
        shard.attach(SealedSegment::build(&shard.family, ids, vectors)?, Bitmap::default());
        Ok(shard)
    }

    /// Adds a segment of the shard's family, whose live ids are in no other segment.
    pub fn attach(&mut self, segment: SealedSegment, deleted: Bitmap) {
        let segment = Segment::new(Body::Sealed(Arc::new(segment)));
        self.segments.insert(0, Segment { deleted: Arc::new(deleted), ..segment });
    }

    /// The sealed segments with their deleted rows, as [`Self::attach`] takes them.
    pub fn sealed_segments(&self) -> impl Iterator<Item = (&SealedSegment, &Bitmap)> {
        self.segments.iter().filter_map(|segment| Some((segment.sealed()?, &*segment.deleted)))
    }

    /// The live rows of each growing segment, as [`Self::upsert`] takes them.
    pub fn growing_rows(&self) -> impl Iterator<Item = Result<(Vec<PointId>, Vectors)>> {
        let growing =
            self.segments.iter().enumerate().filter(|(_, segment)| segment.sealed().is_none());
        growing.map(|(index, segment)| {
            self.gather(segment.live_positions().map(|position| (index, position)))
        })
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

    /// The size of the sealed segments, less that of their vectors.
    pub fn index_bytes(&self) -> usize {
        self.segments.iter().filter_map(Segment::sealed).map(SealedSegment::index_bytes).sum()
    }

    /// Adds rows, replacing those with the same ids; within the batch, the last one wins. A batch
    /// with a bad row changes nothing.
    pub fn upsert(&mut self, ids: &[PointId], vectors: &Vectors) -> Result<()> {
        let settings = *self.family.settings();
        settings.check_rows(ids, vectors)?;
        if ids.is_empty() {
            return Ok(());
        }
        let fits =
            |last: &Segment| last.rows().bytes.len() + vectors.as_bytes().len() <= GROWING_BYTES;
        if !(self.last_is_open && self.segments.last().is_some_and(fits)) {
            self.last_is_open = true;
            self.segments
                .push(Segment::new(Body::Growing(Arc::new(GrowingSegment::new(&settings)?))));
        }
        if let Some((Segment { body: Body::Growing(growing), deleted, .. }, earlier)) =
            self.segments.split_last_mut()
        {
            for position in Arc::make_mut(growing).append(&settings, ids, vectors)? {
                Arc::make_mut(deleted).insert(position as usize);
            }
            delete_from(earlier, ids);
        }
        Ok(())
    }

    /// Deletes the rows with these ids, and returns how many there were.
    pub fn delete(&mut self, ids: &[PointId]) -> usize {
        delete_from(&mut self.segments, ids)
    }

    /// The rows with these ids, of those that exist, in the order asked.
    pub fn get(&self, ids: &[PointId]) -> Result<(Vec<PointId>, Vectors)> {
        self.gather(ids.iter().filter_map(|&id| self.find(id)))
    }

    /// Up to `count` distinct live rows, drawn evenly.
    pub fn sample(&self, count: usize, seed: u64) -> Result<(Vec<PointId>, Vectors)> {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut picks =
            rand::seq::index::sample(&mut random, self.len(), count.min(self.len())).into_vec();
        picks.sort_unstable();
        let (mut live, mut passed) = (self.live_rows(), 0);
        self.gather(picks.into_iter().filter_map(|pick| {
            let skip = pick - std::mem::replace(&mut passed, pick + 1);
            live.nth(skip)
        }))
    }

    /// The `limit` live rows with the smallest ids from `from` on, in that order.
    pub fn page(&self, from: PointId, limit: usize) -> Result<(Vec<PointId>, Vectors)> {
        let mut rows = Vec::new();
        for (index, segment) in self.segments.iter().enumerate() {
            rows.extend(
                segment.page(from, limit).into_iter().map(|(id, position)| (id, index, position)),
            );
            // Both parts are sorted, which this sort makes use of.
            rows.sort();
            rows.truncate(limit);
        }
        self.gather(rows.into_iter().map(|(_, index, position)| (index, position)))
    }

    /// The segment and position of the live row with this id.
    fn find(&self, id: PointId) -> Option<(usize, usize)> {
        self.segments
            .iter()
            .enumerate()
            .find_map(|(index, segment)| Some((index, segment.find(id)?)))
    }

    /// The segment and position of every live row.
    pub(crate) fn live_rows(&self) -> impl Iterator<Item = (usize, usize)> {
        let segments = self.segments.iter().enumerate();
        segments.flat_map(|(index, segment)| {
            segment.live_positions().map(move |position| (index, position))
        })
    }

    pub(crate) fn gather(
        &self,
        rows: impl Iterator<Item = (usize, usize)>,
    ) -> Result<(Vec<PointId>, Vectors)> {
        let (settings, rows) = (self.family.settings(), rows.collect::<Vec<_>>());
        let mut bytes = Vec::with_capacity(rows.len() * settings.row_bytes());
        for &(index, position) in &rows {
            bytes.extend_from_slice(self.segments[index].rows().row(position));
        }
        let ids =
            rows.iter().map(|&(index, position)| PointId(self.segments[index].ids()[position]));
        Ok((ids.collect(), Vectors::new(settings.dtype, settings.dim, bytes)?))
    }
}

fn delete_from(segments: &mut [Segment], ids: &[PointId]) -> usize {
    let mut deleted = 0;
    for segment in segments {
        for &id in ids {
            if let Some(position) = segment.find(id) {
                Arc::make_mut(&mut segment.deleted).insert(position);
                deleted += 1;
            }
        }
    }
    deleted
}
