//! The words that every dblsh crate shares: vectors, payloads, ids, settings, errors and stored records.

mod any_ids;
mod collection;
mod error;
pub mod fields;
mod filter;
mod ids;
mod key;
pub mod limits;
mod members;
mod metric;
mod names;
mod neighbour;
mod payload_tree;
mod payloads;
mod points;
pub mod record;
mod search_options;
mod settings;
mod text_ids;
mod update;
mod vectors;

pub use any_ids::{Id, IdKind, Ids};
pub use collection::{CollectionInfo, CollectionOptions};
pub use error::{Error, ErrorCode, Result, RowError};
pub use filter::{Comparison, Condition, Filter, FilterRules, IdComparison, Predicate};
pub use ids::{NodeId, PointId, ShardId};
pub use key::Key;
pub use metric::Metric;
pub use neighbour::Neighbour;
pub use payloads::Payloads;
pub use points::Points;
pub use search_options::{SearchOptions, Strategy};
pub use settings::IndexSettings;
pub use text_ids::TextIds;
pub use update::{PayloadUpdate, Selector};
pub use vectors::{Dtype, Vectors};
