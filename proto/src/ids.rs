//! Ids to and from the pairs of fields that hold them, one for numbers and one for text.

use dblsh_common::{Error, Id, Ids, PointId, Result, TextIds};

use crate::cluster;

/// Ids as they come from the wire.
pub fn point_ids(ids: &[u64]) -> Vec<PointId> {
    ids.iter().copied().map(PointId).collect()
}

/// Ids as they go on the wire.
pub fn raw_ids(ids: &[PointId]) -> Vec<u64> {
    ids.iter().map(|id| id.0).collect()
}

/// The ids in a pair of fields. If both are empty, they count as numbers.
pub fn read_ids(numbers: Vec<u64>, texts: Vec<String>) -> Result<Ids> {
    match (numbers.is_empty(), texts.is_empty()) {
        (_, true) => Ok(Ids::Numbers(numbers.into_iter().map(PointId).collect())),
        (true, _) => Ok(Ids::Texts(TextIds::new(texts)?)),
        _ => Err(Error::invalid("give ids or text_ids, not both")),
    }
}

/// The values of a pair of fields.
pub fn write_ids(ids: &Ids) -> (Vec<u64>, Vec<String>) {
    match ids {
        Ids::Numbers(ids) => (raw_ids(ids), Vec::new()),
        Ids::Texts(ids) => (Vec::new(), ids.iter().map(str::to_owned).collect()),
    }
}

/// Where a page starts, as a pair of fields says. None is the first page.
pub fn read_start(number: u64, text: String) -> Result<Option<Id>> {
    match (number, text.is_empty()) {
        (0, true) => Ok(None),
        (_, true) => Ok(Some(Id::Number(PointId(number)))),
        (0, _) => TextIds::check(&text).map(|()| Some(Id::Text(text))).map_err(Error::invalid),
        _ => Err(Error::invalid("give from_id or from_text_id, not both")),
    }
}

/// The values of such a pair of fields.
pub fn write_start(from: Option<&Id>) -> (u64, String) {
    match from {
        None => (0, String::new()),
        Some(Id::Number(id)) => (id.0, String::new()),
        Some(Id::Text(id)) => (0, id.clone()),
    }
}

impl From<&Ids> for cluster::v1::Ids {
    fn from(ids: &Ids) -> Self {
        let (ids, text_ids) = write_ids(ids);
        Self { ids, text_ids }
    }
}

impl From<Id> for cluster::v1::Ids {
    fn from(id: Id) -> Self {
        match id {
            Id::Number(id) => Self { ids: vec![id.0], text_ids: Vec::new() },
            Id::Text(id) => Self { ids: Vec::new(), text_ids: vec![id] },
        }
    }
}

impl cluster::v1::Ids {
    /// The ids in a field; none if it is unset.
    pub fn read(field: Option<Self>) -> Result<Ids> {
        let Self { ids, text_ids } = field.unwrap_or_default();
        read_ids(ids, text_ids)
    }

    /// The first id in a field.
    pub fn read_one(field: Option<Self>) -> Result<Option<Id>> {
        Self::read(field).map(|ids| (!ids.is_empty()).then(|| ids.get(0)))
    }
}
