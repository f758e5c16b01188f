//! The bodies that write, read and count points.

use dblsh_common::{Ids, Payloads, Vectors};
use serde::{Deserialize, Serialize, Serializer};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::rows::{FieldNames, PointRows};
use super::{Id, IdList, PointId, floats, raw};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Point {
    pub(crate) id: PointId,
    pub(crate) vector: Vec<f32>,
    /// A JSON object of up to 64 KiB.
    #[schema(value_type = Option<Object>)]
    pub(crate) payload: Option<Box<RawValue>>,
}

#[derive(Serialize, ToSchema)]
struct StoredPoint {
    id: PointId,
    /// Unless `with_vector` is false.
    #[serde(skip_serializing_if = "Option::is_none")]
    vector: Option<Vec<f32>>,
    /// If the point has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    payload: Option<Box<RawValue>>,
}

/// Points that are written as an array, and are made one at a time for that.
pub struct PointList {
    /// Their ids.
    pub ids: Ids,
    /// Their vectors, if those are wanted.
    pub vectors: Option<Vectors>,
    /// Their payloads.
    pub payloads: Payloads,
}

impl PointList {
    /// The points, with or without their vectors.
    pub fn new(points: dblsh_common::Points, with_vector: bool) -> Self {
        let (ids, payloads) = (points.given_ids(), points.payloads);
        Self { ids, vectors: with_vector.then_some(points.vectors), payloads }
    }

    /// Each point, to be written by itself.
    pub fn iter(&self) -> impl Iterator<Item = impl Serialize> {
        (0..self.ids.len()).map(|row| StoredPoint {
            id: self.ids.get(row).into(),
            vector: self.vectors.as_ref().map(|vectors| floats(vectors, row)),
            payload: raw(&self.payloads, row),
        })
    }

    pub(crate) fn bytes(&self) -> usize {
        let vectors = self.vectors.as_ref().map_or(0, |it| it.as_bytes().len());
        self.ids.bytes() + vectors + self.payloads.bytes()
    }
}

impl Serialize for PointList {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Upsert {
    /// A point is replaced whole, payload included. If an id repeats, its last row wins.
    #[schema(value_type = Vec<Point>)]
    pub(crate) points: PointRows,
    /// Replace only the vector of a stored point. Only a new point takes the payload given.
    pub(crate) keep_payloads: Option<bool>,
    /// A random number that stays the same over retries, so that the write takes effect only once.
    pub(crate) request_id: Option<Id>,
    /// When the request was first sent, in milliseconds since 1970. A retry that comes too late to be
    /// recognised is then refused.
    pub(crate) first_sent_ms: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Upserted {
    pub(crate) upserted: u64,
    /// How many of them replaced a point, be it an earlier one of the batch. Left out if none did, or
    /// while the cluster has nodes of an earlier release.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) replaced: Option<u64>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Delete {
    #[schema(value_type = Option<Vec<PointId>>)]
    pub(crate) ids: Option<IdList>,
    /// In the place of `ids`: all points that match.
    #[schema(value_type = Option<Object>)]
    pub(crate) filter: Option<Box<RawValue>>,
    /// As for an upsert.
    pub(crate) request_id: Option<Id>,
    /// As for an upsert.
    pub(crate) first_sent_ms: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Deleted {
    /// How many of the points existed.
    pub(crate) deleted: u64,
    /// Each field of the filter that no row has, in a sentence. Left out if there is none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub(crate) warnings: Vec<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Update {
    #[schema(value_type = Option<Vec<PointId>>)]
    pub(crate) ids: Option<IdList>,
    /// In the place of `ids`: all points that match.
    #[schema(value_type = Option<Object>)]
    pub(crate) filter: Option<Box<RawValue>>,
    /// Fields and their new values. Fields are named as in a filter, so `shop.city` is nested.
    #[schema(value_type = Option<Object>)]
    pub(crate) set: Option<Box<RawValue>>,
    /// The fields to remove.
    #[schema(value_type = Option<Vec<String>>)]
    pub(crate) unset: Option<FieldNames>,
    /// As for an upsert.
    pub(crate) request_id: Option<Id>,
    /// As for an upsert.
    pub(crate) first_sent_ms: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Updated {
    /// How many of the points existed.
    pub(crate) updated: u64,
    /// Each field of the filter that no row has, in a sentence. Left out if there is none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub(crate) warnings: Vec<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Get {
    #[schema(value_type = Vec<PointId>)]
    pub(crate) ids: IdList,
    /// Default: true.
    pub(crate) with_vector: Option<bool>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Points {
    #[schema(value_type = Vec<StoredPoint>)]
    pub(crate) points: PointList,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Scan {
    /// The smallest id wanted. Default: the first.
    pub(crate) from_id: Option<PointId>,
    /// The most points wanted; a page may have fewer.
    pub(crate) limit: Option<usize>,
    /// Default: true.
    pub(crate) with_vector: Option<bool>,
    /// To read each shard as of one instant: `new` for the first page, and then what the last page gave.
    pub(crate) snapshot: Option<String>,
    /// Only the points that match.
    #[schema(value_type = Option<Object>)]
    pub(crate) filter: Option<Box<RawValue>>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Count {
    /// Without one, all points are counted.
    #[schema(value_type = Option<Object>)]
    pub(crate) filter: Option<Box<RawValue>>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Counted {
    pub(crate) count: u64,
    /// Each field of the filter that no row has, in a sentence. Left out if there is none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub(crate) warnings: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Page {
    #[schema(value_type = Vec<StoredPoint>)]
    pub(crate) points: PointList,
    /// The next page's `from_id`; null after the last page.
    pub(crate) next_id: Option<PointId>,
    /// For the next page. Left out if none was asked for, or if the cluster cannot hold one yet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) snapshot: Option<String>,
    /// Each field of the filter that no row has, in a sentence. Left out if there is none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub(crate) warnings: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Purged {
    /// Always true, since the reply waits for that.
    pub(crate) done: bool,
    /// Each worker that is down and may still have a former replica on its disk, in a sentence. Left out
    /// if there is none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub(crate) warnings: Vec<String>,
}
