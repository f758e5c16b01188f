//! Keeps the worker's replicas in step with its assignments.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_consensus::Host;
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::{Assignment, Assignments, ReplicaReport, SyncResponse};
use futures::StreamExt;
use parking_lot::RwLock;
use tokio::sync::{Mutex, watch};
use tokio_util::sync::CancellationToken;

use crate::disk::Disk;
use crate::ledger::Ledger;
use crate::memory::Budgets;
use crate::pool::blocking;
use crate::replica::Replica;
use crate::shard::Backlog;

/// How often the replicas are looked over when no assignment changes.
const LOOK_EVERY: Duration = Duration::from_secs(1);
/// A replica that failed, but is not damaged, is opened again after this long.
const REST_AFTER_FAILURE: Duration = Duration::from_secs(3);
const OPENING_AT_ONCE: usize = 4;

pub(crate) struct Replicas {
    host: Host,
    ledger: Ledger,
    pub(crate) disk: Arc<Disk>,
    pub(crate) backlog: Arc<Backlog>,
    /// `None` until the first are heard of, and until then nothing is removed.
    assignments: watch::Sender<Option<Arc<Assignments>>>,
    saving: Mutex<()>,
    /// By folder.
    opened: Mutex<BTreeSet<u64>>,
    /// Each replica that has been tried, when, and how that went.
    tried: RwLock<BTreeMap<Key, Attempt>>,
}

type Attempt = (Instant, Result<Arc<Replica>>);

/// A replica's folder and group. A folder passes to another group when a shard is recovered.
type Key = (u64, u64);

fn key(assigned: &Assignment) -> Key {
    (folder(assigned), assigned.group)
}

fn folder(assigned: &Assignment) -> u64 {
    if assigned.folder == 0 { assigned.group } else { assigned.folder }
}

