//! Searching only some rows, and returning their payloads from the same snapshot.

use std::collections::HashMap;
use std::sync::Arc;

use dblsh_common::{
    Error, ErrorCode, Filter, IdKind, Payloads, PerQuery, PointId, Result, TextIds, Vectors, limits,
};

use super::per_query::Batch;
use super::places::ByPlace;
use super::{Answers, Groups, Plan, places};
use crate::ShardIndex;
use crate::reading::Place;

/// The payloads of the rows that a search found, for those that have one.
pub type PayloadsById = HashMap<PointId, String>;

/// Which rows a search may return, and what it tells of them. The default is all, and no payloads.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Scope {
    /// Only rows that match.
    pub filter: Option<Filter>,
    /// For each query, only rows that meet its own conditions.
    pub per_query: Arc<PerQuery>,
    /// Only rows this near.
    pub max_distance: Option<f64>,
    /// If set, payloads are wanted, and the search fails with `TooLarge` if they take more.
    pub payload_bytes: Option<usize>,
    /// Whether ids that are text are wanted, and not only their hashes.
    pub text_ids: bool,
    /// Whether the vectors are wanted.
    pub vectors: bool,
    /// If set, the search is for groups, and its neighbours come in no order.
    pub groups: Option<Groups>,
}

/// What a search within a [`Scope`] found.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Hits {
    /// The neighbours.
    pub answers: Answers,
    /// If they are text and were asked for, their ids, query after query.
    pub text_ids: Option<TextIds>,
    /// If they were asked for, the payloads of rows whose ids are numbers.
    pub payloads_by_id: PayloadsById,
    /// In their place, query after query: those of groups, and of rows whose ids are text, two of which may
    /// have one hash.
    pub payloads_in_order: Payloads,
    /// If they were asked for, their vectors, query after query.
    pub vectors: Option<Vectors>,
    /// In a search for groups, that of each as JSON, query after query.
    pub groups: TextIds,
    /// See [`ShardIndex::absent_fields`].
    pub absent_fields: Vec<String>,
}

impl ShardIndex {
    /// [`Self::search`] within a scope, where ids are numbers.
    pub fn search_within(
        &self,
        scope: &Scope,
        queries: &Vectors,
        k: usize,
        plan: &Plan,
    ) -> Result<(Answers, PayloadsById)> {
        self.search_hits(scope, queries, k, plan).map(|hits| (hits.answers, hits.payloads_by_id))
    }

    /// [`Self::search_within`] for ids of either kind.
    pub fn search_hits(
        &self,
        scope: &Scope,
        queries: &Vectors,
        k: usize,
        plan: &Plan,
    ) -> Result<Hits> {
        // Calibration asks for one more than a user may, since a stored row finds itself.
        limits::check("k", k, 1..=limits::MAX_K + 1)?;
        let mut hits = Hits::default();
        let filtered = scope.filter.as_ref().map(|filter| self.filtered(filter)).transpose()?;
        let mut fields = scope.per_query.fields();
        fields.extend(scope.filter.iter().flat_map(Filter::fields));
        fields.extend(scope.groups.iter().map(|groups| groups.field.as_str()));
        hits.absent_fields = self.absent_among(fields)?;
        self.guarded(|| {
            let matching = filtered.as_ref().unwrap_or(self);
            let by_place = scope.groups.as_ref().map(|_| ByPlace::new(matching));
            let matching = by_place.as_ref().map_or(matching, |it| &it.0);
            (hits.answers, hits.groups) = matching.labelled_within(scope, queries, k, plan)?;
            if scope.vectors {
                let found = hits.answers.neighbours.iter().flatten();
                let places = Vec::from_iter(found.filter_map(|it| places::locate(matching, it.id)));
                hits.vectors = Some(self.gather_vectors(&places)?.vectors);
            }
            if places::are_labels(matching) {
                let places = places::unlabel(self, &mut hits.answers);
                self.describe_places(scope, &places, &mut hits)?;
            } else if let Some(most) = scope.payload_bytes {
                hits.payloads_by_id = self.payloads_found(&hits.answers, most)?;
            }
            Ok(hits)
        })
    }

    /// The answers with labels for ids, and their groups. The scope's filter has been applied.
    fn labelled_within(
        &self,
        scope: &Scope,
        queries: &Vectors,
        k: usize,
        plan: &Plan,
    ) -> Result<(Answers, TextIds)> {
        let (own, groups) = (&*scope.per_query, scope.groups.as_ref());
        let (farthest, mut names) =
            (scope.max_distance.unwrap_or(f64::INFINITY), TextIds::default());
        if own.is_empty() && groups.is_none() {
            let mut answers = self.labelled(queries, k, plan)?;
            for found in answers.neighbours.iter_mut().filter(|_| scope.max_distance.is_some()) {
                found.truncate(found.partition_point(|found| found.distance <= farthest));
            }
            return Ok((answers, names));
        }
        let (found, work) =
            self.labelled_each(Batch { queries, own, groups, farthest, k, plan })?;
        found.iter().flat_map(|it| &it.groups).for_each(|group| names.push(group));
        if names.bytes() > limits::MAX_ANSWER_BYTES {
            return Err(Error::new(
                ErrorCode::TooLarge,
                "the values of the groups found are too large",
            ));
        }
        Ok((Answers { neighbours: found.into_iter().map(|it| it.rows).collect(), work }, names))
    }

    fn describe_places(&self, scope: &Scope, places: &[Place], hits: &mut Hits) -> Result<()> {
        if scope.text_ids && self.family.settings().ids == IdKind::Text {
            hits.text_ids = Some(places::texts(self, places)?);
        }
        if let Some(most) = scope.payload_bytes {
            let rows = || places.iter().map(|&(index, position)| (&self.segments[index], position));
            if rows().filter_map(|(it, position)| it.payload_len(position)).sum::<usize>() > most {
                return Err(too_large());
            }
            hits.payloads_in_order = rows().map(|(it, position)| it.payload(position)).collect();
        }
        Ok(())
    }

    fn payloads_found(&self, answers: &Answers, most_bytes: usize) -> Result<PayloadsById> {
        let (mut payloads, mut bytes) = (PayloadsById::new(), 0);
        for found in answers.neighbours.iter().flatten() {
            if !payloads.contains_key(&found.id)
                && let Some(payload) = self.payload(found.id)
            {
                bytes += payload.len();
                if bytes > most_bytes {
                    return Err(too_large());
                }
                payloads.insert(found.id, payload.to_owned());
            }
        }
        Ok(payloads)
    }
}

fn too_large() -> Error {
    Error::new(ErrorCode::TooLarge, "the payloads found are too large")
}
