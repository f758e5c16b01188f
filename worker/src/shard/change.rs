//! What a logged write does to a shard's rows.

use dblsh_common::{
    Error, Filter, FilterRules, Id, Ids, IndexSettings, PayloadUpdate, Points, Result,
};
use dblsh_index::ShardIndex;
use dblsh_proto::cluster::v1::command::Change as Logged;
use dblsh_proto::cluster::v1::{self as wire, Applied};
use dblsh_proto::v1;

use super::reply::Changed;

pub(super) enum Change {
    Upsert(Points),
    UpsertVectors(Points),
    Delete(Ids),
    DeleteMatching(Filter),
    Update(Ids, PayloadUpdate),
    UpdateMatching { filter: Filter, from: Option<Id>, until: Option<Id>, update: PayloadUpdate },
}

impl Change {
    /// Refuses a change that a shard with these settings could not apply, whatever its rows.
    pub(super) fn read(logged: Logged, settings: &IndexSettings) -> Result<Self> {
        let change = match logged {
            Logged::Upsert(points) => Self::Upsert(v1::Points::unpack(Some(points))?),
            Logged::UpsertVectors(points) => Self::UpsertVectors(v1::Points::unpack(Some(points))?),
            Logged::Delete(ids) => Self::Delete(wire::Ids::read(Some(ids))?),
            Logged::DeleteMatching(json) => {
                Self::DeleteMatching(Filter::under(FilterRules::First, &json)?)
            }
            Logged::DeleteUnderRules(filter) => Self::DeleteMatching(filter.read()?),
            Logged::Update(wire::Update { ids, filter, from, until, set, unset }) => {
                let update = PayloadUpdate::new(&set, unset)?;
                let (from, until) = (wire::Ids::read_one(from)?, wire::Ids::read_one(until)?);
                match filter {
                    Some(it) => Self::UpdateMatching { filter: it.read()?, from, until, update },
                    None => Self::Update(wire::Ids::read(ids)?, update),
                }
            }
            Logged::Phase(_) | Logged::Copied(_) | Logged::Parcel(_) | Logged::Hold(_) => {
                return Err(Error::internal("that is no client's write"));
            }
        };
        match &change {
            Self::Upsert(points) | Self::UpsertVectors(points) if !points.is_empty() => {
                settings.ids.admit(points.id_kind())?
            }
            Self::DeleteMatching(filter) | Self::UpdateMatching { filter, .. } => {
                filter.check_ids(settings.ids)?;
            }
            _ => {}
        }
        Ok(change)
    }

    /// The same change with its ids spelled out, less those to which it has been applied `earlier`.
    pub(super) fn by_ids(self, index: &ShardIndex, earlier: &[Applied]) -> Result<(Self, Ids)> {
        let is_left = |ids: &Ids, row: usize| {
            earlier.iter().all(|it| ids.shard_of(row, it.shards).0 != it.shard)
        };
        let left = |ids: &Ids| Vec::from_iter((0..ids.len()).filter(|&row| is_left(ids, row)));
        let of_points = |points: Points, kind: fn(Points) -> Self| {
            let points = points.select(&left(&points.given_ids()));
            let ids = points.given_ids();
            (kind(points), ids)
        };
        let (ids, update) = match self {
            Self::Upsert(points) => return Ok(of_points(points, Self::Upsert)),
            Self::UpsertVectors(points) => return Ok(of_points(points, Self::UpsertVectors)),
            Self::Delete(ids) => (ids, None),
            Self::Update(ids, update) => (ids, Some(update)),
            Self::DeleteMatching(filter) => (matching(index, &filter, (None, None))?, None),
            Self::UpdateMatching { filter, from, until, update } => {
                (matching(index, &filter, (from, until))?, Some(update))
            }
        };
        let ids = ids.select(left(&ids));
        Ok(match update {
            Some(update) => (Self::Update(ids.clone(), update), ids),
            None => (Self::Delete(ids.clone()), ids),
        })
    }

    pub(super) fn apply(&self, index: &mut ShardIndex) -> Result<Changed> {
        let (rows, replaced) = match self {
            Self::Upsert(points) => (points.len(), Some(index.upsert_points(points)? as u64)),
            Self::UpsertVectors(points) => {
                (points.len(), Some(index.upsert_vectors(points)? as u64))
            }
            Self::Delete(ids) => (index.delete_by_ids(ids), None),
            Self::DeleteMatching(filter) => (index.delete_matching(filter)?, None),
            Self::Update(ids, update) => (index.update_by_ids(ids, update)?, None),
            Self::UpdateMatching { filter, from, until, update } => {
                (index.update_matching(filter, (from.as_ref(), until.as_ref()), update)?, None)
            }
        };
        // A delete looks its ids up in the mapped files, and cannot fail by itself.
        index.check_readable()?;
        Ok(Changed { rows: rows as u64, replaced })
    }
}

/// The ids of the rows that match, from the first bound up to but not including the second.
fn matching(
    index: &ShardIndex,
    filter: &Filter,
    (mut from, until): (Option<Id>, Option<Id>),
) -> Result<Ids> {
    let (rows, mut all) = (index.filtered(filter)?, Ids::none(index.family().settings().ids));
    let is_within = |id: &Id| until.as_ref().is_none_or(|until| id < until);
    loop {
        let (ids, _, next) = rows.ids_from((from.as_ref(), 1 << 16), None)?;
        all.append(&ids.select((0..ids.len()).take_while(|&row| is_within(&ids.get(row)))));
        from = next.filter(is_within);
        if from.is_none() {
            return Ok(all);
        }
    }
}
