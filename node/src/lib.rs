//! Runs dblsh servers: a [`Node`] for one process, and a [`LocalCluster`] for tests.
//!
//! ```
//! use dblsh_node::LocalCluster;
//! use dblsh_node::client::{CollectionOptions, PointId, SearchOptions, Vectors};
//!
//! # #[tokio::main]
//! # async fn main() -> dblsh_node::client::Result<()> {
//! let mut cluster = LocalCluster::start(1, 3)?; // One coordinator, three workers.
//! let client = cluster.client().await?;
//! client.create("points", &CollectionOptions::new(2)).await?;
//! client.upsert("points", &[PointId(7)], Vectors::from_f32(2, &[3.0, 4.0])?).await?;
//!
//! cluster.worker(0).stop()?;
//! let query = Vectors::from_f32(2, &[0.0, 0.0])?;
//! let found = client.search("points", query, &SearchOptions::new(1)).await?;
//! assert_eq!(found.neighbours[0][0].id, PointId(7));
//! # Ok(())
//! # }
//! ```

mod config;
mod container;
mod folder;
mod guard;
mod health;
mod keys;
mod local_cluster;
mod metrics;
mod node;
mod open_folder;
mod recovery;
mod renewal;
mod requests;
mod security;
mod server;
mod tls;
mod usage;

pub use config::{NodeConfig, Role};
pub use container::memory_for_a_job;
pub use dblsh_client as client;
pub use local_cluster::{LocalCluster, LocalNode, ReservedPort};
pub use node::Node;
pub use open_folder::OpenFolder;
pub use recovery::CatalogRecovery;
pub use security::Security;