impl Replicas {
    pub(crate) fn load(host: Host, disk: Disk, budgets: Budgets) -> Result<Self> {
        let ledger = Ledger(disk.folder.clone());
        let (assignments, opened) =
            (watch::Sender::new(ledger.assignments()?.map(Arc::new)), Mutex::new(ledger.opened()?));
        Ok(Self {
            host,
            ledger,
            disk: Arc::new(disk),
            backlog: Arc::new(Backlog::new(budgets)),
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
        let none = || Error::new(ErrorCode::NotFound, "it holds no replica of this shard");
        self.of(self.current().replicas.iter().find(|it| it.group == group).ok_or_else(none)?)
    }

    pub(crate) fn of(&self, assigned: &Assignment) -> Result<Arc<Replica>> {
        let tried = self.tried.read().get(&key(assigned)).map(|(_, outcome)| outcome.clone());
        tried.unwrap_or_else(|| Err(Error::unavailable("it is still opening")))
    }

    pub(crate) fn open(&self) -> Vec<Arc<Replica>> {
        self.tried.read().values().filter_map(|(_, outcome)| outcome.clone().ok()).collect()
    }

    /// Whether none of the replicas that count is still on its way, and one can serve if there are
    /// any. Those that are damaged or being filled do not count: no waiting here would help them.
    pub(crate) fn can_serve(&self) -> bool {
        let (current, mut serving) = (self.current(), Vec::new());
        for assigned in current.replicas.iter().filter(|assigned| !assigned.joining) {
            match self.of(assigned) {
                Ok(replica) => serving.push(replica.report().problem.is_empty()),
                Err(error) => {
                    serving.extend((error.code() != ErrorCode::DataLoss).then_some(false))
                }
            }
        }
        !self.is_opening() && (serving.is_empty() || serving.contains(&true))
    }

    pub(crate) fn is_opening(&self) -> bool {
        self.current().replicas.iter().filter(|it| !it.joining).any(|it| match self.of(it) {
            Ok(replica) => replica.is_catching_up(),
            Err(_) => !self.tried.read().contains_key(&key(it)),
        })
    }

    pub(crate) fn report(&self) -> SyncResponse {
        let report = |assigned: &Assignment| {
            let report = self.of(assigned).map_or_else(
                |error| ReplicaReport {
                    problem: error.to_string(),
                    damaged: error.code() == ErrorCode::DataLoss,
                    ..ReplicaReport::default()
                },
                |replica| replica.report(),
            );
            ReplicaReport { group: assigned.group, folder: assigned.folder, ..report }
        };
        let current = self.current();
        SyncResponse {
            version: current.version,
            replicas: current.replicas.iter().map(report).collect(),
            disk_is_full: self.disk.is_full(),
            format: SegmentFormat::default() as u32,
            most_replicas: u32::try_from(self.backlog.budgets.replicas).unwrap_or(u32::MAX),
            ..SyncResponse::default()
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

    pub(crate) fn current(&self) -> Arc<Assignments> {
        self.assignments.borrow().clone().unwrap_or_default()
    }

    /// Opens, founds and removes replicas. Returns whether all open ones are founded.
    async fn match_up(&self, assignments: &Assignments) -> Result<bool> {
        for worker in &assignments.workers {
            self.host.set_address(NodeId(worker.id), &worker.address)?;
        }
        let keep: BTreeSet<u64> = assignments.replicas.iter().map(folder).collect();
        self.close(&assignments.replicas.iter().map(key).collect()).await;
        futures::stream::iter(&assignments.replicas)
            .for_each_concurrent(OPENING_AT_ONCE, |assigned| self.try_open(assigned))
            .await;

        // A group is on record before it is founded, and off record before its folder goes.
        let mut opened = self.opened.lock().await;
        let open = assignments.replicas.iter().filter(|it| self.of(it).is_ok()).map(folder);
        let now: BTreeSet<u64> = opened.intersection(&keep).copied().chain(open).collect();
        let (ledger, changed) = (self.ledger.clone(), (now != *opened).then(|| now.clone()));
        blocking(move || changed.map_or(Ok(()), |now| ledger.save_opened(&now))).await?;
        *opened = now;
        let mut founded = true;
        for assigned in &assignments.replicas {
            if let Ok(replica) = self.of(assigned) {
                replica.follow(assigned).await?;
                founded &= replica.found(self.host.node_id(), assigned).await?;
            }
        }
        let ledger = self.ledger.clone();
        let lapsed =
            Vec::from_iter(self.open().iter().map(|it| it.shard.snapshots.lock().take_lapsed()));
        blocking(move || {
            drop(lapsed);
            ledger.remove_shards(&keep)
        })
        .await
        .map(|()| founded)
    }

    /// Shuts down the replicas that have failed, and those that are not to be kept.
    async fn close(&self, keep: &BTreeSet<Key>) {
        let mut closing = Vec::new();
        self.tried.write().retain(|key, attempt| {
            if let Ok(replica) = attempt.1.clone() {
                if let Some(error) = replica.failure() {
                    tracing::error!(group = %replica.group.id(), %error, "a replica is out of service");
                    *attempt = (Instant::now(), Err(as_failure(error)));
                }
                closing.extend((attempt.1.is_err() || !keep.contains(key)).then_some(replica));
            }
            keep.contains(key)
        });
        for replica in closing {
            replica.group.shutdown().await;
        }
    }

    async fn try_open(&self, assigned: &Assignment) {
        let is_worth_retrying = |(when, outcome): &Attempt| {
            outcome.as_ref().is_err_and(|error| error.code() != ErrorCode::DataLoss)
                && when.elapsed() >= REST_AFTER_FAILURE
                && self.disk.admit_upkeep(0).is_ok()
        };
        let number = folder(assigned);
        if !self.tried.read().get(&key(assigned)).is_none_or(is_worth_retrying) {
            return;
        }
        let folder = self.ledger.shard_folder(number);
        let was_opened = self.opened.lock().await.contains(&number);
        let most = self.backlog.budgets.replicas;
        let outcome = if was_opened && !Replica::exists(&folder) {
            Err(Error::damaged("the replica's files are gone").context(folder.display()))
        } else if !was_opened && self.open().len() >= most + most / 4 {
            // Coordinators keep to the limit, unless several create collections at once.
            let message = format!("its worker has memory for only {most} replicas");
            Err(Error::unavailable(message))
        } else {
            Replica::open(&self.host, &folder, assigned, &self.backlog).await
        };
        if let Err(error) = &outcome {
            tracing::error!(group = assigned.group, %error, "cannot open a replica; it will not be served");
        }
        self.tried
            .write()
            .insert(key(assigned), (Instant::now(), outcome.map(Arc::new).map_err(as_failure)));
    }
}

/// A file that is missing is damage. To a coordinator, `NotFound` would mean no replica at all, and
/// `FailedPrecondition` that no other replica would take the call either.
fn as_failure(error: Error) -> Error {
    match error.code() {
        ErrorCode::NotFound => Error::damaged(error.message()),
        ErrorCode::FailedPrecondition => Error::unavailable(error.message()),
        _ => error,
    }
}
