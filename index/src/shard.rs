//! One shard's rows: its segments, and the writes that change them.

use std::sync::Arc;

use dblsh_common::{PointId, Result, Vectors};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::segment::{Body, GrowingSegment, Segment};
use crate::{HashFamily, SealedSegment};

/// The searchable rows of one shard. An id is live in at most one segment.
///
/// A clone is cheap, and is a snapshot: later writes to either leave the other as it was.
#[derive(Clone)]
pub struct ShardIndex {
    pub(crate) family: Arc<HashFamily>,
    pub(crate) segments: Vec<Segment>,
}

impl ShardIndex {
    /// A shard without rows.
    pub fn new(family: Arc<HashFamily>) -> Self {
        Self { family, segments: Vec::new() }
    }

    /// A shard whose rows, with distinct ids, go straight into one sealed segment.
    pub fn build(family: Arc<HashFamily>, ids: &[PointId], vectors: &Vectors) -> Result<Self> {
        Ok(Self::of(SealedSegment::build(&family, ids, vectors)?, family))
    }

    /// A shard of one segment that was built or opened with `family`.
    pub fn of(segment: SealedSegment, family: Arc<HashFamily>) -> Self {
        Self { family, segments: vec![Segment::new(Body::Sealed(Arc::new(segment)))] }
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
        if self.segments.last().is_none_or(|last| last.sealed().is_some()) {
            self.segments
                .push(Segment::new(Body::Growing(Arc::new(GrowingSegment::new(&settings)?))));
        }
        if let Some((Segment { body: Body::Growing(growing), deleted }, earlier)) =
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

    /// Seals the growing segment, dropping its deleted rows.
    pub fn seal(&mut self) -> Result<()> {
        let (sealed, growing): (Vec<_>, _) =
            self.segments.iter().cloned().partition(|segment| segment.sealed().is_some());
        let (ids, vectors) = self.gather(
            live_rows(&growing).map(|(index, position)| (index + sealed.len(), position)),
        )?;
        let segment = SealedSegment::build(&self.family, &ids, &vectors)?;
        self.segments = sealed;
        self.segments.push(Segment::new(Body::Sealed(Arc::new(segment))));
        Ok(())
    }

    /// The segment and position of the live row with this id.
    pub(crate) fn find(&self, id: PointId) -> Option<(usize, usize)> {
        self.segments
            .iter()
            .enumerate()
            .find_map(|(index, segment)| Some((index, segment.find(id)?)))
    }

    fn live_rows(&self) -> impl Iterator<Item = (usize, usize)> {
        live_rows(&self.segments)
    }

    fn gather(
        &self,
        rows: impl Iterator<Item = (usize, usize)>,
    ) -> Result<(Vec<PointId>, Vectors)> {
        let (mut ids, mut bytes) = (Vec::new(), Vec::new());
        for (index, position) in rows {
            ids.push(PointId(self.segments[index].ids()[position]));
            bytes.extend_from_slice(self.segments[index].rows().row(position));
        }
        let settings = self.family.settings();
        Ok((ids, Vectors::new(settings.dtype, settings.dim, bytes)?))
    }
}

/// The segment and position of every live row.
fn live_rows(segments: &[Segment]) -> impl Iterator<Item = (usize, usize)> {
    segments.iter().enumerate().flat_map(|(index, segment)| {
        segment.live_positions().map(move |position| (index, position))
    })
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
