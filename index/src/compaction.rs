//! Replacing some of a shard's segments by one sealed segment, while writes go on. Sealing, merging
//! and reclaiming deleted rows are all this.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use dblsh_common::{PointId, Points, Result};

use crate::segment::{Body, Segment};
use crate::{SealedSegment, ShardIndex};

/// Names a segment within this process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentKey(u64);

impl SegmentKey {
    /// A key that no segment has had.
    pub fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// What choosing segments to compact needs to know of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentSize {
    /// Which segment.
    pub key: SegmentKey,
    /// Whether it is sealed.
    pub sealed: bool,
    /// Its rows, deleted ones included.
    pub rows: usize,
    /// Its live rows.
    pub live: usize,
    /// The length of its payloads, those of deleted rows included.
    pub payload_bytes: usize,
}

/// Segments as they were when a compaction began.
pub struct Compaction(ShardIndex);

impl Compaction {
    /// Indexes their live rows, if they have any. This is the slow step, and needs no lock.
    pub fn build(&self) -> Result<Option<SealedSegment>> {
        // Damage would otherwise pass into the new segment, under a good checksum.
        self.0.sealed_segments().try_for_each(|(segment, _)| segment.verify())?;
        let Points { ids, vectors, payloads, .. } = self.0.gather(self.0.live_rows())?;
        let build =
            || SealedSegment::build_with_payloads(&self.0.family, &ids, &vectors, &payloads);
        (!ids.is_empty()).then(build).transpose()
    }
}

impl ShardIndex {
    /// The size of every segment. Growing ones come oldest first.
    pub fn segment_sizes(&self) -> Vec<SegmentSize> {
        let size = |segment: &Segment| SegmentSize {
            key: segment.key,
            sealed: segment.sealed().is_some(),
            rows: segment.ids().len(),
            live: segment.live_rows(),
            payload_bytes: segment.payload_bytes(),
        };
        self.segments.iter().map(size).collect()
    }

    /// Takes a snapshot of the given segments. Later rows go to a new growing segment.
    pub fn begin_compaction(&mut self, keys: &[SegmentKey]) -> Compaction {
        self.last_is_open &= self.segments.last().is_some_and(|last| !keys.contains(&last.key));
        let segments =
            self.segments.iter().filter(|segment| keys.contains(&segment.key)).cloned().collect();
        Compaction(Self { segments, ..Self::new(self.family.clone()) })
    }

    /// Puts what [`Compaction::build`] made in the place of its segments, less the rows deleted
    /// since. Returns false, and changes nothing, if those segments are no longer all here.
    pub fn finish_compaction(
        &mut self,
        compaction: &Compaction,
        built: Option<SealedSegment>,
    ) -> bool {
        let mut built = built.map(|built| Segment::new(Body::Sealed(Arc::new(built))));
        for before in &compaction.0.segments {
            let Some(now) = self.segments.iter().find(|now| now.key == before.key) else {
                return false;
            };
            let Some(built) = &mut built else { continue };
            for position in now.deleted.without(&before.deleted) {
                if let Some(position) = built.find(PointId(now.ids()[position])) {
                    Arc::make_mut(&mut built.deleted).insert(position);
                }
            }
        }
        self.segments
            .retain(|now| compaction.0.segments.iter().all(|before| before.key != now.key));
        self.segments.splice(0..0, built);
        true
    }
}
