//! A search that calls each row by its place, and reads ids only to break ties and for its answers.
//!
//! Ids that are text need this. So do groups, whose search reads the payloads of many rows.

use dblsh_common::{IdKind, PointId, Result, TextIds};
use rayon::prelude::*;

use super::Answers;
use crate::ShardIndex;
use crate::reading::Place;
use crate::segment::{Order, RowId, collect_texts};

/// What one thread takes on when it reads the ids of answers.
const QUERIES_AT_A_TIME: usize = 64;
const IDS_AT_A_TIME: usize = 2048;

/// A snapshot whose rows' labels are their places.
pub(super) struct ByPlace(pub(super) ShardIndex);

impl ByPlace {
    pub(super) fn new(shard: &ShardIndex) -> Self {
        let mut shard = shard.clone();
        for (segment, index) in shard.segments.iter_mut().zip(0u64..) {
            segment.first_label = Some(index << 32);
        }
        Self(shard)
    }

    /// Sorts rows, which are a rank and a label, by their rank and id, and keeps `k` distinct ones.
    pub(super) fn keep_first(&self, rows: &mut Vec<(u64, u64)>, k: usize) {
        let id = |label: u64| id(&self.0, PointId(label));
        rows.sort_unstable_by(|left, right| {
            left.0.cmp(&right.0).then_with(|| id(left.1).cmp(&id(right.1)))
        });
        rows.dedup();
        rows.truncate(k);
    }
}

/// Whether a search of this shard has places for labels.
pub(super) fn are_labels(shard: &ShardIndex) -> bool {
    shard.family.settings().ids == IdKind::Text
        || shard.segments.first().is_some_and(|it| it.first_label.is_some())
}

/// Puts ids, or the hashes of text ids, in the place of labels, and returns where the neighbours lie.
pub(super) fn unlabel(shard: &ShardIndex, answers: &mut Answers) -> Vec<Place> {
    let hashes = Vec::from_iter(shard.segments.iter().map(|segment| segment.ids()));
    let places = answers.neighbours.iter().flatten().map(|it| place(it.id.0)).collect();
    answers.neighbours.par_iter_mut().with_min_len(QUERIES_AT_A_TIME).for_each(|found| {
        for neighbour in found {
            let (index, position) = place(neighbour.id.0);
            neighbour.id = PointId(hashes[index][position]);
        }
    });
    places
}

/// The ids of the rows at these places. Each is far from the last in memory, so all threads fetch them.
pub(super) fn texts(shard: &ShardIndex, places: &[Place]) -> Result<TextIds> {
    let ids = Vec::from_iter(shard.segments.iter().map(|segment| segment.row_ids()));
    let of_run = |run: &[Place]| collect_texts(run.iter().map(|&(index, at)| ids[index].text(at)));
    let runs: Vec<TextIds> = places.par_chunks(IDS_AT_A_TIME).map(of_run).collect::<Result<_>>()?;
    let mut all = TextIds::with_capacity(places.len(), runs.iter().map(TextIds::bytes).sum());
    runs.iter().for_each(|run| all.append(run));
    Ok(all)
}

/// The id of the row with this label.
pub(super) fn id(shard: &ShardIndex, label: PointId) -> Order<'_> {
    if !are_labels(shard) {
        return Order::Number(label.0);
    }
    let (index, position) = place(label.0);
    shard.segments[index].row_ids().order(position)
}

/// Where the live row with this label is.
pub(super) fn locate(shard: &ShardIndex, label: PointId) -> Option<Place> {
    if are_labels(shard) { Some(place(label.0)) } else { shard.find(RowId::of_number(label)) }
}

fn place(label: u64) -> Place {
    ((label >> 32) as usize, label as u32 as usize)
}
