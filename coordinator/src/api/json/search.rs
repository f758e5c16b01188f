//! The bodies of searches and of tuning.

use dblsh_common::{Error, Explain, Result, SearchOptions};
use dblsh_proto::v1;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::per_query::{After, Cursors, FilterList, IdLists};
use super::rows::{VectorRows, WithPayload};
use super::{IdList, PointId, floats, raw, text};
use crate::Matches;
use crate::cluster::Found;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Search {
    #[schema(value_type = Option<Vec<Vec<f32>>>)]
    pub(crate) queries: Option<VectorRows>,
    /// In the place of `queries`: stored points, each of which is left out of its own results.
    #[schema(value_type = Option<Vec<PointId>>)]
    pub(crate) query_ids: Option<IdList>,
    /// For each query, a filter that has to hold beside `filter`, or null.
    #[schema(value_type = Option<Vec<Object>>)]
    pub(crate) filters: Option<FilterList>,
    /// For each query, up to 10,000 ids that it must not return.
    #[schema(value_type = Option<Vec<Vec<PointId>>>)]
    pub(crate) exclude: Option<IdLists>,
    /// For each query, the last neighbour of its previous page, or null for the first page. Only points
    /// that sort after it are returned.
    #[schema(value_type = Option<Vec<After>>)]
    pub(crate) after: Option<Cursors>,
    /// Neighbours for each query or, under `group_by`, groups: 1 to 10,000. Queries times k may be
    /// 4,000,000 at most. It may be left out only beside `radius`.
    k: Option<usize>,
    /// The mean share of the true neighbours to find. Default: 0.95.
    recall: Option<f64>,
    /// `fast` (the default), `paper` or `exact`.
    strategy: Option<String>,
    /// The paper's 2tL: rows verified for each query, beyond k.
    budget: Option<u64>,
    /// The approximation ratio of `paper`. Default: 1.5.
    c: Option<f64>,
    /// Answer from the shards in reach, instead of failing when one is not.
    allow_partial: Option<bool>,
    /// Find only the points that match, such as `{"colour": "red", "price": {"$lt": 10}}`.
    #[schema(value_type = Option<Object>)]
    pub(crate) filter: Option<Box<RawValue>>,
    /// Leave out those of the k nearest that are farther than this.
    max_distance: Option<f64>,
    /// Return payloads too: whole for `true`, or with only the fields in a list.
    #[schema(value_type = Option<bool>)]
    with_payload: Option<WithPayload>,
    /// The paper's r, which makes the search its (r,c)-NN query: each query finds one point or none.
    radius: Option<f64>,
    /// Whether the recall is measured on a sample of the queries: at once if there are 256 or more,
    /// else in the background. Default: true.
    check: Option<bool>,
    /// Fixes how hard `fast` works, in place of `recall` and `check`: 0.0625 to 4,096, which is exact.
    effort: Option<f64>,
    /// Under `cosine` or `dot`, leave out points whose cosine or inner product is below this.
    min_similarity: Option<f64>,
    /// Find the k nearest groups of points that have the same value in this payload field.
    group_by: Option<String>,
    /// The nearest points of each group to return. Times k, it may be 10,000 at most. Default: 1.
    group_size: Option<u32>,
    /// Return the vectors too.
    with_vector: Option<bool>,
    /// Return the plan, and what each shard did.
    explain: Option<bool>,
}

