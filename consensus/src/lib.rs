//! Raft for dblsh, written once for the catalog and for shards.
//!
//! A node has one [`Host`], whose gRPC service carries all its groups. For each group it implements
//! a [`Machine`] and opens a [`Group`] in a folder of its own.
//!
//! ```
//! use std::sync::Arc;
//! use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
//!
//! use bytes::Bytes;
//! use dblsh_common::{NodeId, Result};
//! use dblsh_consensus::*;
//!
//! #[derive(Default)]
//! struct Counter(AtomicU8);
//!
//! impl Machine for Counter {
//!     fn apply(&self, _command: Bytes) -> Result<Bytes> {
//!         Ok(vec![self.0.fetch_add(1, SeqCst)].into())
//!     }
//!
//!     fn capture(&self) -> Result<CheckpointWriter> {
//!         let count = self.0.load(SeqCst);
//!         Ok(Box::new(move || Ok(Checkpoint { manifest: vec![count].into(), files: vec![] })))
//!     }
//!
//!     fn restore(&self, checkpoint: &Checkpoint) -> Result<()> {
//!         self.0.store(checkpoint.manifest[0], SeqCst);
//!         Ok(())
//!     }
//! }
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let scratch = tempfile::tempdir()?;
//! # let folder = scratch.path();
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
//! let me = Member { id: NodeId(7), address: listener.local_addr()?.to_string() };
//! let channels = Channels::new();
//! let host = Host::new(me.id, Some(ClusterId(42)), channels.clone());
//! let server = channels.server().add_routes(host.add_routes(Default::default()));
//! tokio::spawn(server.serve_with_incoming(channels.incoming(listener)));
//!
//! let counter = Arc::new(Counter::default());
//! let options = GroupOptions::default();
//! let group = Group::open(&host, GroupId(1), folder, counter.clone(), options).await?;
//! group.initialize(&[me]).await?;
//!
//! group.write(Bytes::from("tick")).await?; // On the leader; others name it in their error.
//! group.read_barrier().await?; // On any replica.
//! assert_eq!(counter.0.load(SeqCst), 1);
//! group.shutdown().await;
//! # Ok(())
//! # }
//! ```
//!
//! To stop a node, shut its groups down first ([`Host::shutdown`]) and then its server, gracefully:
//! tonic's connections outlive a server task that is merely aborted. To move a replica, open an
//! empty one with [`Group::open_as`], call [`Group::prepare_voter`] until it has caught up, call
//! [`Group::set_voters`], and then shut the old one down and remove its folder.
//!
//! # Identity
//!
//! A member's id stands for one log and its votes, so a group must never see one id with two
//! folders. A founder can go by its node's id. Any later member needs an id that is new to the group.
//!
//! # Timeouts
//!
//! A leader sends a heartbeat every 0.3 s. Each gives it a lease of 1.6 s, and a follower waits
//! another 1 to 1.6 s before it asks for pre-votes. So a dead leader is replaced in about 3 s, and
//! a live one has to miss eight heartbeats in a row at a majority. To keep load from doing that,
//! heartbeats have their own connection ([`Lane`]), their answers wait for no disk, and no file or
//! machine is touched on tokio's threads. Users have to keep long work off those threads too.
//!
//! An append, and each step of a checkpoint's transfer, may take 60 s. A transfer as a whole has no
//! limit, and skips the files that the receiver already has. Dead peers are found by HTTP/2 pings.
//!
//! # Storage
//!
//! Each group has its own store, so dropping a group is removing its folder:
//!
//! | name | holds |
//! |---|---|
//! | `owner` | the member and group ids, and the folder's format version |
//! | `log.redb` | the vote and the entries, in redb, which rolls a torn transaction back |
//! | `commands/` | commands above 128 KiB, a file each: written once, and freed by a purge |
//! | `checkpoint` | the newest [`Checkpoint`], with its log position and the members |
//! | `files/` | the machine's files |
//! | `incoming/` | the files of a checkpoint that is being received |
//!
//! All records are this crate's own, versioned and checksummed, so they outlive openraft's types.
//! redb was chosen because it is one file with no background thread, and a worker runs dozens of
//! stores. Large commands bypass it because it would write them at least twice. A busy group caches
//! 16 MiB of synced entries, an idle one none, and all together 64 MiB. Opening may hold the log since the last
//! checkpoint in memory, which [`GroupOptions::checkpoint_bytes`] bounds.
//!
//! A replica whose log or machine fails, a full disk included, stops and says why in
//! [`Status::failure`]. After [`Group::shutdown`] it can be opened again, with an empty machine.

mod compaction;
mod error;
mod folder;
mod group;
mod host;
mod ids;
mod lifecycle;
mod log;
mod machine;
mod membership;
mod options;
mod raft_config;
mod reading;
mod recovery;
mod relay;
mod replica;
mod reversion;
mod stall;
mod state;
mod status;
mod stored;
mod succession;
mod transport;
mod writing;

pub use error::GroupError;
pub use group::Group;
pub use host::Host;
pub use ids::{ClusterId, GroupId, Member};
pub use machine::{Checkpoint, CheckpointWriter, Machine};
pub use options::GroupOptions;
pub use status::{Progress, Status};
pub use transport::{Channels, Lane, Link, MAX_MESSAGE_BYTES, RequestId, Stamp, check_address};
pub use writing::MAX_COMMAND_BYTES;
