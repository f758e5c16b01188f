//! The words that every dblsh crate shares: vectors, ids, settings, errors and stored records.

mod collection;
mod error;
mod ids;
pub mod limits;
mod metric;
mod names;
mod neighbour;
pub mod record;
mod search_options;
mod settings;
mod vectors;

pub use collection::{CollectionInfo, CollectionOptions};
pub use error::{Error, ErrorCode, Result, RowError};
pub use ids::{NodeId, PointId, ShardId};
pub use metric::Metric;
pub use neighbour::Neighbour;
pub use search_options::{SearchOptions, Strategy};
pub use settings::IndexSettings;
pub use vectors::{Dtype, Vectors};
