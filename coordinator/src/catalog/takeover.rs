//! Making a stopped coordinator the only member of a catalog that has lost its majority.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_consensus::{Channels, Group, GroupId, GroupOptions, Host, Member};
use tokio::sync::watch;

use super::{CHANGE, Change, Founding, Latest, group_folder};

/// The catalog as one stopped coordinator has it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StoredCatalog {
    /// The addresses of the other coordinators.
    pub others: Vec<String>,
    /// The names of the collections.
    pub collections: Vec<String>,
    folder: PathBuf,
    address: String,
    members: Vec<NodeId>,
}

impl StoredCatalog {
    /// Whether a coordinator's data folder has a catalog, which it has from its first joining on.
    pub fn exists(data: &Path) -> bool {
        !matches!(Group::owner(&group_folder(data)), Ok(None))
    }

    /// Whether the folder records that its coordinator has joined a cluster.
    pub fn was_founded(data: &Path) -> Result<bool> {
        Ok(Founding::load(data)?.is_some())
    }

    /// Reads the catalog in a coordinator's data folder, which the caller has locked.
    pub async fn read(data: &Path) -> Result<Self> {
        let refusal = |message: &str| {
            Error::new(ErrorCode::FailedPrecondition, message).context(data.display())
        };
        let folder = group_folder(data);
        let me = Group::owner(&folder)?.ok_or_else(|| refusal("this folder holds no catalog"))?;
        let (group, latest) = open(&folder, me).await?;
        let (status, catalog) = (group.status(), latest.0.borrow().clone());
        group.shutdown().await;
        let (own, others): (Vec<Member>, _) =
            status.voters.into_iter().chain(status.learners).partition(|it| it.id == me);
        let own = own.into_iter().next().ok_or_else(|| {
            refusal("this coordinator has not received the catalog yet; use another")
        })?;
        Ok(Self {
            members: others.iter().map(|other| other.id).chain([me]).collect(),
            others: others.into_iter().map(|other| other.address).collect(),
            collections: catalog.collections.keys().cloned().collect(),
            folder,
            address: own.address,
        })
    }

    /// Makes this copy the catalog, with one member under the new id `node`, and retires all former
    /// members. Changes that it lacks are lost. The caller then stores the id as the folder's.
    pub async fn take_over(self, node: NodeId) -> Result<()> {
        let member = Member { id: node, address: self.address };
        Group::take_over(&self.folder, GroupId::CATALOG, &member).await?;
        let change = CHANGE.encode(&Change::RecoverCatalog { former: self.members })?;
        let (group, _) = open(&self.folder, node).await?;
        let written = group.write(change.into()).await;
        group.shutdown().await;
        Ok(written.map(drop)?)
    }
}

/// On a host without a cluster id, which calls nobody.
async fn open(folder: &Path, me: NodeId) -> Result<(Group, Arc<Latest>)> {
    let (host, latest) =
        (Host::new(me, None, Channels::new()), Arc::new(Latest(watch::Sender::default())));
    let group =
        Group::open(&host, GroupId::CATALOG, folder, latest.clone(), GroupOptions::default());
    Ok((group.await?, latest))
}
