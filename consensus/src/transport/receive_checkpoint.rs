//! A replica's side of a checkpoint's transfer.
//!
//! Whole files gather in the `incoming` folder and stay there if the transfer breaks off, so the
//! next one resumes. Files that the replica's own checkpoint lists are linked, not sent.

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use dblsh_common::{Error, Result};
use futures::channel::mpsc::UnboundedSender;
use tempfile::NamedTempFile;
use tonic::{Status, Streaming};

use super::peer::{STALL_TIMEOUT, within};
use super::proto::install_checkpoint_request::Step;
use super::proto::install_checkpoint_response::Step as Reply;
use super::{proto, wire};
use crate::folder::{self, Folder};
use crate::raft_config::Vote;
use crate::replica::Replica;
use crate::state::{self, ListedFile, SavedCheckpoint};

/// Syncing this often keeps any one sync short, and the log's syncs with it.
const SYNC_BYTES: u64 = 32 << 20;

pub(super) type Replies = UnboundedSender<Result<proto::InstallCheckpointResponse, Status>>;

pub(super) struct Reception {
    pub(super) replica: Arc<Replica>,
    pub(super) requests: Streaming<proto::InstallCheckpointRequest>,
    pub(super) replies: Replies,
}

/// A file being received, under a temporary name until it is whole.
struct Target {
    file: NamedTempFile,
    path: PathBuf,
    left: u64,
    unsynced: u64,
    checksum: crc32fast::Hasher,
}

impl Reception {
    /// Goes on if the caller hangs up, since the machine may be taking the files over by then.
    pub(super) fn spawn(mut self, vote: Vote, offered: SavedCheckpoint) {
        let lifecycle = self.replica.lifecycle.clone();
        lifecycle.tasks.clone().spawn(async move {
            let outcome = lifecycle.until_stopped(self.receive(vote, Arc::new(offered))).await;
            self.reply(outcome.map(|vote| Reply::Vote(vote.into())));
        });
    }

    fn reply(&self, step: Result<Reply>) {
        let reply = step.map(|step| proto::InstallCheckpointResponse { step: Some(step) });
        self.replies.unbounded_send(reply.map_err(wire::status)).ok();
    }

    async fn receive(&mut self, vote: Vote, offered: Arc<SavedCheckpoint>) -> Result<Vote> {
        let replica = self.replica.clone();
        let own_vote = replica.metrics().vote;
        if own_vote > vote {
            return Ok(own_vote);
        }
        let busy = |_| Error::unavailable("another checkpoint is being received");
        let _receiving = replica.receiving.try_lock().map_err(busy)?;

        let (folder, own, listed) =
            (replica.folder.clone(), replica.state.newest(), offered.clone());
        let gathered = replica.lifecycle.blocking(move || gather(&folder, own.as_deref(), &listed));
        let positions = gathered.await?;
        self.reply(Ok(Reply::Wanted(proto::WantedFiles { positions: positions.clone() })));
        for position in positions {
            self.receive_file(offered.files[position as usize].clone()).await?;
        }

        let installed = replica.raft.install_full_snapshot(vote, state::snapshot(offered)).await;
        let own_vote = installed.map_err(|cause| replica.halted(cause))?.vote;
        let incoming = replica.folder.incoming();
        replica.lifecycle.blocking(move || folder::sweep(&incoming, |_| false)).await?;
        Ok(own_vote)
    }

    async fn receive_file(&mut self, listed: ListedFile) -> Result<()> {
        let (lifecycle, incoming) = (&self.replica.lifecycle, self.replica.folder.incoming());
        let mut target = lifecycle.blocking(move || Target::create(incoming, &listed)).await?;
        while target.left > 0 {
            let request = within(STALL_TIMEOUT, self.requests.message()).await?;
            let Some(Step::Chunk(chunk)) = request.and_then(|request| request.step) else {
                return Err(Error::unavailable("the transfer was cut off"));
            };
            target = lifecycle.blocking(move || target.write(&chunk).map(|()| target)).await?;
        }
        lifecycle.blocking(move || target.finish()).await
    }
}

/// Leaves in `incoming` the offered files that this node has, and returns the places of the rest.
fn gather(
    folder: &Folder,
    own: Option<&SavedCheckpoint>,
    offered: &SavedCheckpoint,
) -> Result<Vec<u32>> {
    let offered_names: HashSet<&str> = offered.names().collect();
    let own_names: HashSet<&str> = own.into_iter().flat_map(SavedCheckpoint::names).collect();
    folder::sweep(&folder.incoming(), |name| offered_names.contains(name))?;
    let mut wanted = Vec::new();
    for (position, file) in (0..).zip(&offered.files) {
        let path = folder.incoming().join(&file.name);
        if own_names.contains(file.name.as_str()) {
            // Without the link, the file is simply sent.
            fs::hard_link(folder.files().join(&file.name), &path).ok();
        }
        if !fs::metadata(&path).is_ok_and(|found| found.len() == file.size) {
            wanted.push(position);
        }
    }
    Ok(wanted)
}

impl Target {
    fn create(incoming: PathBuf, listed: &ListedFile) -> Result<Self> {
        let file = NamedTempFile::new_in(&incoming).map_err(|cause| Error::io(&incoming, cause))?;
        let (path, checksum) = (incoming.join(&listed.name), crc32fast::Hasher::new());
        Ok(Self { file, path, left: listed.size, unsynced: 0, checksum })
    }

    fn write(&mut self, chunk: &proto::FileChunk) -> Result<()> {
        let size = chunk.data.len() as u64;
        self.checksum.update(&chunk.data);
        if !(1..=self.left).contains(&size) || self.checksum.clone().finalize() != chunk.checksum {
            return Err(Error::damaged("a chunk arrived damaged").context(self.path.display()));
        }
        let failed = |cause| Error::io(&self.path, cause);
        self.file.write_all(&chunk.data).map_err(failed)?;
        self.left -= size;
        self.unsynced += size;
        if self.unsynced >= SYNC_BYTES {
            self.file.as_file().sync_data().map_err(failed)?;
            self.unsynced = 0;
        }
        Ok(())
    }

    fn finish(self) -> Result<()> {
        self.file.as_file().sync_all().map_err(|cause| Error::io(&self.path, cause))?;
        self.file.persist(&self.path).map(drop).map_err(|cause| Error::io(&self.path, cause.error))
    }
}
