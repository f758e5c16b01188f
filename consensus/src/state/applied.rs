//! The user's machine, the log position that it has reached, and its newest checkpoint.
//!
//! Whatever here calls the machine or touches a file blocks.

use std::collections::HashSet;
use std::fs::{self, File};
use std::sync::Arc;

use bytes::Bytes;
use dblsh_common::record::sync_folder;
use dblsh_common::{Error, ErrorCode, Result};
use openraft::storage::EntryResponder;
use openraft::{EntryPayload, LogIdOptionExt, StoredMembership};
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::watch;

use super::saved::{ListedFile, SavedCheckpoint, check_names};
use crate::folder::{self, Folder};
use crate::raft_config::{Entry, LogId, SnapshotMeta, Types, weight};
use crate::{GroupOptions, MAX_COMMAND_BYTES, Machine};

pub(crate) struct AppliedState {
    folder: Folder,
    /// Held from a capture or a restore until its checkpoint is recorded. Taken before `machine`.
    checkpointing: Mutex<()>,
    /// Held during each call. `None` once closed, or after a failed call left an unknown state.
    machine: Mutex<Option<Arc<dyn Machine>>>,
    /// Changes only while `machine` is held.
    position: watch::Sender<Position>,
    newest: Mutex<Option<Arc<SavedCheckpoint>>>,
}

#[derive(Clone, Default)]
struct Position {
    log: SnapshotMeta,
    /// What was applied after the newest checkpoint.
    fresh_entries: u64,
    fresh_bytes: u64,
}

impl AppliedState {
    /// Restores `machine` from the folder's checkpoint, which has to reach as far as `purged`.
    pub(crate) fn open(
        folder: Folder,
        machine: Arc<dyn Machine>,
        purged: Option<LogId>,
    ) -> Result<Self> {
        let saved = SavedCheckpoint::load(&folder.checkpoint())?;
        let log = saved.as_ref().map(|saved| saved.position.clone()).unwrap_or_default();
        if log.last_log_id < purged {
            let error = Error::damaged("the checkpoint that the log builds on is missing");
            return Err(error.context(folder.checkpoint().display()));
        }
        for file in saved.iter().flat_map(|saved| &saved.files) {
            let path = folder.files().join(&file.name);
            if !fs::metadata(&path).is_ok_and(|found| found.len() == file.size) {
                let message = format!("the checkpoint needs this file, of {} bytes", file.size);
                return Err(Error::damaged(message).context(path.display()));
            }
        }
        let listed: HashSet<&str> = saved.iter().flat_map(SavedCheckpoint::names).collect();
        folder::sweep(&folder.files(), |name| listed.contains(name))?;
        folder::sweep(&folder.incoming(), |_| false)?;
        folder::sweep(&folder.0, |name| !name.starts_with(".tmp"))?;
        if let Some(saved) = &saved {
            machine.restore(&saved.contents())?;
        }
        Ok(Self {
            folder,
            checkpointing: Mutex::new(()),
            machine: Mutex::new(Some(machine)),
            position: watch::Sender::new(Position { log, ..Position::default() }),
            newest: Mutex::new(saved.map(Arc::new)),
        })
    }

    /// Lets go of the machine, which may itself hold its group.
    pub(crate) fn close(&self) {
        *self.machine.lock() = None;
    }

    pub(crate) fn newest(&self) -> Option<Arc<SavedCheckpoint>> {
        self.newest.lock().clone()
    }

    pub(crate) fn position(&self) -> SnapshotMeta {
        self.position.borrow().log.clone()
    }

    pub(crate) async fn wait_for_index(&self, index: u64) {
        self.wait_for(|position| position.log.last_log_id.next_index() > index).await;
    }

    pub(crate) async fn wait_until_checkpoint_is_due(&self, options: GroupOptions) {
        self.wait_for(|position| {
            position.fresh_entries >= options.checkpoint_entries.max(1)
                || position.fresh_bytes >= options.checkpoint_bytes.max(1)
        })
        .await;
    }

    async fn wait_for(&self, condition: impl FnMut(&Position) -> bool) {
        // The sender lives as long as `self`, so this cannot fail.
        self.position.subscribe().wait_for(condition).await.ok();
    }

