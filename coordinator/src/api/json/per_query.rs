//! The conditions of single queries in JSON. They are packed as they are parsed, and charged for before
//! they are unpacked.

use dblsh_common::{Filter, FilterCache, IdKind, Ids, Result, TextIds};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::IdList;
use super::rows::EachRow;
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
            Ok(ids.map_err(|error| dblsh_common::RowError { row: query as u64, ..error })?)
        };
        starts.zip(&self.ends).enumerate().map(list).collect()
    }
}

impl<'de> Deserialize<'de> for IdLists {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(EachRow(Self::push))
    }
}
