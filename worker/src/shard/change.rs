//! What a logged write does to a shard's rows.

use dblsh_common::{Filter, FilterRules, Id, Ids, IndexSettings, PayloadUpdate, Points, Result};
use dblsh_index::ShardIndex;
use dblsh_proto::cluster::v1 as wire;
use dblsh_proto::cluster::v1::command::Change as Logged;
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
