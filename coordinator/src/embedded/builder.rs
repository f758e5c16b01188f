//! Indexing rows as they are read, in bounded memory.
//!
//! Rows that fit in memory are indexed there, all at once. Any more go the way that they would on a
//! worker: they are sealed into files as they come, and those are then merged into regions.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use dblsh_common::{Error, Ids, IndexSettings, PointId, Points, Result, limits};
use dblsh_index::{Compaction, HashFamily, MergeStep, RegionMerge, SegmentFacts, ShardIndex, cost};

use super::EmbeddedCollection;

/// Rows are indexed in memory while they weigh no more than one part in so many of it.
const IN_MEMORY_SHARE: usize = 4;
/// The bounds on a segment, which is otherwise an eighth of the memory.
const SEGMENT_BYTES: (usize, usize) = (1 << 20, 256 << 20);
/// The rows that a shard takes at a time.
const BATCH_BYTES: usize = 8 << 20;

/// Takes rows with distinct ids, and makes an [`EmbeddedCollection`] of them.
pub struct CollectionBuilder {
    family: Arc<HashFamily>,
    memory: usize,
    scratch: PathBuf,
    /// All rows so far, until they prove too many.
    held: Option<Points>,
    shards: Vec<ShardIndex>,
}

impl CollectionBuilder {
    /// `memory` is in bytes. If the rows need more, they go to files in the folder `scratch`, which have no
    /// names and so vanish with the collection or the process.
    pub fn new(
        settings: IndexSettings,
        shards: u32,
        memory: usize,
        scratch: &Path,
    ) -> Result<Self> {
        limits::check("shards", shards, 1..=limits::MAX_SHARDS)?;
        let family = Arc::new(HashFamily::new(settings)?);
        let shards = vec![ShardIndex::new(family.clone()); shards as usize];
        Ok(Self {
            family,
            memory,
            scratch: scratch.to_owned(),
            held: Some(settings.no_points()?),
            shards,
        })
    }

    /// Says how many rows are to come, so that none is held in vain.
    pub fn expect_rows(&mut self, rows: u64) -> Result<()> {
        let each = cost::stored_bytes(self.family.settings()) as u64;
        if rows.saturating_mul(each) > (self.memory / IN_MEMORY_SHARE) as u64 {
            self.spill()
        } else {
            Ok(())
        }
    }

    /// Whether the rows have proved too many for the memory.
    pub fn is_on_disk(&self) -> bool {
        self.held.is_none()
    }

    /// Takes the next rows.
    pub fn add(&mut self, points: &Points) -> Result<()> {
        let Some(held) = &mut self.held else {
            let mut runs = points.runs(BATCH_BYTES.min(self.segment_bytes()));
            return runs.try_for_each(|rows| self.store(&points.slice(rows)));
        };
        held.append(points)?;
        let weight = cost::weight(self.family.settings(), held.len(), held.payloads.bytes())
            + cost::text_id_weight(held.text_ids.as_ref().map_or(0, |ids| ids.bytes()));
        if weight > self.memory / IN_MEMORY_SHARE { self.spill() } else { Ok(()) }
    }

    /// Indexes what is left. `advance` is told of the rows that each step has indexed.
    pub fn finish(mut self, mut advance: impl FnMut(u64)) -> Result<EmbeddedCollection> {
        if let Some(held) = &self.held {
            return EmbeddedCollection::build_points(
                *self.family.settings(),
                self.shards.len() as u32,
                held,
            );
        }
        self.seal()?;
        let largest = self.segment_bytes();
        for shard in &mut self.shards {
            let recent = Vec::from_iter(shard.segment_facts().iter().map(|segment| segment.key));
            let mut merge = RegionMerge::new(shard, &recent, largest);
            loop {
                match merge.advance(shard)? {
                    MergeStep::Sorted => {}
                    MergeStep::Build(rows) => {
                        advance(compact(shard, &shard.begin_region(&rows), &self.scratch)?);
                    }
                    MergeStep::Done => break,
                }
            }
        }
        Ok(EmbeddedCollection::of_shards(self.family, self.shards))
    }

    fn segment_bytes(&self) -> usize {
        (self.memory / 8).clamp(SEGMENT_BYTES.0, SEGMENT_BYTES.1)
    }

    fn spill(&mut self) -> Result<()> {
        self.held.take().map_or(Ok(()), |held| self.add(&held))
    }

    fn store(&mut self, points: &Points) -> Result<()> {
        let rows = PointId::rows_by_shard(&points.ids, self.shards.len() as u32);
        for (shard, rows) in self.shards.iter_mut().zip(rows) {
            let (before, points) = (shard.clone(), points.select(&rows));
            if shard.upsert_points(&points)? > 0 {
                return Err(repeated_id(&before, points)?);
            }
        }
        let unsealed = self.shards.iter().flat_map(unsealed);
        let weight: usize = unsealed.map(|segment| segment.weight(self.family.settings())).sum();
        if weight >= self.segment_bytes() { self.seal() } else { Ok(()) }
    }

    fn seal(&mut self) -> Result<()> {
        self.shards.iter_mut().try_for_each(|shard| {
            let keys = Vec::from_iter(unsealed(shard).map(|segment| segment.key));
            let compaction = shard.begin_compaction(&keys);
            compact(shard, &compaction, &self.scratch).map(drop)
        })
    }
}

fn unsealed(shard: &ShardIndex) -> impl Iterator<Item = SegmentFacts> + use<> {
    shard.segment_facts().into_iter().filter(|segment| !segment.sealed)
}

/// Builds a segment into a file that only its mapping keeps, and returns its rows.
fn compact(shard: &mut ShardIndex, compaction: &Compaction, scratch: &Path) -> Result<u64> {
    let path = scratch.join(format!(".dblsh-{:016x}.segment", rand::random::<u64>()));
    let built = compaction.build_file(&path).map_err(|it| it.context("the scratch folder"))?;
    let has_rows = built.is_some();
    if has_rows {
        std::fs::remove_file(&path).map_err(|cause| Error::io(&path, cause))?;
    }
    if !shard.finish_compaction(compaction, built) {
        return Err(Error::damaged("a file cannot be read back").context(scratch.display()));
    }
    Ok(shard.segment_facts().first().filter(|_| has_rows).map_or(0, |built| built.rows as u64))
}

/// The error for `points` of which one has the id of another, or of a row of `shard`.
fn repeated_id(shard: &ShardIndex, points: Points) -> Result<Error> {
    let ids = points.text_ids.map_or(Ids::Numbers(points.ids), Ids::Texts);
    let (is_stored, mut seen) = (shard.has_ids(&ids)?, HashSet::new());
    let row = (0..ids.len()).find(|&row| is_stored[row] || !seen.insert(ids.get(row)));
    Ok(Error::invalid(format!("two rows have the id {}", ids.get(row.unwrap_or(0)))))
}