impl Search {
    pub(crate) fn options(&self) -> Result<SearchOptions> {
        let strategy = v1::Strategy::write(self.strategy.as_deref().map(str::parse).transpose()?);
        let k = self
            .k
            .or(self.radius.map(|_| 1))
            .ok_or_else(|| Error::invalid("the body: missing field `k`"))?;
        v1::SearchRequest {
            k: u32::try_from(k).unwrap_or(u32::MAX),
            recall: self.recall,
            strategy,
            budget: self.budget,
            c: self.c,
            allow_partial: self.allow_partial.unwrap_or_default(),
            filter: text(self.filter.as_deref()).to_owned(),
            max_distance: self.max_distance,
            with_payload: self.with_payload.as_ref().is_some_and(|it| it.is_whole),
            payload_fields: self.with_payload.iter().flat_map(|it| it.fields.clone()).collect(),
            radius: self.radius,
            check: self.check,
            effort: self.effort,
            min_similarity: self.min_similarity,
            group_by: self.group_by.clone(),
            group_size: self.group_size,
            with_vector: self.with_vector.unwrap_or_default(),
            explain: self.explain.unwrap_or_default(),
            ..Default::default()
        }
        .options()
    }
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Neighbour {
    id: PointId,
    /// Exact, never an estimate.
    distance: f64,
    /// Under `with_payload`, if the point has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    payload: Option<Box<RawValue>>,
    /// Under `with_vector`.
    #[serde(skip_serializing_if = "Option::is_none")]
    vector: Option<Vec<f32>>,
    /// Under `group_by`, the value that its group has.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Value>)]
    group: Option<Box<RawValue>>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Results {
    /// For each query: nearest first, and the smaller id first among equals. Under `group_by`, the nearest
    /// group comes first, each with its nearest points.
    #[schema(value_type = Vec<Vec<Neighbour>>)]
    results: NeighbourLists,
    /// The shards left out under `allow_partial`.
    missing_shards: Vec<u32>,
    /// In sentences: why the recall asked cannot be vouched for, each field that was named and that no
    /// row has, and each setting that does nothing. Left out if there is none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
    /// For a batch that checked itself, the recall that was measured.
    #[serde(skip_serializing_if = "Option::is_none")]
    checked_recall: Option<f64>,
    /// For such a batch, the effort that it chose.
    #[serde(skip_serializing_if = "Option::is_none")]
    effort: Option<f64>,
    /// Under `explain`: the `strategy`, the paper's K (`projections`), L (`trees`), `c` and 2tL+k (`budget`),
    /// and `shards`, each with its `rows`, its `budget`, the rows that a query has `scanned` and `verified`
    /// on average, and its `seconds`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    explain: Option<Explain>,
}

impl Results {
    pub(crate) fn new(mut found: Found) -> Self {
        Self {
            missing_shards: found.missing.iter().map(|shard| shard.0).collect(),
            warnings: found.warnings(),
            checked_recall: found.assurance.checked_recall,
            effort: found.assurance.checked_recall.and(found.assurance.effort),
            explain: found.matches.explain.take(),
            results: NeighbourLists(found),
        }
    }
}

/// Written as arrays of [`Neighbour`], which are made for one query at a time.
struct NeighbourLists(Found);

impl Serialize for NeighbourLists {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Matches { answers, payloads, text_ids, vectors, groups, .. } = &self.0.matches;
        let list = |(query, neighbours): (usize, &Vec<dblsh_common::Neighbour>)| {
            let neighbour = |(rank, neighbour): (usize, &dblsh_common::Neighbour)| Neighbour {
                id: PointId(
                    text_ids
                        .get(query)
                        .map_or_else(|| neighbour.id.to_string(), |ids| ids.get(rank).to_owned()),
                ),
                distance: neighbour.distance,
                payload: payloads.get(query).and_then(|payloads| raw(payloads, rank)),
                vector: vectors.get(query).map(|vectors| floats(vectors, rank)),
                group: groups
                    .get(query)
                    .and_then(|it| RawValue::from_string(it.get(rank).into()).ok()),
            };
            neighbours.iter().enumerate().map(neighbour).collect::<Vec<_>>()
        };
        serializer.collect_seq(answers.neighbours.iter().enumerate().map(list))
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tune {
    /// Queries like those to come. None returns to calibrating on stored rows.
    #[schema(value_type = Vec<Vec<f32>>)]
    pub(crate) queries: VectorRows,
    /// The k to calibrate for now. Default: 10.
    pub(crate) k: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Tuned {
    /// The highest recall that the queries can vouch for at that k. Above it, searches are exact.
    pub(crate) highest_recall: f64,
}
