//! One run from start to verdict.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::TempDir;

use crate::checker::{self, Violation};
use crate::cluster::Cluster;
use crate::faults::{Fault, Tally};
use crate::history::{History, Operations};
use crate::nemesis::Round;
use crate::replicas::Replicas;
use crate::waiting::{HUNG, eventually};
use crate::workload::Workload;

/// After the wanted number of faults, the rounds that the kinds still missing may take.
const MOST_EXTRA_ROUNDS: usize = 60;
/// With fewer acknowledged operations of any route than this, a run has shown nothing.
const LEAST_ACKNOWLEDGED: usize = 30;
const ROUTES: [&str; 7] =
    ["upsert", "delete", "get", "search", "replica read", "bulk upsert", "bulk get"];

pub(crate) struct Trial {
    pub(crate) seed: u64,
    /// The least number of faults. A run also goes on until it has injected every kind.
    pub(crate) faults: u64,
    /// How many faults follow the first of a round.
    pub(crate) overlap: RangeInclusive<usize>,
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
    pub(crate) fn run(self) {
        let folder = TempDir::with_prefix("dblsh-faults-").unwrap();
        let evidence = Evidence { seed: self.seed, folder, history: Arc::new(History::new()) };
        let clock = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64();
        println!("seed {}, in {}", self.seed, evidence.folder.path().display());
        println!("times count from Unix time {clock:.3}");
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        runtime.worker_threads(2).enable_all().build().unwrap().block_on(self.conduct(&evidence));
    }

    async fn conduct(&self, Evidence { folder, history, .. }: &Evidence) {
        let mut cluster = Cluster::start(folder.path()).await;
        for server in &cluster.servers {
            println!("{} is known as {}", server.name, server.advertised);
        }
        let mut workload = Workload::fill(&cluster, history.clone()).await;
        let replicas = Arc::new(Replicas::find(&cluster).await);
        println!("{:8.2} s: the first rows are in", history.now().as_secs_f64());
        workload.start(&cluster, &replicas, self.seed);
        let tally = self.inject(&mut cluster, &mut workload, history).await;
        workload.stop().await;

        let held = replicas.await_converged(&mut cluster).await;
        let served = workload.read_everything().await;
        await_ready(&cluster).await;
        cluster.assert_sound();
        drop(cluster);

        let operations = history.operations();
        println!("{} faults: {:#?}", tally.total(), tally.0);
        assert_linearizable(&operations);
        assert!(held == served, "coordinators serve other rows than the replicas hold");
        assert_not_vacuous(&operations);
        println!(
            "seed {}: {} ids are linearizable, and all replicas agree on {} rows, after {:.0} s",
            self.seed,
            operations.len(),
            held.len(),
            history.now().as_secs_f64()
        );
    }

    /// Kinds are dealt from shuffled decks, so that all come about equally often.
    async fn inject(
        &self,
        cluster: &mut Cluster,
        workload: &mut Workload,
        history: &History,
    ) -> Tally {
        let (mut random, mut tally) = (ChaCha8Rng::seed_from_u64(!self.seed), Tally::default());
        let (mut openings, mut others, mut extra_rounds) = (Vec::new(), Vec::new(), 0);
        loop {
            let mut opening = deal(&mut openings, &Fault::OPENING, &mut random);
            let count = random.random_range(self.overlap.clone());
            let mut overlapping: Vec<Fault> =
                (0..count).map(|_| deal(&mut others, &Fault::OVERLAPPING, &mut random)).collect();
            if tally.total() >= self.faults {
                let missing = (tally.missing(&Fault::OPENING), tally.missing(&Fault::OVERLAPPING));
                if missing.0.is_empty() && missing.1.is_empty() {
                    return tally;
                }
                extra_rounds += 1;
                assert!(extra_rounds <= MOST_EXTRA_ROUNDS, "never injected: {missing:?}");
                if !missing.0.contains(&opening) {
                    opening = missing.0.first().copied().unwrap_or(opening);
                }
                overlapping = missing.1.into_iter().take(count.max(1)).collect();
            }
            Round::new(cluster, &mut tally, history, random.random())
                .play(opening, &overlapping)
                .await;
            workload.assert_sound();
        }
    }
}

fn deal(deck: &mut Vec<Fault>, kinds: &[Fault], random: &mut ChaCha8Rng) -> Fault {
    if deck.is_empty() {
        deck.extend(kinds);
        deck.shuffle(random);
    }
    deck.pop().unwrap()
}

async fn await_ready(cluster: &Cluster) {
    let config = ureq::Agent::config_builder().proxy(None).timeout_global(Some(HUNG));
    let agent = ureq::Agent::from(config.build());
    for server in &cluster.servers {
        let url = format!("http://{}/readyz", server.address());
        let ask = async || agent.get(&url).call().map_err(|it| format!("{}: {it}", server.name));
        eventually("every node is ready", ask).await;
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
