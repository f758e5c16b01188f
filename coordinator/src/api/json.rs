//! The bodies of the HTTP API, from which its OpenAPI document is generated.

use std::fmt;

use dblsh_common::{CollectionInfo, CollectionOptions, Error, Payloads, Result, SearchOptions};
use dblsh_proto::v1;
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;
use utoipa::openapi::schema::{ObjectBuilder, OneOfBuilder, Type};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::rows::{PointRows, VectorRows};
use crate::cluster::Found;

/// A u64 that is taken as a number or a string, and given as a string.
#[derive(Clone, Copy, Default)]
pub(super) struct Id(pub(super) u64);

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(0))
    }
}

impl Visitor<'_> for Id {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a whole number from 0 to 2^64 - 1, or a string of one")
    }

    fn visit_u64<E: de::Error>(self, id: u64) -> Result<Self, E> {
        Ok(Self(id))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        let shown: String = text.chars().take(40).collect();
        text.parse().map(Self).map_err(|_| E::invalid_value(de::Unexpected::Str(&shown), &self))
    }
}

impl PartialSchema for Id {
    fn schema() -> RefOr<Schema> {
        OneOfBuilder::new()
            .item(ObjectBuilder::new().schema_type(Type::String).pattern(Some("^[0-9]{1,20}$")))
            .item(ObjectBuilder::new().schema_type(Type::Integer).minimum(Some(0)))
            .description(Some(
                "A u64. Replies give a string, because JavaScript rounds numbers above 2^53.",
            ))
            .into()
    }
}

impl ToSchema for Id {}

/// A new collection. A field that is left out agrees with any collection that has the name already.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewCollection {
    /// Values in each vector: 1 to 16,384.
    dim: usize,
    /// `l2` (the default), `cosine` or `dot`.
    metric: Option<String>,
    /// `f32` (the default), `f16`, `u8` or `i8`.
    dtype: Option<String>,
    /// Default: one for each worker.
    shards: Option<u32>,
    /// Default: three, or one for each worker if there are fewer.
    replicas: Option<u32>,
    /// The seed of the projections. Default: 0.
    seed: Option<Id>,
    /// The paper's K. Default: 10.
    projections: Option<usize>,
    /// The paper's L. Default: 5.
    trees: Option<usize>,
    /// Marks a new or empty collection as being restored, so that it answers no reads until `finish_restore`.
    restoring: Option<bool>,
}

