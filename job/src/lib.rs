//! Answering a file of queries: in bounded memory, read through before it starts, with its recall
//! checked on a sample of its own queries, and scored if asked. Nothing here knows of a terminal.
//!
//! ```
//! use dblsh_common::{Dtype, Error, IndexSettings, Metric, PointId, SearchOptions, Vectors};
//! use dblsh_coordinator::EmbeddedCollection;
//! use dblsh_job::{Answered, Job, QueryFile};
//!
//! let rows = Vectors::from_f32(2, &[0.0, 0.0, 3.0, 4.0])?;
//! let settings = IndexSettings::new(2, Dtype::F32, Metric::L2);
//! let collection = EmbeddedCollection::build(settings, 1, &[PointId(7), PointId(8)], &rows)?;
//!
//! let folder = tempfile::tempdir().unwrap();
//! let path = folder.path().join("queries.csv");
//! std::fs::write(&path, "3,3\n1,0\n").unwrap();
//! let queries = QueryFile::check(&path, Default::default(), Metric::L2, None, &())?;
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
mod collator;
mod engine;
pub mod input;
mod journal;
mod labels;
mod queries;
mod remote;
mod run;
pub mod scratch;
mod summary;
mod truth;
mod watcher;
mod windows;

pub use engine::{Answered, Appetite, Engine, Pending};
pub use journal::Journal;
pub use labels::{Label, Labels};
pub use queries::{Batches, QueryFile};
pub use remote::RemoteCollection;
pub use run::{Job, Sink};
pub use summary::{Audited, Build, Quality, Summary};
pub use truth::Truth;
pub use watcher::{Progress, Watcher};
