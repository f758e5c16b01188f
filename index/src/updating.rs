//! Changing a part of a point. Segments never change, so an updated row is written anew, like an upserted one.

use dblsh_common::{Error, Filter, Id, Ids, PayloadUpdate, Payloads, Points, Result};

use crate::ShardIndex;
use crate::reading::Place;
use crate::segment::RowId;

impl ShardIndex {
    /// [`Self::upsert_points`], under which a stored point keeps its payload.
    pub fn upsert_vectors(&mut self, points: &Points) -> Result<usize> {
        let ids = points.given_ids();
        let payload = |(row, id): (usize, RowId<'_>)| {
            let Some((index, position)) = self.find(id) else {
                return Ok(points.payloads.get(row));
            };
            let segment = &self.segments[index];
            segment.sealed().map_or(Ok(()), |it| it.verify_row(position))?;
            Ok(segment.payload(position))
        };
        let payloads =
            self.guarded(|| RowId::all(&ids).into_iter().enumerate().map(payload).collect())?;
        self.upsert_points(&points.clone().with_payloads(payloads))
    }

    /// Updates the rows with these ids, and returns how many there are. If the payload of one cannot
    /// be updated, that is an `InvalidArgument`, and nothing changes.
    pub fn update_by_ids(&mut self, ids: &Ids, update: &PayloadUpdate) -> Result<usize> {
        let find = || RowId::all(ids).into_iter().filter_map(|id| self.find(id)).collect();
        self.update_at(self.guarded(|| Ok(find()))?, update)
    }

    /// [`Self::update_by_ids`] for the rows that match, and whose ids are from `from` up to but not
    /// including `until`.
    pub fn update_matching(
        &mut self,
        filter: &Filter,
        (from, until): (Option<&Id>, Option<&Id>),
        update: &PayloadUpdate,
    ) -> Result<usize> {
        let matching = self.filtered(filter)?;
        let (from, until) = (from.map_or(RowId::FIRST, RowId::of), until.map(RowId::of));
        let of_segment = |index: usize| {
            let positions = matching.segments[index].between(from, until);
            positions.into_iter().map(move |position| (index, position))
        };
        let places =
            self.guarded(|| Ok((0..self.segments.len()).flat_map(of_segment).collect()))?;
        self.update_at(places, update)
    }

    fn update_at(&mut self, mut places: Vec<Place>, update: &PayloadUpdate) -> Result<usize> {
        let changed = self.guarded(|| {
            // Replicas hold their rows in different places, and have to refuse for the same one.
            places.sort_unstable_by_key(|&place| self.id_at(place).order());
            places.dedup();
            let (mut changed, mut payloads) = (Vec::new(), Payloads::default());
            for &(index, position) in &places {
                let (segment, id) = (&self.segments[index], self.id_at((index, position)));
                let refuse = |cause| Error::invalid(format!("the point {}: {cause}", id.to_id()));
                let payload = update.apply(segment.payload(position)).map_err(refuse)?;
                if payload.as_deref() != segment.payload(position) {
                    // Damage would otherwise pass into a new segment, under a good checksum.
                    segment.sealed().map_or(Ok(()), |it| it.verify_row(position))?;
                    payloads.push(changed.len(), payload.as_deref());
                    changed.push((index, position));
                }
            }
            Ok(self.gather(changed.into_iter())?.with_payloads(payloads))
        })?;
        self.upsert_points(&changed).map(|_| places.len())
    }
}
