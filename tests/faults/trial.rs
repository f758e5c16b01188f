//! One run from start to verdict.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use tempfile::TempDir;

use crate::checker::{self, Violation};
use crate::cluster::{Cluster, Setup};
use crate::collections::Collections;
use crate::faults::Tally;
use crate::history::{History, Operations};
use crate::replicas::Replicas;
use crate::workload::Workload;

/// With fewer acknowledged operations of any route than this, a run has shown nothing.
const LEAST_ACKNOWLEDGED: usize = 30;
const ROUTES: [&str; 7] =
    ["upsert", "delete", "get", "search", "replica read", "bulk upsert", "bulk get"];

pub(crate) struct Trial {
    pub(crate) seed: u64,
    pub(crate) setup: Setup,
    pub(crate) creates_collections: bool,
}

/// A cluster under its clients, for faults to act on.
pub(crate) struct Stage {
    pub(crate) seed: u64,
    pub(crate) cluster: Cluster,
    pub(crate) workload: Workload,
    pub(crate) collections: Option<Collections>,
    pub(crate) replicas: Arc<Replicas>,
    pub(crate) tally: Tally,
    history: Arc<History>,
}

impl Stage {
    /// Panics if a node or a client has failed.
    pub(crate) fn assert_sound(&mut self) {
        self.cluster.assert_sound();
        self.workload.assert_sound();
        self.collections.iter().for_each(Collections::assert_sound);
    }

    pub(crate) fn tell(&self, what: &str) {
        println!(
            "{:8.2} s {:4} faults: {what}",
            self.history.now().as_secs_f64(),
            self.tally.total()
        );
    }
}

/// The servers' folders and logs, and the history. A panic keeps them.
struct Evidence {
    seed: u64,
    folder: TempDir,
    history: Arc<History>,
}

impl Drop for Evidence {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.folder.disable_cleanup(true);
            let (seed, folder) = (self.seed, self.folder.path());
            if let Err(cause) = self.history.save(&folder.join("history.txt")) {
                println!("cannot save the history: {cause}");
            }
            println!("FAILED with seed {seed}; logs and history are in {}", folder.display());
        }
    }
}

impl Trial {
    pub(crate) fn run(self, script: impl AsyncFnOnce(&mut Stage)) {
        let folder = TempDir::with_prefix("dblsh-faults-").unwrap();
        let evidence = Evidence { seed: self.seed, folder, history: Arc::new(History::new()) };
        let clock = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64();
        println!("seed {}, in {}", self.seed, evidence.folder.path().display());
        println!("times count from Unix time {clock:.3}");
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        runtime
            .worker_threads(2)
            .enable_all()
            .build()
            .unwrap()
            .block_on(self.conduct(&evidence, script));
    }

    async fn conduct(
        &self,
        Evidence { folder, history, .. }: &Evidence,
        script: impl AsyncFnOnce(&mut Stage),
    ) {
        let cluster = Cluster::start(folder.path(), &self.setup).await;
        for server in &cluster.servers {
            println!("{} is known as {}", server.name, server.advertised);
        }
        let mut workload = Workload::fill(&cluster, history.clone()).await;
        let replicas = Arc::new(Replicas::find(&cluster).await);
        println!("{:8.2} s: the first rows are in", history.now().as_secs_f64());
        workload.start(&cluster, &replicas, self.seed);
        let (seed, random) = (self.seed, ChaCha8Rng::seed_from_u64(self.seed));
        let collections = self.creates_collections.then(|| Collections::start(&cluster, random));
        let tally = Tally::default();
        let mut stage = Stage {
            seed,
            cluster,
            workload,
            collections,
            replicas,
            tally,
            history: history.clone(),
        };
        script(&mut stage).await;
        let Stage { mut cluster, mut workload, collections, replicas, tally, .. } = stage;
        workload.stop().await;

        let mut counts =
            Vec::from_iter(tally.0.iter().map(|(kind, &count)| (format!("{kind:?}"), count)));
        counts.push(("faults".into(), tally.total()));
        counts.extend(self.setup.has_tls.then(|| ("faults-under-tls".into(), tally.total())));
        if let Some(collections) = collections {
            let outcome = collections.finish(&mut cluster).await;
            counts.extend([("creates".into(), outcome.created), ("drops".into(), outcome.dropped)]);
        }
        let held = replicas.await_converged(&mut cluster).await;
        let served = workload.read_everything().await;
        for node in cluster.nodes() {
            cluster.await_ready(node).await;
        }
        cluster.assert_sound();
        drop(cluster);

        let operations = history.operations();
        assert_linearizable(&operations);
        assert!(held == served, "coordinators serve other rows than the replicas hold");
        assert_not_vacuous(&operations);
        for (name, count) in counts {
            println!("count {name:20} {count:5}");
        }
        println!(
            "seed {}: {} ids are linearizable, and all replicas agree on {} rows, after {:.0} s",
            self.seed,
            operations.len(),
            held.len(),
            history.now().as_secs_f64()
        );
    }
}

fn assert_linearizable(operations: &Operations) {
    let mut broken = 0;
    for (id, operations) in operations {
        if let Err(Violation { anomaly, operation }) = checker::check(operations) {
            broken += 1;
            if broken <= 20 {
                println!("id {id}: {anomaly:?}, at {operation}");
            }
        }
    }
    assert!(broken == 0, "the histories of {broken} ids are not linearizable");
}

fn assert_not_vacuous(operations: &Operations) {
    let mut counts: BTreeMap<&str, (usize, usize)> = BTreeMap::new();
    for operation in operations.values().flatten() {
        let (acknowledged, unknown) = counts.entry(operation.route).or_default();
        *if operation.end.is_some() { acknowledged } else { unknown } += 1;
    }
    for (route, (acknowledged, unknown)) in &counts {
        println!("{route:>12}: {acknowledged:7} rows acknowledged, {unknown:5} unknown");
    }
    for route in ROUTES {
        let is_enough = counts.get(route).is_some_and(|count| count.0 >= LEAST_ACKNOWLEDGED);
        assert!(is_enough, "too few calls succeeded to show anything: {route}");
    }
}
