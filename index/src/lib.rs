//! One shard's index, and three ways to search it: DB-LSH's trees over seeded projections, a
//! directory of k-means leaves with RaBitQ codes, and the exact scan.
//!
//! A [`ShardIndex`] is one shard's rows: growing segments that take writes, and immutable
//! [`SealedSegment`]s. All of them hash with one [`HashFamily`]. Builds and batches run on the
//! current rayon pool. Nothing here is async or touches the network.
//!
//! ```
//! use std::sync::Arc;
//! use dblsh_common::{Dtype, IndexSettings, Metric, PointId, Vectors};
//! use dblsh_index::{HashFamily, Plan, ShardIndex};
//!
//! let family = Arc::new(HashFamily::new(IndexSettings::new(2, Dtype::F32, Metric::L2))?);
//! let rows = Vectors::from_f32(2, &[0.0, 0.0, 3.0, 4.0])?;
//! let shard = ShardIndex::build(family, &[PointId(7), PointId(8)], &rows)?;
//!
//! let answers = shard.search(&Vectors::from_f32(2, &[3.0, 3.0])?, 1, &Plan::Exact)?;
//! assert_eq!(answers.neighbours[0][0].id, PointId(8));
//! # Ok::<(), dblsh_common::Error>(())
//! ```

#[cfg(target_endian = "big")]
compile_error!("segments are read in place and are little-endian");

mod bitmap;
mod compaction;
pub mod cost;
mod directory;
mod family;
mod frame;
mod guard;
mod kernels;
mod layout;
mod outline;
mod reading;
mod region_merge;
mod rotation;
mod search;
mod segment;
mod shard;
mod survey;
pub mod theory;
mod tree;
mod updating;

pub use bitmap::Bitmap;
pub use compaction::{Compaction, SegmentFacts, SegmentKey, SegmentSize, Selection};
pub use directory::order_by_region;
pub use family::HashFamily;
pub use kernels::Kernel;
pub use layout::{Layout, SegmentKind};
pub use region_merge::{MergeStep, RegionMerge};
pub use search::{
    AdaptivePlan, Answers, Depth, FastPlan, Groups, Hits, NeighbourGraph, PaperPlan, PayloadsById,
    Plan, Scope, Work,
};
pub use segment::{FieldUse, SealedSegment, SegmentFormat};
pub use shard::ShardIndex;
pub use survey::ValueCounts;
