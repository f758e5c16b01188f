//! The rows that one query must not return: those that it excludes, those of its earlier pages, and
//! those that are too far.

use std::borrow::Cow;

use dblsh_common::{Cursor, Id, Ids, Neighbour, PerQuery, PointId};

use super::nearest::Nearest;
use super::places;
use crate::ShardIndex;
use crate::kernels::PreparedQuery;
use crate::segment::{Order, SealedSegment, Segment};

/// A list of up to so many numbers is quicker to go through than to sort.
const FEW_IDS: usize = 64;

pub(super) struct Barred<'a> {
    shard: &'a ShardIndex,
    /// Sorted, unless they are few numbers.
    ids: Option<Cow<'a, Ids>>,
    after: Option<&'a Cursor>,
    farthest: f64,
}

impl<'a> Barred<'a> {
    pub(super) fn new(
        shard: &'a ShardIndex,
        own: &'a PerQuery,
        query: usize,
        farthest: f64,
    ) -> Self {
        let ids = own.exclude.get(query).filter(|ids| !ids.is_empty()).map(|ids| match ids {
            Ids::Numbers(few) if few.len() <= FEW_IDS => Cow::Borrowed(ids),
            _ => Cow::Owned(ids.clone().distinct()),
        });
        Self { shard, ids, after: own.after.get(query).and_then(Option::as_ref), farthest }
    }

    /// Whether a row, which has its label for an id, may be returned.
    pub(super) fn admits(&self, row: &Neighbour) -> bool {
        let id = || places::id(self.shard, row.id);
        let follows = |cursor: &Cursor| {
            let by_id = id().cmp(&match &cursor.id {
                Id::Number(id) => Order::Number(id.0),
                Id::Text(id) => Order::Text(id.as_bytes()),
            });
            by_id.is_ne() && row.distance.total_cmp(&cursor.distance).then(by_id).is_gt()
        };
        let holds_it = |ids: &Ids| match (ids, id()) {
            (Ids::Numbers(ids), Order::Number(id)) if ids.len() <= FEW_IDS => {
                ids.contains(&PointId(id))
            }
            (Ids::Numbers(ids), Order::Number(id)) => ids.binary_search(&PointId(id)).is_ok(),
            (Ids::Texts(ids), Order::Text(id)) => {
                str::from_utf8(id).is_ok_and(|it| ids.find_among_sorted(it).is_some())
            }
            _ => false,
        };
        row.distance <= self.farthest
            && self.after.is_none_or(follows)
            && !self.ids.as_deref().is_some_and(holds_it)
    }

    /// Measures some rows of a segment whose labels are set, and offers those that may be returned.
    pub(super) fn measure(
        &self,
        (segment, positions): (&Segment, &[u32]),
        query: &PreparedQuery,
        nearest: &mut Nearest,
    ) {
        let (family, labels, mut squares) = (&self.shard.family, segment.labels(), Vec::new());
        let rows = segment.sealed().map_or_else(|| segment.rows(), SealedSegment::rows_at_random);
        family.kernel().measure(&rows, positions, query, &mut squares);
        for (&squared, &position) in squares.iter().zip(positions) {
            let label = || labels.get(position as usize);
            let distance = family.settings().metric.distance(squared);
            if squared <= nearest.bound()
                && self.admits(&Neighbour { id: PointId(label()), distance })
            {
                nearest.offer(squared, label());
            }
        }
    }
}
