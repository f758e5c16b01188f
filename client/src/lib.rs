//! The Rust client of dblsh. It retries what may succeed later, moving on to the next coordinator,
//! and a write that it retries takes effect only once.
//!
//! ```no_run
//! use dblsh_client::{Client, CollectionOptions, PointId, SearchOptions, Vectors};
//!
//! # async fn example() -> dblsh_client::Result<()> {
//! let client = Client::connect("127.0.0.1:7700").await?;
//! client.create("points", &CollectionOptions::new(2)).await?;
//! client.upsert("points", &[PointId(7)], Vectors::from_f32(2, &[3.0, 4.0])?).await?;
//!
//! let query = Vectors::from_f32(2, &[0.0, 0.0])?;
//! let found = client.search("points", query, &SearchOptions::new(10)).await?;
//! assert_eq!(found.neighbours[0][0].distance, 5.0);
//! # Ok(())
//! # }
//! ```

mod calls;
mod changes;
mod connection;
mod outline;
mod points;

pub use calls::SearchResults;
pub use connection::{Client, Credentials, is_ready};
pub use dblsh_common::{
    CollectionInfo, CollectionOptions, Cursor, Dtype, Error, ErrorCode, Explain, Facet, FacetValue,
    Field, Fields, Filter, Id, IdKind, Ids, Key, Metric, Neighbour, Outline, OutlineOptions,
    PayloadUpdate, Payloads, PerQuery, PointId, Points, Result, SearchOptions, Selector,
    ShardExplain, ShardId, Strategy, TextIds, Vectors,
};
pub use dblsh_proto::v1::{Alias, GetClusterResponse as ClusterStatus, LostShard};
pub use outline::IdPage;
pub use points::{Counted, Page};
