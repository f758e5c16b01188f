//! Keeps a replica that joins a group out of elections which its node's past could decide.
//!
//! The node may have been a voter before, and have dropped that log. A member that missed its
//! removal still counts its vote, and with it could lead a second majority. So the replica notes
//! what its first leader had committed, which includes that removal. It votes for no log that ends
//! before this floor, and does not stand until its own log reaches it. No rightful election is lost
//! by that: a winner has every committed entry, and no replica is made a voter before a leader
//! has called it.

use dblsh_common::Result;
use dblsh_common::record::Format;
use openraft::LogIdOptionExt;
use tokio::sync::OnceCell;

use crate::folder::Folder;
use crate::raft_config::LogId;
use crate::replica::Replica;
use crate::stored::StoredLogId;

const FLOOR: Format = Format { name: "voting floor", magic: *b"DBRF", version: 1 };

/// `None` until a leader has called.
type Record = Option<Option<StoredLogId>>;

pub(crate) struct Floor(OnceCell<Option<LogId>>);

impl Floor {
    /// Marks a new folder as that of a replica which joins.
    pub(crate) fn create(folder: &Folder) -> Result<()> {
        FLOOR.save::<Record>(&folder.floor(), &None)
    }

    /// A founder has no file, and no floor.
    pub(crate) fn open(folder: &Folder) -> Result<Self> {
        let record = FLOOR.load::<Record>(&folder.floor())?.unwrap_or(Some(None));
        Ok(Self(OnceCell::new_with(record.map(|floor| floor.map(LogId::from)))))
    }

    /// Whether a candidate whose log ends with `last` may have this replica's vote.
    pub(crate) fn admits(&self, last: Option<LogId>) -> bool {
        self.0.get().is_some_and(|floor| last >= *floor)
    }

    /// Whether this replica may stand for election, if its own log ends at `last_index`.
    pub(crate) fn is_reached(&self, last_index: Option<u64>) -> bool {
        self.0.get().is_some_and(|floor| last_index >= floor.index())
    }
}

impl Replica {
    /// Stores the floor, if this is the first leader to call. It must precede any reply.
    pub(crate) async fn note_floor(&self, committed: Option<LogId>) -> Result<()> {
        let store = || async {
            let (path, record) = (self.folder.floor(), Some(committed.map(StoredLogId::from)));
            self.lifecycle.blocking(move || FLOOR.save::<Record>(&path, &record)).await?;
            Ok(committed)
        };
        self.floor.0.get_or_try_init(store).await.map(drop)
    }

    /// Allows this replica to stand once it may. Never returns.
    pub(crate) async fn stand_when_due(&self) {
        if self.wait_for_metrics(|now| self.floor.is_reached(now.last_log_index)).await.is_ok() {
            self.raft.runtime_config().elect(true);
        }
        std::future::pending().await
    }
}
