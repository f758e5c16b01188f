//! How a shard's rows are spread over segments, as far as that decides what a search has to do.

use serde::{Deserialize, Serialize};

use crate::segment::Segment;
use crate::{SegmentFacts, SegmentFormat, ShardIndex};

/// Which rows a segment holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SegmentKind {
    /// Rows that are not indexed yet.
    Growing,
    /// Rows that arrived together, stored in format 1 or 2.
    Outdated,
    /// Rows that arrived together, wherever in space they lie.
    Recent,
    /// The rows of one region of space. A shard's regions together are one tree.
    Region,
}

/// What a [`FastPlan`](crate::FastPlan) depends on beside the rows themselves.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    /// How many times as many leaves a query needs, at most, as if all rows were in one tree.
    pub overlap: f64,
    /// The share of the sealed rows that are in format 1 or 2, whose leaves fit them less well.
    pub outdated: f64,
}

impl ShardIndex {
    /// The kind and size of every segment. Growing ones come oldest first.
    pub fn segment_kinds(&self) -> Vec<(SegmentKind, SegmentFacts)> {
        self.segments.iter().map(|segment| (segment.kind(), segment.size())).collect()
    }

    /// The rows that were deleted or replaced, and that sealed segments still hold.
    pub fn deleted_rows(&self) -> usize {
        let sealed = self.segments.iter().filter(|segment| segment.sealed().is_some());
        sealed.map(|segment| segment.deleted.count() - segment.moved).sum()
    }

    /// The [`Layout::overlap`] of the sealed segments.
    pub fn overlap(&self) -> f64 {
        let mut layers = vec![0.0];
        for segment in self.segments.iter().filter(|segment| segment.sealed().is_some()) {
            // The leaves of rows that have moved on still take their places in a window.
            let rows = segment.ids().len() as f64;
            match segment.kind() {
                SegmentKind::Region => layers[0] += rows,
                _ => layers.push(rows),
            }
        }
        overlap(layers)
    }
}

impl Segment {
    pub(crate) fn kind(&self) -> SegmentKind {
        match self.sealed() {
            None => SegmentKind::Growing,
            Some(sealed) if sealed.format() == SegmentFormat::Two => SegmentKind::Outdated,
            Some(sealed) if sealed.is_region() => SegmentKind::Region,
            Some(_) => SegmentKind::Recent,
        }
    }
}

/// Each layer of rows covers the whole space. The leaves that a query needs in one grow at least as
/// the fourth root of its rows. Thin layers hold too few neighbours to count in full.
fn overlap(mut layers: Vec<f64>) -> f64 {
    let all = layers.iter().sum::<f64>();
    layers.sort_by(f64::total_cmp);
    let Some(largest) = layers.pop().filter(|_| all > 0.0) else { return 1.0 };
    let need = |rows: &f64| (rows / all).powf(0.25);
    let weight = (4.0 * (1.0 - largest / all)).min(1.0);
    (need(&largest) + weight * layers.iter().map(need).sum::<f64>()).max(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_thick_layers_add_much_overlap() {
        assert_eq!(
            [overlap(vec![0.0]), overlap(vec![0.0, 7.0]), overlap(vec![5.0; 16])],
            [1.0, 1.0, 8.0]
        );
        assert!(overlap(vec![1e6, 1e3, 1e3]) < 1.01);
    }
}
