//! The catalog: collections, seeds, workers, placement and tuning queries, in one openraft group.

mod assignments;
mod calibration;
mod change;
mod founding;
mod members;
mod names;
mod record;
mod recovery;
mod resizes;
mod service;
mod shards;
mod state;
mod takeover;
mod version_1;

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use bytes::Bytes;
use dblsh_common::record::Format;
use dblsh_common::{Error, NodeId, Result};
use dblsh_consensus::{
    Checkpoint, CheckpointWriter, Group, GroupError, GroupId, GroupOptions, Host, Lane, Machine,
    Member,
};
use dblsh_proto::cluster::v1::catalog_service_client::CatalogServiceClient;
use dblsh_proto::cluster::v1::{ProposeRequest, Target};
use dblsh_proto::from_status;
use parking_lot::Mutex;
use tokio::sync::watch;

pub(crate) use change::Change;
use founding::Founding;
pub(crate) use founding::Peers;
pub(crate) use resizes::{Resize, ResizeStep, Stage};
pub(crate) use shards::{Move, Placement, Reason, Replica, Step};
pub(crate) use state::{Catalog, Collection};
pub use takeover::StoredCatalog;

const CHANGE: Format = Format { name: "catalog change", magic: *b"DLCC", version: 1 };
/// How long a change waits for there to be a leader.
const PATIENCE: Duration = Duration::from_secs(8);
/// How long it waits for a leader that has its quorum, and so waits only for disks.
const LONGEST_WRITE: Duration = Duration::from_secs(60);
const RETRY_DELAY: Duration = Duration::from_millis(100);
/// How long a read waits for a quorum before it makes do with this coordinator's copy.
const FRESHNESS_WAIT: Duration = Duration::from_secs(1);

/// This coordinator's replica of the catalog.
pub(crate) struct CatalogGroup {
    pub(crate) host: Host,
    address: String,
    peers: Vec<String>,
    folder: PathBuf,
    latest: Arc<Latest>,
    /// The nodes that answered this coordinator last time, which it tells its peers.
    pub(crate) reached: Mutex<Vec<NodeId>>,
    /// Unset until the cluster is founded.
    open: OnceLock<(Founding, Group)>,
}

impl CatalogGroup {
    /// Opens the catalog in `folder`, if the cluster was founded before.
    pub(crate) async fn load(
        host: Host,
        folder: &Path,
        address: String,
        peers: Vec<String>,
    ) -> Result<Self> {
        let latest = Arc::new(Latest(watch::Sender::default()));
        let (reached, open) = Default::default();
        let catalog =
            Self { host, address, peers, folder: folder.to_owned(), latest, reached, open };
        // A founding without a catalog is that of the node's earlier identity.
        if let Some(founding) = Founding::load(folder)?.filter(|_| StoredCatalog::exists(folder)) {
            catalog.open(founding).await?;
        }
        Ok(catalog)
    }

    pub(crate) fn group(&self) -> Result<&Group> {
        let waiting = || {
            Error::unavailable(
                "the cluster is not founded yet: this coordinator is waiting for its peers",
            )
        };
        self.open.get().map(|(_, group)| group).ok_or_else(waiting)
    }

    /// This coordinator's copy, which may trail the leader's.
    pub(crate) fn cached(&self) -> Arc<Catalog> {
        self.latest.0.borrow().clone()
    }

    pub(crate) fn changes(&self) -> watch::Receiver<Arc<Catalog>> {
        self.latest.0.subscribe()
    }

    /// The catalog with every change acknowledged before this call.
    pub(crate) async fn fresh(&self) -> Result<Arc<Catalog>> {
        self.group()?.read_barrier().await.map_err(|error| error.context("the catalog"))?;
        Ok(self.cached())
    }

    /// [`Self::fresh`] if a quorum answers promptly, and else [`Self::cached`].
    pub(crate) async fn freshest(&self) -> Result<Arc<Catalog>> {
        let barrier = self.group()?.read_barrier();
        if !matches!(tokio::time::timeout(FRESHNESS_WAIT, barrier).await, Ok(Ok(()))) {
            tracing::debug!("the catalog has no quorum; answering from this coordinator's copy");
        }
        Ok(self.cached())
    }

    /// Has the leader apply a change, and returns the catalog after it.
    pub(crate) async fn change(&self, change: &Change) -> Result<Arc<Catalog>> {
        let (group, change, start) =
            (self.group()?, Bytes::from(CHANGE.encode(change)?), Instant::now());
        loop {
            let late =
                |_| Error::unavailable("the catalog cannot be changed: most of its disks hang");
            let written = tokio::time::timeout(LONGEST_WRITE, group.write(change.clone()));
            let outcome = match written.await.map_err(late)? {
                Err(GroupError::NotLeader { leader: Some(leader) }) => {
                    self.forward(&leader, change.clone()).await
                }
                outcome => outcome.map(drop).map_err(Error::from),
            };
            match outcome {
                Ok(()) => return self.fresh().await,
                Err(error) if error.is_transient() && start.elapsed() < PATIENCE => {
                    tokio::time::sleep(RETRY_DELAY).await
                }
                Err(error) => return Err(error.context("the catalog cannot be changed")),
            }
        }
    }

    async fn forward(&self, leader: &Member, change: Bytes) -> Result<()> {
        let mut client =
            CatalogServiceClient::new(self.host.channels().get(&leader.address, Lane::Requests)?);
        let cluster = self.host.cluster_id().map_or(0, |cluster| cluster.0);
        let target = Some(Target { cluster, node: leader.id.0, group: GroupId::CATALOG.0 });
        let call =
            tokio::time::timeout(PATIENCE / 2, client.propose(ProposeRequest { target, change }));
        call.await
            .map_err(|_| Error::unavailable(format!("{leader} does not answer")))?
            .map(drop)
            .map_err(from_status)
    }

    async fn open(&self, founding: Founding) -> Result<()> {
        let options = GroupOptions {
            checkpoint_entries: 1_000,
            checkpoint_bytes: 16 << 20,
            tail_entries: 100,
            ..GroupOptions::default()
        };
        let group = Group::open(
            &self.host,
            GroupId::CATALOG,
            &group_folder(&self.folder),
            self.latest.clone(),
            options,
        )
        .await?;
        // The folder comes first, so a founding without one means that it was lost. The group takes
        // no calls until the host has its cluster id.
        founding.save_if_new(&self.folder)?;
        self.host.set_cluster_id(founding.cluster)?;
        self.open.get_or_init(|| (founding, group));
        Ok(())
    }
}

fn group_folder(data: &Path) -> PathBuf {
    data.join("catalog")
}

/// The state machine: the newest catalog, which readers clone out.
struct Latest(watch::Sender<Arc<Catalog>>);

impl Machine for Latest {
    fn apply(&self, command: Bytes) -> Result<Bytes> {
        let change = CHANGE.decode(&command)?;
        self.0.send_modify(|catalog| Arc::make_mut(catalog).apply(change));
        Ok(Bytes::new())
    }

    fn capture(&self) -> Result<CheckpointWriter> {
        let catalog = self.0.borrow().clone();
        Ok(Box::new(move || {
            Ok(Checkpoint { manifest: record::encode(&catalog)?.into(), files: Vec::new() })
        }))
    }

    fn restore(&self, checkpoint: &Checkpoint) -> Result<()> {
        self.0.send_replace(Arc::new(record::decode(&checkpoint.manifest)?));
        Ok(())
    }
}
