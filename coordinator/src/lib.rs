//! Searching a collection that is spread over shards: the budget split, the fan-out, the merge, and
//! the measuring that turns a recall into an effort.
//!
//! A [`Coordinator`] does so for a cluster, whose catalog it shares in and whose public API it
//! serves. An [`EmbeddedCollection`] runs the same code inside one process:
//!
//! ```
//! use dblsh_common::{Dtype, IndexSettings, Metric, PointId, SearchOptions, Vectors};
//! use dblsh_coordinator::EmbeddedCollection;
//!
//! let rows = Vectors::from_f32(2, &[0.0, 0.0, 3.0, 4.0, 9.0, 9.0])?;
//! let ids = [PointId(10), PointId(11), PointId(12)];
//! let settings = IndexSettings::new(2, Dtype::F32, Metric::L2);
//! let collection = EmbeddedCollection::build(settings, 2, &ids, &rows)?;
//!
//! let answers = collection.search(&Vectors::from_f32(2, &[3.0, 3.0])?, &SearchOptions::new(1))?;
//! assert_eq!(answers.neighbours[0][0].id, PointId(11));
//! # Ok::<(), dblsh_common::Error>(())
//! ```

mod api;
mod budget;
mod catalog;
mod cluster;
mod embedded;
mod fan_out;
mod matches;
mod merge;
mod placement;
mod plan;
pub mod recall;
mod shard;

/// Replies of the HTTP API that the command line prints too.
pub mod json {
    pub use crate::api::{Cluster, Collections, Fields, PointList, Values};
}

pub use api::{Grant, refuse};
pub use catalog::StoredCatalog;
pub use cluster::{Coordinator, CoordinatorConfig, CoordinatorOptions, DEFAULT_REPLACE_AFTER};
pub use embedded::{CollectionBuilder, EmbeddedCollection};
pub use matches::Matches;
