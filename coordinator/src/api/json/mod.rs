//! The bodies of the HTTP API, from which its OpenAPI document is generated.

mod collections;
mod ids;
mod per_query;
mod points;
mod rows;
mod search;
mod status;
mod survey;

use dblsh_common::{Payloads, Vectors};
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

pub use collections::Collections;
pub(super) use collections::{Alias, Aliases, Collection, NewAlias, NewCollection, Resize};
pub(super) use ids::{Id, IdList, PointId};
pub use points::PointList;
pub(super) use points::{
    Count, Counted, Delete, Deleted, Get, Page, Points, Purged, Scan, Update, Updated, Upsert,
    Upserted,
};
pub(super) use search::{Results, Search, Tune, Tuned};
pub use status::Cluster;
pub(super) use status::{Drain, Drained, Recover, Recovered};
pub(super) use survey::Facet;
pub use survey::{Fields, Values};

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

fn floats(vectors: &Vectors, row: usize) -> Vec<f32> {
    let mut vector = vec![0.0; vectors.dim()];
    vectors.dtype().decode(vectors.row(row), &mut vector);
    vector
}
