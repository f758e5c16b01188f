//! Replacing some of a shard's rows by one sealed segment, while writes go on. Sealing, merging,
//! reclaiming deleted rows and each step of a [`RegionMerge`](crate::RegionMerge) are all this.

use std::cmp::Reverse;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use dblsh_common::{IdKind, IndexSettings, Result};

use crate::bitmap::low_bits;
use crate::guard::guarded;
use crate::reading::Place;
use crate::segment::{Body, BuildOptions, FieldWeight, NewRows, Segment};
use crate::{Bitmap, SealedSegment, SegmentFormat, ShardIndex, cost};

/// The field names that count only once when rows are weighed one by one.
const REMEMBERED_FIELDS: usize = 1 << 16;

/// Names a segment within this process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SegmentKey(u64);

impl SegmentKey {
    /// A key that no segment has had.
    pub fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// The rows and payloads of a segment. [`SegmentFacts`] has these and more.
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

impl From<SegmentFacts> for SegmentSize {
    fn from(SegmentFacts { key, sealed, rows, live, payload_bytes, .. }: SegmentFacts) -> Self {
        Self { key, sealed, rows, live, payload_bytes }
    }
}

/// What choosing segments to compact needs to know of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentFacts {
    /// Which segment.
    pub key: SegmentKey,
    /// Whether it is sealed.
    pub sealed: bool,
    /// Its rows, deleted ones included.
    pub rows: usize,
    /// Its live rows.
    pub live: usize,
    /// What its ids take if they are text, those of deleted rows included.
    pub id_bytes: usize,
    /// The length of its payloads, those of deleted rows included.
    pub payload_bytes: usize,
    /// What those payloads' field names and values take in columns, beside a copy of their strings.
    /// It can be seventy times their length.
    pub field_bytes: usize,
}

impl SegmentFacts {
    /// What all its rows count for against the bound on a segment's size.
    pub fn weight(&self, settings: &IndexSettings) -> usize {
        cost::weight(settings, self.rows, self.payload_bytes)
            + cost::text_id_weight(self.id_bytes)
            + self.field_bytes
    }

    /// The most that its live rows can weigh, which is if all the payloads are theirs.
    pub fn most_live_weight(&self, settings: &IndexSettings) -> usize {
        if self.live == 0 { 0 } else { Self { rows: self.live, ..*self }.weight(settings) }
    }
}

/// Some rows of some segments, as each one's key and positions in it.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub(crate) lists: Vec<(SegmentKey, Vec<u32>)>,
    pub(crate) is_split: bool,
}

/// Segments as they were when a compaction began. Rows that are to stay in them count as deleted.
pub struct Compaction {
    inputs: ShardIndex,
    /// For each input, whether any of its rows stay.
    partial: Vec<bool>,
    options: BuildOptions,
}

impl Compaction {
    /// Has the segment built in this format, instead of the latest.
    #[must_use]
    pub fn in_format(mut self, format: SegmentFormat) -> Self {
        // Format 2 has no room for text ids.
        if self.inputs.family.settings().ids == IdKind::Number {
            self.options.format = format;
        }
        self
    }

    /// Keeps only as many of the first rows as [weigh](SegmentFacts::weight) `bytes`, and at least one.
    /// The others stay where they are. Building takes up to twice the weight in memory.
    pub fn at_most(mut self, bytes: usize) -> Result<Self> {
        let (inputs, settings) = (&self.inputs, self.inputs.family.settings());
        let weights = inputs.segments.iter().map(|it| it.size().most_live_weight(settings));
        if weights.sum::<usize>() <= bytes {
            return Ok(self);
        }
        let first_left = inputs.guarded(|| Ok(inputs.first_past(inputs.live_rows(), bytes)))?;
        let Some((index, position)) = first_left else { return Ok(self) };
        let last = &inputs.segments[index];
        // It is read through now, as an input that gives only some rows has to be.
        last.sealed().map_or(Ok(()), SealedSegment::verify)?;
        let later = (0..).step_by(64).map(|first| !low_bits(position.saturating_sub(first)));
        (self.inputs.segments[index], self.partial[index]) = (last.hiding(later), true);
        self.inputs.segments.truncate(index + 1);
        self.partial.truncate(index + 1);
        Ok(self)
    }

    /// Indexes their live rows, if they have any. This is the slow step, and needs no lock.
    pub fn build(&self) -> Result<Option<SealedSegment>> {
        self.build_then(Ok)
    }

    /// [`Self::build`], with the segment saved to `path` and mapped from there.
    pub fn build_file(&self, path: &Path) -> Result<Option<SealedSegment>> {
        self.build_then(|segment| segment.into_file(path))
    }

    fn build_then(
        &self,
        store: impl FnOnce(SealedSegment) -> Result<SealedSegment>,
    ) -> Result<Option<SealedSegment>> {
        if self.inputs.is_empty() {
            return Ok(None);
        }
        let built = {
            let points = self.inputs.guarded(|| {
                self.verify_inputs()?;
                self.inputs.gather(self.inputs.live_rows())
            })?;
            SealedSegment::of_checked_rows(
                &self.inputs.family,
                NewRows::of(&points),
                &self.options,
            )?
        };
        let built = store(built)?;
        // Whoever has searched the inputs with `paper` should not have to wait for their successor.
        if self.inputs.sealed_segments().any(|(segment, _)| segment.was_asked_for_trees()) {
            guarded(|| built.check_readable(), || built.build_trees(&self.inputs.family))?;
        }
        Ok(Some(built))
    }

