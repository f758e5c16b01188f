//! Keeps the worker's replicas in step with its assignments.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_consensus::Host;
use dblsh_proto::cluster::v1::{Assignment, Assignments, ReplicaReport, SyncResponse};
use futures::StreamExt;
use parking_lot::RwLock;
use tokio::sync::{Mutex, watch};
use tokio_util::sync::CancellationToken;

use crate::ledger::Ledger;
use crate::pool::blocking;
use crate::replica::Replica;
use crate::shard::Backlog;

/// How often the replicas are looked over when no assignment changes.
const LOOK_EVERY: Duration = Duration::from_secs(1);
const OPENING_AT_ONCE: usize = 4;

pub(crate) struct Replicas {
    host: Host,
    ledger: Ledger,
    backlog: Arc<Backlog>,
    /// `None` until the first are heard of, and until then nothing is removed.
    assignments: watch::Sender<Option<Arc<Assignments>>>,
    saving: Mutex<()>,
    opened: Mutex<BTreeSet<u64>>,
    /// Each group that has been tried, and how that went.
    tried: RwLock<BTreeMap<u64, Result<Arc<Replica>>>>,
}

impl Replicas {
    pub(crate) fn load(host: Host, folder: &Path) -> Result<Self> {
        let ledger = Ledger(folder.to_owned());
        let (assignments, opened) =
            (watch::Sender::new(ledger.assignments()?.map(Arc::new)), Mutex::new(ledger.opened()?));
        Ok(Self {
            host,
            ledger,
            backlog: Arc::default(),
            assignments,
            saving: Mutex::default(),
            opened,
            tried: RwLock::default(),
        })
    }

    /// Takes assignments, unless they are older than the present ones.
    pub(crate) async fn assign(&self, assignments: Assignments) -> Result<()> {
        let _saving = self.saving.lock().await;
        if assignments.version > self.current().version {
            let (ledger, assignments) = (self.ledger.clone(), Arc::new(assignments));
            let saved = assignments.clone();
            blocking(move || ledger.save_assignments(&saved)).await?;
            self.assignments.send_replace(Some(assignments));
        }
        Ok(())
    }

    /// The replica of `group`. It is `NotFound` if the catalog, as last heard, does not place it here.
    pub(crate) fn get(&self, group: u64) -> Result<Arc<Replica>> {
        if self.current().replicas.iter().all(|assigned| assigned.group != group) {
            return Err(Error::new(ErrorCode::NotFound, "it holds no replica of this shard"));
        }
        self.tried
            .read()
            .get(&group)
            .cloned()
            .unwrap_or_else(|| Err(Error::unavailable("it is still opening")))
    }

    pub(crate) fn open(&self) -> Vec<Arc<Replica>> {
        self.tried.read().values().flatten().cloned().collect()
    }

    pub(crate) fn all_tried(&self) -> bool {
        self.current()
            .replicas
            .iter()
            .all(|assigned| self.tried.read().contains_key(&assigned.group))
    }

    pub(crate) fn report(&self) -> SyncResponse {
        let report = |&Assignment { group, .. }: &Assignment| match self.get(group) {
            Ok(replica) => replica.report(),
            Err(error) => {
                ReplicaReport { group, problem: error.to_string(), ..ReplicaReport::default() }
            }
        };
        let current = self.current();
        SyncResponse {
            version: current.version,
            replicas: current.replicas.iter().map(report).collect(),
        }
    }

    pub(crate) async fn follow_assignments(self: Arc<Self>, stopping: CancellationToken) {
        let mut changes = self.assignments.subscribe();
        while !stopping.is_cancelled() {
            let assignments = changes.borrow_and_update().clone();
            let founded = match &assignments {
                Some(assignments) => self.match_up(assignments).await,
                None => Ok(true),
            };
            if let Err(error) = &founded {
                tracing::warn!(%error, "cannot follow the catalog's assignments");
            }
            let rest = if founded == Ok(false) { LOOK_EVERY / 20 } else { LOOK_EVERY };
            stopping.run_until_cancelled(tokio::time::timeout(rest, changes.changed())).await;
        }
    }

    fn current(&self) -> Arc<Assignments> {
        self.assignments.borrow().clone().unwrap_or_default()
    }

    /// Opens, founds and removes replicas. Returns whether all open ones are founded.
    async fn match_up(&self, assignments: &Assignments) -> Result<bool> {
        for worker in &assignments.workers {
            self.host.set_address(NodeId(worker.id), &worker.address)?;
        }
        let keep: BTreeSet<u64> =
            assignments.replicas.iter().map(|assigned| assigned.group).collect();
        let dropped: Vec<_> =
            self.tried.write().extract_if(.., |group, _| !keep.contains(group)).collect();
        for replica in dropped.into_iter().flat_map(|(_, replica)| replica) {
            replica.group.shutdown().await;
        }
        futures::stream::iter(&assignments.replicas)
            .for_each_concurrent(OPENING_AT_ONCE, |assigned| self.try_open(assigned))
            .await;

        // A group is on record before it is founded, and off record before its folder goes.
        let mut opened = self.opened.lock().await;
        let open = self.open().into_iter().map(|replica| replica.group.id().0);
        let now: BTreeSet<u64> = opened.intersection(&keep).copied().chain(open).collect();
        let (ledger, changed) = (self.ledger.clone(), (now != *opened).then(|| now.clone()));
        blocking(move || changed.map_or(Ok(()), |now| ledger.save_opened(&now))).await?;
        *opened = now;
        let mut founded = true;
        for assigned in &assignments.replicas {
            if let Ok(replica) = self.get(assigned.group) {
                founded &= replica.found(self.host.node_id(), assigned).await?;
            }
        }
        let ledger = self.ledger.clone();
        blocking(move || ledger.remove_shards(&keep)).await.map(|()| founded)
    }

    async fn try_open(&self, assigned: &Assignment) {
        let group = assigned.group;
        if self.tried.read().contains_key(&group) {
            return;
        }
        let folder = self.ledger.shard_folder(group);
        let outcome = if self.opened.lock().await.contains(&group) && !Replica::exists(&folder) {
            Err(Error::damaged("the replica's files are gone").context(folder.display()))
        } else {
            Replica::open(&self.host, &folder, assigned, &self.backlog).await
        };
        if let Err(error) = &outcome {
            tracing::error!(group, %error, "cannot open a replica; it will not be served");
        }
        self.tried.write().insert(group, outcome.map(Arc::new));
    }
}
