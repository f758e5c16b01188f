//! The sizes that dblsh accepts.

use std::fmt::Display;
use std::ops::RangeInclusive;

use crate::{Error, Result};

/// Values in one vector.
pub const MAX_DIM: usize = 16_384;
/// Neighbours asked of one query.
pub const MAX_K: usize = 10_000;
/// Ids that one query excludes.
pub const MAX_EXCLUDED: usize = 10_000;
/// The effort of a search with `fast`. At the greatest, it is exact.
pub const EFFORT: RangeInclusive<f64> = 0.0625..=4096.0;
/// Bytes in one request.
pub const MAX_REQUEST_BYTES: usize = 64 << 20;
/// Bytes in one text id.
pub const MAX_ID_BYTES: usize = 512;
/// Bytes in one payload, as JSON without white space.
pub const MAX_PAYLOAD_BYTES: usize = 64 << 10;
/// Filters within one another, the outermost included.
pub const MAX_FILTER_DEPTH: usize = 16;
/// Fields and operators in one filter. Each costs a pass over a bit for every row.
pub const MAX_FILTER_CONDITIONS: usize = 1024;
/// Bytes in one filter.
pub const MAX_FILTER_BYTES: usize = 1 << 20;
/// Bytes in the name of a field that a filter can ask about, its parents' names included.
pub const MAX_FIELD_BYTES: usize = 256;
/// Fields that one update changes, or that one search returns by name.
pub const MAX_NAMED_FIELDS: usize = 1024;
/// Fields that a collection lists, and values that one facet returns.
pub const MAX_LISTED: usize = 10_000;
/// Bytes in the payloads of one query's neighbours. The same holds for their vectors, and their groups.
pub const MAX_ANSWER_BYTES: usize = 32 << 20;
/// Shards in one collection.
pub const MAX_SHARDS: u32 = 4_096;
/// Copies of one shard.
pub const MAX_REPLICAS: u32 = 7;
/// Projections over all trees of a collection: K times L.
pub const MAX_PROJECTIONS: usize = 16_384;
/// Values in those projections: K times L times the dimensions.
pub const MAX_PROJECTION_VALUES: usize = 1 << 24;

/// Refuses a `value` outside `range`, naming the `field`.
pub fn check<T: PartialOrd + Display>(
    field: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<()> {
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    Err(Error::invalid(format!("{field} must be from {least} to {most}, not {value}")))
}
