//! A client that creates and drops collections while faults are in force, and checks what it is told.
//!
//! In each round it reads and drops the collection of the round before, and creates and fills the next.
//! It uses the same name again, unless a call on that name failed and may yet take effect.

use std::collections::BTreeSet;
use std::time::Duration;

use dblsh_client::{Client, Error, ErrorCode, IdKind, PointId, Result};
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use crate::cluster::{Cluster, say};
use crate::history::Value;
use crate::rows::{self, COLLECTION, Contents};
use crate::waiting::{HUNG, eventually};
use crate::workload::is_excused;

const ROWS: u64 = 20;
const CALL_LIMIT: Duration = Duration::from_secs(5);

/// What the client has done.
#[derive(Default)]
pub(crate) struct Outcome {
    /// These two count the calls that began while a fault was in force.
    pub(crate) created: u64,
    pub(crate) dropped: u64,
    /// The names that a late create may have brought back.
    doubtful: BTreeSet<String>,
}

pub(crate) struct Collections {
    under_faults: watch::Sender<bool>,
    task: JoinHandle<Outcome>,
}

impl Collections {
    pub(crate) fn start(cluster: &Cluster, random: ChaCha8Rng) -> Self {
        let (sender, under_faults) = watch::channel(false);
        let (clients, outcome) = (cluster.pinned_clients.clone(), Outcome::default());
        let owner = Owner { clients, random, under_faults, number: 0, failures: 0, outcome };
        Self { under_faults: sender, task: tokio::spawn(owner.run()) }
    }

    pub(crate) fn note_faults(&self, in_force: bool) {
        self.under_faults.send_replace(in_force);
    }

    /// Before [`Self::finish`], only a failed check ends the client.
    pub(crate) fn assert_sound(&self) {
        assert!(!self.task.is_finished(), "a check of creating and dropping failed");
    }

    /// Drops the last collection, and checks that nothing is left of any.
    pub(crate) async fn finish(self, cluster: &mut Cluster) -> Outcome {
        drop(self.under_faults);
        let outcome = timeout(HUNG, self.task).await.expect("a create or drop hung").unwrap();
        cluster.await_whole().await;
        for client in &cluster.pinned_clients {
            let listed = eventually("there is a list", async || client.list().await.map_err(say));
            for name in listed.await.into_iter().map(|collection| collection.name) {
                assert!(name == COLLECTION || outcome.doubtful.contains(&name), "{name} is back");
            }
        }
        eventually("workers keep only the folders of their replicas", async || {
            let status = cluster.client.status().await.map_err(say)?;
            let placed: usize = status.shards.iter().map(|shard| shard.replicas.len()).sum();
            let kept = cluster.workers().flat_map(|node| cluster.servers[node].replica_folders());
            let kept = Vec::from_iter(kept);
            (kept.len() == placed).then_some(()).ok_or_else(|| format!("{kept:#?}"))
        })
        .await;
        outcome
    }
}

struct Owner {
    /// Each makes one attempt at one coordinator, so that no failure goes unseen.
    clients: Vec<Client>,
    random: ChaCha8Rng,
    under_faults: watch::Receiver<bool>,
    /// Of the name in use.
    number: u64,
    /// The attempts on that name that failed.
    failures: u64,
    outcome: Outcome,
}

impl Owner {
    async fn run(mut self) -> Outcome {
        let mut value = 0;
        while self.under_faults.wait_for(|&in_force| in_force).await.is_ok() {
            if value > 0 {
                self.read_and_drop(value).await;
            }
            value += 1;
            self.create_and_fill(value).await;
            self.under_faults.wait_for(|&in_force| !in_force).await.ok();
        }
        if value > 0 {
            self.read_and_drop(value).await;
        }
        self.outcome
    }

    async fn create_and_fill(&mut self, value: Value) {
        let (name, options) = (&self.name(), &rows::options(1, IdKind::Number));
        self.outcome.created += u64::from(*self.under_faults.borrow());
        let created = self.insist(|client| async move { client.create(name, options).await }).await;
        created.unwrap_or_else(|error| panic!("{name} cannot be created: {error:?}"));
        if self.failures > 0 {
            self.outcome.doubtful.insert(name.clone());
        }
        assert_eq!(self.read().await, Ok(Contents::new()), "{name} is not new");
        let points = &rows::points(IdKind::Number, &ids(), value);
        let filled =
            self.insist(|client| async move { client.upsert_points(name, points.clone()).await });
        assert_eq!(filled.await, Ok(()), "{name} cannot be written");
    }

    async fn read_and_drop(&mut self, value: Value) {
        let (name, written) = (&self.name(), ids().into_iter().map(|id| (id, value)).collect());
        assert_eq!(self.read().await, Ok(written), "{name} has lost rows");
        self.outcome.dropped += u64::from(*self.under_faults.borrow());
        let failures = self.failures;
        let drop =
            |client: Client| async move { client.drop_collection(name).await.map(|_| client) };
        match self.insist(drop).await {
            // Another coordinator may be cut off, and describe what it last heard of.
            Ok(client) if !self.outcome.doubtful.contains(name) => {
                let described = timeout(CALL_LIMIT, client.describe(name)).await;
                assert!(!matches!(described, Ok(Ok(_))), "{name} has outlived its drop");
            }
            Ok(_) => {}
            Err(error) => {
                let is_dropped = error.code() == ErrorCode::NotFound && self.failures > failures;
                assert!(is_dropped, "{name} cannot be dropped: {error:?}");
            }
        }
        if self.failures > 0 {
            (self.number, self.failures) = (self.number + 1, 0);
        }
    }

    async fn read(&mut self) -> Result<Contents> {
        let (name, failures) = (&self.name(), self.failures);
        let points =
            self.insist(|client| async move { client.get_points(name, &ids()).await }).await;
        // A read that failed changes nothing later.
        self.failures = failures;
        Ok(rows::contents(&points?))
    }

    /// Tries one coordinator after another, until the answer is one that no fault explains.
    async fn insist<T, F>(&mut self, call: impl Fn(Client) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let lacks_workers = |error: &Error| {
            error.code() == ErrorCode::FailedPrecondition && error.message().contains("workers")
        };
        loop {
            let client = self.clients.choose(&mut self.random).unwrap().clone();
            match timeout(CALL_LIMIT, call(client)).await {
                Ok(Err(error)) if is_excused(&error) || lacks_workers(&error) => {}
                Ok(answer) => return answer,
                Err(_) => {}
            }
            self.failures += 1;
            sleep(Duration::from_millis(300)).await;
        }
    }

    fn name(&self) -> String {
        format!("passing-{}", self.number)
    }
}

fn ids() -> Vec<PointId> {
    (0..ROWS).map(PointId).collect()
}
