//! What jobs on a whole collection read of a shard: ids without rows, and rows without payloads.

use dblsh_common::{Id, IdKind, Ids, Outline, OutlineOptions, Payloads, PointId, Result, Vectors};
use rayon::prelude::*;

use crate::ShardIndex;
use crate::reading::Place;
use crate::segment::{RowId, collect_texts};

/// The ids that a thread looks up at a time.
const CHUNK: usize = 1024;

impl ShardIndex {
    /// The `limit` smallest ids from `from` on, and the id that follows them. Their payloads come too if
    /// `payload_bytes` is given, and the page then ends with the one that takes them to that size.
    pub fn ids_from(
        &self,
        (from, limit): (Option<&Id>, usize),
        payload_bytes: Option<usize>,
    ) -> Result<(Ids, Payloads, Option<Id>)> {
        self.guarded(|| {
            let (places, mut payloads) = (self.places_from(from, limit + 1), Payloads::default());
            let mut len = places.len().min(limit);
            for (row, &(index, at)) in places[..len].iter().enumerate() {
                let Some(most) = payload_bytes else { break };
                payloads.push(row, self.segments[index].payload(at));
                if payloads.bytes() >= most {
                    len = row + 1;
                    break;
                }
            }
            let ids = places[..len].iter().map(|&place| self.id_at(place));
            let ids = match self.family.settings().ids {
                IdKind::Number => Ids::Numbers(ids.map(|id| PointId(id.number)).collect()),
                IdKind::Text => Ids::Texts(collect_texts(ids.map(|id| id.text))?),
            };
            Ok((ids, payloads, places.get(len).map(|&place| self.id_at(place).to_id())))
        })
    }

    /// For each id, whether a live row has it.
    pub fn has_ids(&self, ids: &Ids) -> Result<Vec<bool>> {
        self.guarded(|| Ok(self.find_all(ids).iter().map(Option::is_some).collect()))
    }

    /// The vectors of the rows with these ids, all of which have to exist.
    pub fn vectors_of(&self, ids: &Ids) -> Result<Vectors> {
        self.guarded(|| Ok(self.gather_vectors(&self.find_each(ids)?)?.vectors))
    }

    /// The outline of the rows with these ids, all of which have to exist.
    pub fn outline(&self, ids: &Ids, options: &OutlineOptions) -> Result<Outline> {
        self.guarded(|| {
            let (places, mut outline) = (self.find_each(ids)?, Outline::default());
            outline.places =
                places.iter().map(|&(index, at)| (index as u64) << 32 | at as u64).collect();
            if options.digests {
                let digest =
                    |&(index, at): &Place| Outline::digest(self.segments[index].rows().row(at));
                outline.digests = places.par_iter().with_min_len(CHUNK).map(digest).collect();
            }
            for (row, &(index, at)) in
                places.iter().enumerate().filter(|_| !options.fields.is_empty())
            {
                let whole: Payloads = [self.segments[index].payload(at)].into_iter().collect();
                outline.payloads.push(row, whole.only(&options.fields).get(0));
            }
            Ok(outline)
        })
    }

    fn find_all(&self, ids: &Ids) -> Vec<Option<Place>> {
        RowId::all(ids).into_par_iter().with_min_len(CHUNK).map(|id| self.find(id)).collect()
    }

    fn find_each(&self, ids: &Ids) -> Result<Vec<Place>> {
        let places = self.find_all(ids).into_iter().enumerate();
        places.map(|(row, place)| place.ok_or_else(|| ids.get(row).missing())).collect()
    }
}
