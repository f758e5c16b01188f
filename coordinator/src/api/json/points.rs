//! The bodies that write, read and count points.

use serde::{Deserialize, Serialize, Serializer};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::rows::{FieldNames, PointRows};
use super::{Id, IdList, PointId, raw};

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Point {
    pub(crate) id: PointId,
    pub(crate) vector: Vec<f32>,
    /// A JSON object of up to 64 KiB.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub(crate) payload: Option<Box<RawValue>>,
}

/// Written as an array of [`Point`], which are made one at a time.
pub(crate) struct PointList(pub(crate) dblsh_common::Points);

impl Serialize for PointList {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let dblsh_common::Points { vectors, payloads, .. } = &self.0;
        serializer.collect_seq((0..self.0.len()).map(|row| {
            let mut vector = vec![0.0; vectors.dim()];
            vectors.dtype().decode(vectors.row(row), &mut vector);
            Point { id: self.0.id(row).into(), vector, payload: raw(payloads, row) }
        }))
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Upsert {
    /// A point is replaced whole, payload included. If an id repeats, its last row wins.
    #[schema(value_type = Vec<Point>)]
    pub(crate) points: PointRows,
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
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Points {
    #[schema(value_type = Vec<Point>)]
    pub(crate) points: PointList,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Scan {
    /// The smallest id wanted. Default: the first.
    pub(crate) from_id: Option<PointId>,
    /// The most points wanted; a page may have fewer.
    pub(crate) limit: Option<usize>,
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
    #[schema(value_type = Vec<Point>)]
    pub(crate) points: PointList,
    /// The next page's `from_id`; null after the last page.
    pub(crate) next_id: Option<PointId>,
    /// Each field of the filter that no row has, in a sentence. Left out if there is none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub(crate) warnings: Vec<String>,
}
