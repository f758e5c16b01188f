//! The leader's side of a checkpoint's transfer. Each step has a time limit; the whole has none.

use std::fs::File;
use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use dblsh_common::{Error, Result};
use futures::channel::mpsc;
use futures::{SinkExt, StreamExt, stream};

use super::peer::{Peer, STALL_TIMEOUT, within};
use super::proto::install_checkpoint_request::Step;
use super::proto::install_checkpoint_response::Step as Reply;
use super::{Lane, proto, wire};
use crate::raft_config::Vote;
use crate::state::{ListedFile, SavedCheckpoint};

const CHUNK_BYTES: u64 = 1 << 20;
/// The bytes that the slowest disk checks in a second, when a machine is restored.
const RESTORE_RATE: u64 = 1 << 20;

/// A file being sent. It stays readable if a newer checkpoint has it deleted.
struct Source {
    file: File,
    path: PathBuf,
    left: u64,
    checksum: crc32fast::Hasher,
}

impl Peer {
    /// Returns the peer's vote.
    pub(super) async fn send_checkpoint(
        &self,
        vote: Vote,
        saved: Arc<SavedCheckpoint>,
    ) -> Result<Vote> {
        let (mut client, route) = self.connect(Lane::Bulk)?;
        let offer = Step::Offer(wire::encode_offer(route, vote, &saved));
        let bytes: u64 = saved.files.iter().map(|file| file.size).sum();
        let restoring = STALL_TIMEOUT + Duration::from_secs(bytes / RESTORE_RATE);
        // If a file is gone already, openraft tries again with the checkpoint that replaced it.
        let (lifecycle, folder) = (&self.network.lifecycle, self.network.folder.files());
        let open = move || {
            let sources =
                saved.files.iter().map(|file| Source::open(folder.clone(), file).map(Some));
            sources.collect::<Result<Vec<_>>>()
        };
        let mut sources = lifecycle.blocking(open).await?;

        let (mut chunks, queue) = mpsc::channel(2);
        let steps = stream::iter([offer]).chain(queue.map(Step::Chunk));
        let requests = steps.map(|step| proto::InstallCheckpointRequest { step: Some(step) });
        let mut replies =
            within(STALL_TIMEOUT, client.install_checkpoint(requests)).await?.into_inner();
        let wanted = match step(within(STALL_TIMEOUT, replies.message()).await?)? {
            Reply::Wanted(wanted) => wanted.positions,
            Reply::Vote(vote) => return Ok(vote.into()),
        };
        tracing::info!(files = wanted.len(), "sending a checkpoint");
        'files: for position in wanted {
            let source = sources.get_mut(position as usize).and_then(Option::take);
            let mut source = source.ok_or_else(|| Error::invalid("no such file was offered"))?;
            while source.left > 0 {
                let chunk;
                (chunk, source) = lifecycle.blocking(move || Ok((source.read()?, source))).await?;
                self.network.host.pace(chunk.data.len()).await;
                let sent = within(STALL_TIMEOUT, async { Ok(chunks.send(chunk).await) }).await?;
                if sent.is_err() {
                    // The peer has hung up, and its reply says why.
                    break 'files;
                }
            }
        }
        drop((chunks, sources));
        match step(within(restoring, replies.message()).await?)? {
            Reply::Vote(vote) => Ok(vote.into()),
            Reply::Wanted(_) => Err(Error::invalid("files were asked for twice")),
        }
    }
}

fn step(reply: Option<proto::InstallCheckpointResponse>) -> Result<Reply> {
    reply.and_then(|reply| reply.step).ok_or_else(|| Error::unavailable("the transfer was cut off"))
}

impl Source {
    fn open(folder: PathBuf, listed: &ListedFile) -> Result<Self> {
        let path = folder.join(&listed.name);
        let file = File::open(&path).map_err(|cause| Error::io(&path, cause))?;
        Ok(Self { file, path, left: listed.size, checksum: crc32fast::Hasher::new() })
    }

    fn read(&mut self) -> Result<proto::FileChunk> {
        let mut data = vec![0; self.left.min(CHUNK_BYTES) as usize];
        self.file.read_exact(&mut data).map_err(|cause| Error::io(&self.path, cause))?;
        self.left -= data.len() as u64;
        self.checksum.update(&data);
        Ok(proto::FileChunk { data: data.into(), checksum: self.checksum.clone().finalize() })
    }
}
