//! The applied state, in the shape that openraft asks for.

mod applied;
mod saved;

use std::io;
use std::sync::Arc;

use dblsh_common::Result;
use futures::{Stream, StreamExt};
use openraft::RaftSnapshotBuilder;
use openraft::storage::{EntryResponder, RaftStateMachine};

pub(crate) use self::applied::AppliedState;
pub(crate) use self::saved::{ListedFile, SavedCheckpoint, check_names};
use crate::lifecycle::Lifecycle;
use crate::raft_config::{LeaderId, LogId, SnapshotMeta, StoredMembership, Types};

/// The most entries applied in one trip to a blocking thread.
const APPLY_ENTRIES: usize = 256;

pub(crate) type Snapshot = openraft::Snapshot<LeaderId, u64, String, Arc<SavedCheckpoint>>;

pub(crate) fn snapshot(saved: Arc<SavedCheckpoint>) -> Snapshot {
    Snapshot { meta: saved.position.clone(), snapshot: saved }
}

#[derive(Clone)]
pub(crate) struct StateMachine {
    pub(crate) state: Arc<AppliedState>,
    pub(crate) lifecycle: Lifecycle,
}

impl StateMachine {
    /// Runs blocking `work`, whose failure ends the replica.
    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&AppliedState) -> Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let state = self.state.clone();
        let outcome = self.lifecycle.blocking(move || work(&state)).await;
        outcome.map_err(|error| self.lifecycle.fail(error))
    }
}

impl RaftStateMachine<Types> for StateMachine {
    type SnapshotData = Arc<SavedCheckpoint>;
    type SnapshotBuilder = SnapshotBuilder;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, StoredMembership)> {
        let position = self.state.position();
        Ok((position.last_log_id, position.last_membership))
    }

    async fn apply<S>(&mut self, entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let mut batches = entries.ready_chunks(APPLY_ENTRIES);
        while let Some(batch) = batches.next().await {
            let batch = batch.into_iter().collect::<io::Result<Vec<_>>>()?;
            self.run(|state| batch.into_iter().try_for_each(|entry| state.apply(entry))).await?;
        }
        Ok(())
    }

    /// Unless forced, only reports the checkpoint that `compaction` has taken.
    async fn try_create_snapshot_builder(&mut self, force: bool) -> Option<SnapshotBuilder> {
        if force {
            return Some(self.get_snapshot_builder().await);
        }
        self.state.newest().map(SnapshotBuilder::Taken)
    }

    async fn get_snapshot_builder(&mut self) -> SnapshotBuilder {
        SnapshotBuilder::ToTake(self.clone())
    }

    async fn install_snapshot(
        &mut self,
        _position: &SnapshotMeta,
        saved: Arc<SavedCheckpoint>,
    ) -> io::Result<()> {
        self.run(|state| state.install(saved)).await
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<Snapshot>> {
        Ok(self.state.newest().map(snapshot))
    }
}

pub(crate) enum SnapshotBuilder {
    Taken(Arc<SavedCheckpoint>),
    ToTake(StateMachine),
}

impl RaftSnapshotBuilder<Types> for SnapshotBuilder {
    type SnapshotData = Arc<SavedCheckpoint>;

    async fn build_snapshot(&mut self) -> io::Result<Snapshot> {
        match self {
            Self::Taken(saved) => Ok(snapshot(saved.clone())),
            Self::ToTake(machine) => machine.run(AppliedState::checkpoint).await.map(snapshot),
        }
    }
}
