//! The conditions of single queries in JSON. They are packed as they are parsed, and charged for before
//! they are unpacked.

use dblsh_common::{Cursor, Error, Filter, FilterCache, IdKind, Ids, Result, RowError, TextIds};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::rows::EachRow;
use super::{IdList, PointId};
use crate::cluster::Ticket;

/// The text of each query's filter, which is empty for null.
#[derive(Default)]
pub(crate) struct FilterList(TextIds);

impl FilterList {
    fn push(&mut self, json: Option<Box<RawValue>>) {
        self.0.push(super::text(json.as_deref()));
    }

    pub(crate) fn read(self, ticket: &Ticket) -> Result<Vec<Option<Filter>>> {
        ticket.grow_for_conditions(self.0.len(), 0)?;
        let mut cache = FilterCache::default();
        let parse = |(row, json): (usize, &str)| {
            if !json.is_empty() && !cache.has(json) {
                ticket.grow_for_conditions(0, 1).and(ticket.grow_for_filter(json))?;
            }
            cache.parse(json).map_err(|error| error.context(format_args!("row {row}")))
        };
        self.0.iter().enumerate().map(parse).collect()
    }
}

impl<'de> Deserialize<'de> for FilterList {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(EachRow(Self::push))
    }
}

/// A list of ids for each query.
#[derive(Default)]
pub(crate) struct IdLists {
    pub(crate) all: IdList,
    ends: Vec<usize>,
}

impl IdLists {
    fn push(&mut self, list: IdList) {
        self.all.0.append(&list.0);
        self.ends.push(self.all.len());
    }

    pub(crate) fn read(self, kind: IdKind, ticket: &Ticket) -> Result<Vec<Ids>> {
        ticket.grow_for_conditions(self.ends.len(), 0).and(ticket.grow_for_ids(self.all.len()))?;
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        let list = |(query, (start, &end)): (usize, (usize, &usize))| {
            let ids = Ids::parse(kind, (start..end).map(|at| self.all.0.get(at)));
            Ok(ids.map_err(|error| RowError { row: query as u64, ..error })?)
        };
        starts.zip(&self.ends).enumerate().map(list).collect()
    }
}

impl<'de> Deserialize<'de> for IdLists {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(EachRow(Self::push))
    }
}

/// The last neighbour of a page. It may be passed as it came, with its payload.
#[derive(Deserialize, ToSchema)]
pub(crate) struct After {
    id: PointId,
    /// With all its digits.
    distance: f64,
}

/// Where each query's previous page ended.
#[derive(Default)]
pub(crate) struct Cursors {
    /// Those of the queries that have a distance.
    pub(crate) ids: IdList,
    distances: Vec<Option<f64>>,
}

impl Cursors {
    fn push(&mut self, after: Option<After>) {
        self.distances.push(after.as_ref().map(|it| it.distance));
        after.into_iter().for_each(|it| self.ids.push(it.id));
    }

    pub(crate) fn read(self, kind: IdKind, ticket: &Ticket) -> Result<Vec<Option<Cursor>>> {
        ticket.grow_for_conditions(self.distances.len(), 0)?;
        let mut ids = self.ids.0.iter();
        let cursor = |(query, distance): (usize, Option<f64>)| {
            let Some(distance) = distance else { return Ok(None) };
            let id = Ids::parse(kind, ids.next())
                .map_err(|error| RowError { row: query as u64, ..error });
            Ok(Some(Cursor {
                id: id.map_err(|error| Error::from(error).context("after"))?.get(0),
                distance,
            }))
        };
        self.distances.into_iter().enumerate().map(cursor).collect()
    }
}

impl<'de> Deserialize<'de> for Cursors {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(EachRow(Self::push))
    }
}
