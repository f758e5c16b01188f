//! Searching a shard whose ids are text.
//!
//! The search calls each row by its place, and reads ids only to break ties and for its answers.

use dblsh_common::{Neighbour, PointId};

use super::Answers;
use crate::ShardIndex;
use crate::reading::Place;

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
        let text = |label: u64| text(&self.0, label);
        rows.sort_unstable_by(|left, right| {
            left.0.cmp(&right.0).then_with(|| text(left.1).cmp(text(right.1)))
        });
        rows.dedup();
        rows.truncate(k);
    }
}

/// Puts the hashes of ids in the place of labels, and returns where the neighbours lie.
pub(super) fn unlabel(shard: &ShardIndex, answers: &mut Answers) -> Vec<Place> {
    let hashes = Vec::from_iter(shard.segments.iter().map(|segment| segment.ids()));
    let unlabel = |neighbour: &mut Neighbour| {
        let (index, position) = place(neighbour.id.0);
        neighbour.id = PointId(hashes[index][position]);
        (index, position)
    };
    answers.neighbours.iter_mut().flatten().map(unlabel).collect()
}

/// The id of the row with this label.
pub(super) fn text(shard: &ShardIndex, label: u64) -> &[u8] {
    let (index, position) = place(label);
    shard.segments[index].row_ids().text(position)
}

fn place(label: u64) -> Place {
    ((label >> 32) as usize, label as u32 as usize)
}