    /// Damage would otherwise pass into the new segment, under a good checksum. An input that gives
    /// only some rows has been read through when they were chosen.
    fn verify_inputs(&self) -> Result<()> {
        for (segment, &is_partial) in self.inputs.segments.iter().zip(&self.partial) {
            match segment.sealed() {
                Some(sealed) if is_partial => {
                    let positions = Vec::from_iter(segment.live_positions());
                    let runs = || {
                        positions
                            .chunk_by(|&left, &right| left + 1 == right)
                            .map(|run| run[0]..run[0] + run.len())
                    };
                    runs().for_each(|run| sealed.read_ahead(run));
                    runs().try_for_each(|run| sealed.verify_vectors(run))?;
                }
                Some(sealed) => sealed.verify()?,
                None => {}
            }
        }
        Ok(())
    }
}

impl ShardIndex {
    /// The size of every segment. Growing ones come oldest first.
    pub fn segment_facts(&self) -> Vec<SegmentFacts> {
        self.segments.iter().map(Segment::size).collect()
    }

    /// [`Self::segment_facts`], without what the payloads' fields take.
    pub fn segment_sizes(&self) -> Vec<SegmentSize> {
        self.segment_facts().into_iter().map(SegmentSize::from).collect()
    }

    /// Takes a snapshot of the given segments. Later rows go to a new growing segment. If all of
    /// them are regions, so is the result.
    pub fn begin_compaction(&mut self, keys: &[SegmentKey]) -> Compaction {
        self.last_is_open &= self.segments.last().is_some_and(|last| !keys.contains(&last.key));
        let segments: Vec<Segment> =
            self.segments.iter().filter(|segment| keys.contains(&segment.key)).cloned().collect();
        let is_region = segments.iter().all(|it| it.sealed().is_some_and(SealedSegment::is_region));
        self.compaction(segments.into_iter().map(|segment| (segment, false)), is_region)
    }

    /// Takes a snapshot of those selected rows that are still where they were, to make a region of.
    pub fn begin_region(&self, selection: &Selection) -> Compaction {
        let input = |segment: &Segment| {
            let mut lists =
                selection.lists.iter().filter(|(key, _)| *key == segment.key).peekable();
            lists.peek()?;
            let mut chosen = Bitmap::default();
            lists
                .flat_map(|(_, positions)| positions)
                .for_each(|&position| chosen.insert(position as usize));
            let input = segment.hiding((0..).map(|word| !chosen.word(word)));
            let is_partial = input.live_rows() < segment.live_rows();
            Some((input, is_partial))
        };
        self.compaction(self.segments.iter().filter_map(input), true)
    }

    /// Puts what [`Compaction::build`] made in the place of its rows, less those deleted since.
    /// Returns false, and changes nothing, if its segments are no longer all here, or if their files or
    /// the new one have become unreadable.
    pub fn finish_compaction(
        &mut self,
        compaction: &Compaction,
        built: Option<SealedSegment>,
    ) -> bool {
        let inputs = &compaction.inputs.segments;
        let place = |before: &Segment| self.segments.iter().position(|now| now.key == before.key);
        let Some(places) = inputs.iter().map(place).collect::<Option<Vec<usize>>>() else {
            return false;
        };
        let mut built = built.map(|built| Segment::new(Body::Sealed(Arc::new(built))));
        if let Some(built) = &mut built {
            for (before, &place) in inputs.iter().zip(&places) {
                let now = &self.segments[place];
                for position in now.deleted.without(&before.deleted) {
                    if let Some(position) = built.find(now.row_ids().get(position)) {
                        Arc::make_mut(&mut built.deleted).insert(position);
                    }
                }
            }
        }
        let mut read = inputs.iter().chain(&built).filter_map(Segment::sealed);
        if read.any(|segment| segment.check_readable().is_err()) {
            return false;
        }
        for (before, place) in inputs.iter().zip(places) {
            let now = &mut self.segments[place];
            let left = now.hiding((0..).map(|word| !before.deleted.word(word)));
            *now = Segment { moved: now.moved + now.live_rows() - left.live_rows(), ..left };
        }
        self.segments
            .retain(|now| now.live_rows() > 0 || inputs.iter().all(|before| before.key != now.key));
        self.segments.splice(0..0, built);
        true
    }

    /// The first of some rows, after the very first, with which they weigh more than `bytes`. It parses
    /// their payloads.
    pub(crate) fn first_past(
        &self,
        rows: impl Iterator<Item = Place>,
        bytes: usize,
    ) -> Option<Place> {
        let (mut fields, mut payload_bytes) = (FieldWeight::remembering(REMEMBERED_FIELDS), 0);
        let mut id_bytes = 0;
        rows.zip(1..).find_map(|((index, position), count)| {
            id_bytes += self.segments[index].row_ids().text_bytes_of(position);
            if let Some(payload) = self.segments[index].payload(position) {
                fields.add(payload);
                payload_bytes += payload.len();
            }
            let weight = cost::weight(self.family.settings(), count, payload_bytes)
                + cost::text_id_weight(id_bytes)
                + fields.bytes();
            (count > 1 && weight > bytes).then_some((index, position))
        })
    }

    fn compaction(
        &self,
        inputs: impl Iterator<Item = (Segment, bool)>,
        is_region: bool,
    ) -> Compaction {
        let (segments, partial) = inputs.unzip();
        let mut sealed: Vec<&SealedSegment> =
            self.segments.iter().filter_map(Segment::sealed).collect();
        sealed.sort_by_key(|segment| {
            Reverse((segment.format(), segment.is_region(), segment.ids().len()))
        });
        let mut frames = Vec::new();
        for segment in sealed {
            segment.frame().index_among(&mut frames);
        }
        let frames = frames.into_iter().cloned().collect();
        let options = BuildOptions { is_region, frames, ..BuildOptions::default() };
        Compaction { inputs: Self { segments, ..Self::new(self.family.clone()) }, partial, options }
    }
}