    pub(super) fn apply(&self, (entry, responder): EntryResponder<Types>) -> Result<()> {
        let bytes = weight(&entry);
        let Entry { log_id, payload } = entry;
        let mut slot = self.machine.lock();
        let (reply, members) = match payload {
            EntryPayload::Blank => (Bytes::new(), None),
            EntryPayload::Membership(members) => (Bytes::new(), Some(members)),
            EntryPayload::Normal(command) => {
                (change(&mut slot, |machine| machine.apply(command.0))?, None)
            }
        };
        self.position.send_modify(|position| {
            position.log.last_log_id = Some(log_id);
            if let Some(members) = members {
                position.log.last_membership = StoredMembership::new(Some(log_id), members);
            }
            position.fresh_entries += 1;
            position.fresh_bytes += bytes;
        });
        // A capture that is waiting goes next.
        MutexGuard::unlock_fair(slot);
        if let Some(responder) = responder {
            responder.send(reply);
        }
        Ok(())
    }

    /// Captures the machine, has it write its files, and records the result.
    pub(crate) fn checkpoint(&self) -> Result<Arc<SavedCheckpoint>> {
        let _checkpointing = self.checkpointing.lock();
        let (write, captured) = {
            let slot = self.machine.lock();
            (slot.as_ref().ok_or_else(stopped)?.capture()?, self.position.borrow().clone())
        };
        let checkpoint = write()?;
        check_names(checkpoint.files.iter().map(String::as_str))?;
        if checkpoint.manifest.len() > MAX_COMMAND_BYTES {
            let message = format!("a checkpoint's manifest may have {MAX_COMMAND_BYTES} bytes");
            return Err(Error::new(ErrorCode::TooLarge, message));
        }
        let files = self.sync_files(checkpoint.files)?;
        let saved =
            SavedCheckpoint { position: captured.log, manifest: checkpoint.manifest, files };
        let saved = Arc::new(saved);
        self.record(saved.clone())?;
        self.position.send_modify(|position| {
            position.fresh_entries -= captured.fresh_entries;
            position.fresh_bytes -= captured.fresh_bytes;
        });
        Ok(saved)
    }

    /// Deletes the files that the newest checkpoint does not list. The machine must be using none of those.
    pub(crate) fn sweep_files(&self) -> Result<()> {
        let (_checkpointing, newest) = (self.checkpointing.lock(), self.newest());
        let listed: HashSet<&str> = newest.iter().flat_map(|saved| saved.names()).collect();
        folder::sweep(&self.folder.files(), |name| listed.contains(name))?;
        sync_folder(&self.folder.files())
    }

    /// Adopts a leader's checkpoint, whose files are all in the `incoming` folder, synced.
    pub(super) fn install(&self, saved: Arc<SavedCheckpoint>) -> Result<()> {
        let _checkpointing = self.checkpointing.lock();
        for name in saved.names() {
            let path = self.folder.incoming().join(name);
            let moved = fs::rename(&path, self.folder.files().join(name));
            moved.map_err(|cause| Error::io(&path, cause))?;
        }
        sync_folder(&self.folder.files())?;
        // Restoring comes first, so that a checkpoint which the machine refuses is never recorded.
        let mut slot = self.machine.lock();
        change(&mut slot, |machine| machine.restore(&saved.contents()))?;
        self.position.send_replace(Position { log: saved.position.clone(), ..Position::default() });
        self.record(saved)
    }

    fn sync_files(&self, names: Vec<String>) -> Result<Vec<ListedFile>> {
        let mut files = Vec::with_capacity(names.len());
        for name in names {
            let path = self.folder.files().join(&name);
            let size = File::open(&path).and_then(|file| {
                file.sync_all()?;
                Ok(file.metadata()?.len())
            });
            files.push(ListedFile { name, size: size.map_err(|cause| Error::io(&path, cause))? });
        }
        sync_folder(&self.folder.files())?;
        Ok(files)
    }

    /// Makes `saved` the newest checkpoint. A transfer of the previous one has its files open.
    fn record(&self, saved: Arc<SavedCheckpoint>) -> Result<()> {
        saved.save(&self.folder.checkpoint())?;
        let previous = self.newest.lock().replace(saved.clone());
        let listed: HashSet<&str> = saved.names().collect();
        for name in previous.iter().flat_map(|previous| previous.names()) {
            if !listed.contains(name) {
                folder::discard(&self.folder.files().join(name));
            }
        }
        Ok(())
    }
}

/// Runs a call that changes the machine. If it fails or panics, the machine is never called again.
fn change<T>(
    slot: &mut Option<Arc<dyn Machine>>,
    call: impl FnOnce(&dyn Machine) -> Result<T>,
) -> Result<T> {
    let machine = slot.take().ok_or_else(stopped)?;
    let outcome = call(machine.as_ref())?;
    *slot = Some(machine);
    Ok(outcome)
}

fn stopped() -> Error {
    Error::unavailable("the state machine has stopped")
}
