//! Answering a file of queries, or a collection's own rows: in bounded memory, read through before it starts, with its recall
//! checked on a sample of its own queries, and scored if asked. Nothing here knows of a terminal.
//!
//! ```
//! use dblsh_common::{Dtype, Error, IndexSettings, Metric, PointId, SearchOptions, Vectors};
//! use dblsh_coordinator::EmbeddedCollection;
//! use dblsh_job::{Answered, Job, QuerySet};
//!
//! let rows = Vectors::from_f32(2, &[0.0, 0.0, 3.0, 4.0])?;
//! let settings = IndexSettings::new(2, Dtype::F32, Metric::L2);
//! let collection = EmbeddedCollection::build(settings, 1, &[PointId(7), PointId(8)], &rows)?;
//!
//! let folder = tempfile::tempdir().unwrap();
//! let path = folder.path().join("queries.csv");
//! std::fs::write(&path, "3,3\n1,0\n").unwrap();
//! let queries = QuerySet::check(&path, Default::default(), Metric::L2, None, &())?;
//!
//! let mut found = Vec::new();
//! let mut keep = |_, answered: &Answered| {
//!     found.extend(answered.neighbours.iter().map(|nearest| nearest[0].id));
//!     Ok::<(), Error>(())
//! };
//! let summary = Job::new(&queries, SearchOptions::new(1)).run(&collection, &mut keep, &())?;
//! assert_eq!((found, summary.checked_recall), (vec![PointId(8), PointId(7)], Some(1.0)));
//! # Ok::<(), Error>(())
//! ```

mod audit;
mod bound_input;
mod checking;
mod collator;
mod conditions;
mod dedup;
mod engine;
pub mod input;
mod journal;
mod labels;
mod pages;
mod queries;
mod query_file;
mod remote;
mod run;
pub mod scratch;
mod stored;
mod summary;
mod truth;
mod watcher;
mod whole_graph;
mod windows;

pub use bound_input::BoundInput;
pub use conditions::ConditionColumns;
pub use dedup::{AtDistance, Duplicates, DuplicatesFound, Group, Keep, Preference, Tally};
pub use engine::{Answered, Appetite, Engine, Pending};
pub use journal::Journal;
pub use labels::{Label, Labels};
pub use queries::{Batches, Queries, QuerySet};
pub use remote::RemoteCollection;
pub use run::{Job, Sink};
pub use stored::StoredRows;
pub use summary::{Audited, Build, Quality, Summary};
pub use truth::Truth;
pub use watcher::{Progress, Watcher};
pub use whole_graph::WholeGraph;
