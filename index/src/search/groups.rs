//! Groups of rows that have the same value in a payload field.
//!
//! A shard first finds its nearest groups, each by its nearest row. The coordinator may then ask for more
//! rows of those groups that are nearest in all shards together.

use std::collections::{BTreeMap, HashSet};

use dblsh_common::{Error, Neighbour, Result, TextIds, fields};
use rayon::prelude::*;

use super::barred::Barred;
use super::per_query::{Batch, Found};
use super::{Work, places};
use crate::ShardIndex;
use crate::kernels::PreparedQuery;
use crate::segment::FieldValues;

/// The rows for each group that a search asks for while the groups found so far are hidden.
const ROWS_PER_GROUP: usize = 16;
/// A group of up to so many rows is measured whole, and a larger one is searched like a filter.
const MEASURED_WHOLE: usize = 2048;

/// What a search asks of groups. A row is in the group of each of its values but null.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Groups {
    /// The field, which is named as in a filter.
    pub field: String,
    /// For each query, the groups of each of which it wants the k nearest rows, as JSON. If this is empty,
    /// each query wants the nearest row of each of its k nearest groups.
    pub members_of: Vec<TextIds>,
}

impl Groups {
    /// Asks for the nearest groups by this field.
    pub fn by(field: &str) -> Self {
        Self { field: field.to_owned(), members_of: Vec::new() }
    }
}

impl ShardIndex {
    /// Adds the groups of some rows that are not among those `found`, until there are `k`.
    pub(super) fn add_groups(
        &self,
        field: &str,
        rows: &[Neighbour],
        k: usize,
        found: &mut Found,
    ) -> Result<()> {
        let (mut seen, mut own) = (HashSet::<String>::from_iter(found.groups.clone()), Vec::new());
        for row in rows {
            if found.rows.len() == k {
                break;
            }
            let place = places::locate(self, row.id);
            let Some(payload) = place.and_then(|(index, at)| self.segments[index].payload(at))
            else {
                continue;
            };
            let note = |name: &str, key: &[u8]| {
                if name == field && key >= fields::LEAST_GROUP {
                    own.extend(fields::json_of(key));
                }
            };
            fields::visit(payload, note)
                .map_err(|cause| Error::damaged(format!("a payload: {cause}")))?;
            own.sort_unstable();
            for group in own.drain(..) {
                if found.rows.len() < k && seen.insert(group.clone()) {
                    found.rows.push(*row);
                    found.groups.push(group);
                }
            }
        }
        Ok(())
    }

    /// For a query whose nearest rows are of few groups. Each search hides those, and so finds another.
    pub(super) fn further_groups(
        &self,
        batch: Batch<'_>,
        groups: &Groups,
        query: usize,
        mut found: Found,
    ) -> Result<(Found, Work)> {
        let (columns, vector) = (self.columns_of(groups)?, batch.queries.slice(query..query + 1));
        let (asked, mut work) = (ROWS_PER_GROUP * batch.k + batch.excluded(query), Work::default());
        loop {
            let mut known = Vec::from_iter(found.groups.iter().filter_map(|it| fields::key_of(it)));
            known.sort_unstable();
            let others = |column: &FieldValues<'_>| {
                let values = column.starting_at(fields::LEAST_GROUP);
                let values =
                    values.filter(|it| known.binary_search_by(|key| key[..].cmp(it.0)).is_err());
                column.only(values.flat_map(|it| it.1))
            };
            let others = self.narrowed(columns.iter().map(others).collect());
            let mut answers = others.labelled(&vector, asked, &batch.plan_for(asked - batch.k))?;
            work += answers.work;
            let (rows, before) = (answers.neighbours.pop().unwrap_or_default(), found.rows.len());
            if !self.keep(batch, query, (rows, asked), &mut found)? || found.rows.len() == before {
                return Ok((found, work));
            }
        }
    }

    /// For some of the queries, the k nearest rows of each group that it names.
    pub(super) fn members(
        &self,
        batch: Batch<'_>,
        groups: &Groups,
        which: &[usize],
    ) -> Result<(Vec<Found>, Work)> {
        if groups.members_of.len() != batch.queries.len() {
            return Err(Error::invalid("each query needs a list of groups"));
        }
        let mut askers = BTreeMap::<&str, Vec<usize>>::new();
        for (at, &query) in which.iter().enumerate() {
            groups.members_of[query].iter().for_each(|it| askers.entry(it).or_default().push(at));
        }
        let (columns, metric) = (self.columns_of(groups)?, self.family.settings().metric);
        let prepare = |&query: &usize| {
            (self.target(batch.queries, query), Barred::new(self, batch.own, query, batch.farthest))
        };
        let prepared: Vec<(PreparedQuery, Barred<'_>)> = which.par_iter().map(prepare).collect();
        let answers = self.with_labels(batch.k, |shard, none| {
            let of_group = |(group, askers): (&&str, &Vec<usize>)| {
                let key =
                    fields::key_of(group).ok_or_else(|| Error::invalid("a group is no value"))?;
                let rows =
                    Vec::from_iter(columns.iter().map(|it| Vec::from_iter(it.rows_with(&key))));
                let count: usize = rows.iter().map(Vec::len).sum();
                if count > MEASURED_WHOLE {
                    let segments =
                        columns.iter().zip(rows).map(|(it, rows)| it.only(rows.into_iter()));
                    let queries = Vec::from_iter(askers.iter().map(|&at| which[at]));
                    let batch = Batch { groups: None, ..batch };
                    return self.narrowed(segments.collect()).widening(batch, &queries);
                }
                let measure = |&at: &usize| {
                    let ((query, barred), mut nearest) = (&prepared[at], none.clone());
                    for (segment, rows) in
                        shard.segments.iter().zip(&rows).filter(|it| !it.1.is_empty())
                    {
                        barred.measure((segment, rows), query, &mut nearest);
                    }
                    Found { rows: nearest.finish(metric), groups: Vec::new() }
                };
                let verified = (count * askers.len()) as u64;
                Ok((askers.iter().map(measure).collect(), Work { verified, scanned: verified }))
            };
            askers.par_iter().map(of_group).collect::<Result<Vec<(Vec<Found>, Work)>>>()
        })?;
        let (mut all, mut work) = (vec![Found::default(); which.len()], Work::default());
        for ((group, askers), (found, own)) in askers.into_iter().zip(answers) {
            work += own;
            for (at, Found { rows, .. }) in askers.into_iter().zip(found) {
                all[at].groups.extend(rows.iter().map(|_| group.to_owned()));
                all[at].rows.extend(rows);
            }
        }
        Ok((all, work))
    }

    fn columns_of(&self, groups: &Groups) -> Result<Vec<FieldValues<'_>>> {
        self.segments.iter().map(|segment| segment.values_of(&groups.field)).collect()
    }
}