impl NewCollection {
    pub(super) fn options(self) -> Result<CollectionOptions> {
        let mut options = CollectionOptions::new(self.dim);
        options.metric = self.metric.as_deref().map(str::parse).transpose()?;
        options.dtype = self.dtype.as_deref().map(str::parse).transpose()?;
        (options.shards, options.replicas, options.seed) =
            (self.shards, self.replicas, self.seed.map(|seed| seed.0));
        (options.projections, options.trees) = (self.projections, self.trees);
        options.restoring = self.restoring.unwrap_or_default();
        Ok(options)
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct Collection {
    name: String,
    dim: usize,
    metric: &'static str,
    dtype: &'static str,
    shards: u32,
    replicas: u32,
    seed: Id,
    projections: usize,
    trees: usize,
    /// Live rows.
    rows: u64,
    /// Whether sealing and merging have nothing left to do.
    indexed: bool,
    /// Whether calibration uses queries given to `tune`.
    tuned: bool,
    /// Whether it is being restored, and so answers no reads.
    restoring: bool,
    /// Shards that did not answer, whose rows are counted as last known.
    missing_shards: Vec<u32>,
    /// By k.
    calibrations: Vec<Calibration>,
}

#[derive(Serialize, ToSchema)]
struct Calibration {
    k: usize,
    /// A search that asks for more is exact.
    highest_recall: f64,
}

impl From<CollectionInfo> for Collection {
    fn from(
        CollectionInfo {
            name,
            settings,
            shards,
            replicas,
            rows,
            indexed,
            tuned,
            restoring,
            missing_shards,
            calibrations,
            ..
        }: CollectionInfo,
    ) -> Self {
        Self {
            name,
            dim: settings.dim,
            metric: settings.metric.name(),
            dtype: settings.dtype.name(),
            shards,
            replicas,
            seed: Id(settings.seed),
            projections: settings.projections,
            trees: settings.trees,
            rows,
            indexed,
            tuned,
            restoring,
            missing_shards: missing_shards.iter().map(|shard| shard.0).collect(),
            calibrations: calibrations
                .into_iter()
                .map(|(k, highest_recall)| Calibration { k, highest_recall })
                .collect(),
        }
    }
}

/// All collections, by name.
#[derive(Serialize, ToSchema)]
pub struct Collections {
    collections: Vec<Collection>,
}

impl From<Vec<CollectionInfo>> for Collections {
    fn from(collections: Vec<CollectionInfo>) -> Self {
        Self { collections: collections.into_iter().map(Into::into).collect() }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Point {
    pub(super) id: Id,
    pub(super) vector: Vec<f32>,
    /// A JSON object of up to 64 KiB.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub(super) payload: Option<Box<RawValue>>,
}

/// Written as an array of [`Point`], which are made one at a time.
pub(super) struct PointList(pub(super) dblsh_common::Points);

impl Serialize for PointList {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let dblsh_common::Points { ids, vectors, payloads, .. } = &self.0;
        serializer.collect_seq(ids.iter().enumerate().map(|(row, id)| {
            let mut vector = vec![0.0; vectors.dim()];
            vectors.dtype().decode(vectors.row(row), &mut vector);
            Point { id: Id(id.0), vector, payload: raw(payloads, row) }
        }))
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Upsert {
    /// A point is replaced whole, payload included. If an id repeats, its last row wins.
    #[schema(value_type = Vec<Point>)]
    pub(super) points: PointRows,
    /// A random number that stays the same over retries, so that the write takes effect only once.
    pub(super) request_id: Option<Id>,
    /// When the request was first sent, in milliseconds since 1970. A retry that comes too late to be
    /// recognised is then refused.
    pub(super) first_sent_ms: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Upserted {
    pub(super) upserted: u64,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Delete {
    pub(super) ids: Option<Vec<Id>>,
    /// In the place of `ids`: all points that match.
    #[schema(value_type = Option<Object>)]
    pub(super) filter: Option<Box<RawValue>>,
    /// As for an upsert.
    pub(super) request_id: Option<Id>,
    /// As for an upsert.
    pub(super) first_sent_ms: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Deleted {
    /// How many of the points existed.
    pub(super) deleted: u64,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Get {
    pub(super) ids: Vec<Id>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Points {
    #[schema(value_type = Vec<Point>)]
    pub(super) points: PointList,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Scan {
    /// The smallest id wanted. Default: 0.
    pub(super) from_id: Option<Id>,
    /// The most points wanted; a page may have fewer.
    pub(super) limit: Option<usize>,
    /// Only the points that match.
    #[schema(value_type = Option<Object>)]
    pub(super) filter: Option<Box<RawValue>>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Count {
    /// Without one, all points are counted.
    #[schema(value_type = Option<Object>)]
    pub(super) filter: Option<Box<RawValue>>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Counted {
    pub(super) count: u64,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Page {
    #[schema(value_type = Vec<Point>)]
    pub(super) points: PointList,
    /// The next page's `from_id`; null after the last page.
    pub(super) next_id: Option<Id>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Search {
    #[schema(value_type = Vec<Vec<f32>>)]
    pub(super) queries: VectorRows,
    /// Neighbours for each query: 1 to 10,000. Queries times k may be 4,000,000 at most. It may be
    /// left out only beside `radius`.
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
    pub(super) filter: Option<Box<RawValue>>,
    /// Leave out those of the k nearest that are farther than this.
    max_distance: Option<f64>,
    /// Return payloads too.
    with_payload: Option<bool>,
    /// The paper's r, which makes the search its (r,c)-NN query: each query finds one point or none.
    radius: Option<f64>,
    /// Whether the recall is measured on a sample of the queries: at once if there are 256 or more,
    /// else in the background. Default: true.
    check: Option<bool>,
    /// Fixes how hard `fast` works, in place of `recall` and `check`: 0.0625 to 4,096, which is exact.
    effort: Option<f64>,
}

impl Search {
    pub(super) fn options(&self) -> Result<SearchOptions> {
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
            with_payload: self.with_payload.unwrap_or_default(),
            radius: self.radius,
            check: self.check,
            effort: self.effort,
            ..Default::default()
        }
        .options()
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct Neighbour {
    id: Id,
    /// Exact, never an estimate.
    distance: f64,
    /// Under `with_payload`, if the point has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    payload: Option<Box<RawValue>>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Results {
    /// For each query: nearest first, and the smaller id first among equals.
    #[schema(value_type = Vec<Vec<Neighbour>>)]
    results: NeighbourLists,
    /// The shards left out under `allow_partial`.
    missing_shards: Vec<u32>,
    /// Why the recall asked cannot be vouched for, in sentences. Left out if it can.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
    /// For a batch that checked itself, the recall that was measured.
    #[serde(skip_serializing_if = "Option::is_none")]
    checked_recall: Option<f64>,
    /// For such a batch, the effort that it chose.
    #[serde(skip_serializing_if = "Option::is_none")]
    effort: Option<f64>,
}

impl Results {
    pub(super) fn new(found: Found) -> Self {
        Self {
            missing_shards: found.missing.iter().map(|shard| shard.0).collect(),
            warnings: found.assurance.warnings.clone(),
            checked_recall: found.assurance.checked_recall,
            effort: found.assurance.checked_recall.and(found.assurance.effort),
            results: NeighbourLists(found),
        }
    }
}

/// Written as arrays of [`Neighbour`], which are made for one query at a time.
struct NeighbourLists(Found);

impl Serialize for NeighbourLists {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Found { answers, payloads, .. } = &self.0;
        let list = |(query, neighbours): (usize, &Vec<dblsh_common::Neighbour>)| {
            let neighbour = |(rank, neighbour): (usize, &dblsh_common::Neighbour)| Neighbour {
                id: Id(neighbour.id.0),
                distance: neighbour.distance,
                payload: payloads.get(query).and_then(|payloads| raw(payloads, rank)),
            };
            neighbours.iter().enumerate().map(neighbour).collect::<Vec<_>>()
        };
        serializer.collect_seq(answers.neighbours.iter().enumerate().map(list))
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Tune {
    /// Queries like those to come. None returns to calibrating on stored rows.
    #[schema(value_type = Vec<Vec<f32>>)]
    pub(super) queries: VectorRows,
    /// The k to calibrate for now. Default: 10.
    pub(super) k: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Tuned {
    /// The highest recall that the queries can vouch for at that k. Above it, searches are exact.
    pub(super) highest_recall: f64,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Failure {
    pub(super) error: Cause,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Cause {
    /// Such as `invalid_argument`, `not_found` or `unavailable`.
    pub(super) code: &'static str,
    pub(super) message: String,
}

pub(super) fn text(json: Option<&RawValue>) -> &str {
    json.map_or("", RawValue::get)
}

fn raw(payloads: &Payloads, row: usize) -> Option<Box<RawValue>> {
    RawValue::from_string(payloads.get(row)?.to_owned()).ok()
}
