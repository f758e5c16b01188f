//! `kill -9` and pauses, under writes and searches.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use dblsh_client::{Client, PointId, SearchOptions};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::task::JoinHandle;

use crate::processes::{Processes, Server};
use crate::stories::{await_converged, contents, eventually, exact, fill, ids};
use crate::workspace::cloud;

const DIM: usize = 8;

type Model = BTreeMap<PointId, Vec<f32>>;

/// Writers, each with ids of its own and a map of what was acknowledged.
struct Traffic {
    writers: Vec<(JoinHandle<Model>, Arc<AtomicU64>)>,
    stop: Arc<AtomicBool>,
}

impl Traffic {
    fn start(client: &Client) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let start = |writer| {
            let steps = Arc::new(AtomicU64::new(0));
            (tokio::spawn(write(client.clone(), writer, steps.clone(), stop.clone())), steps)
        };
        Self { writers: (0..2).map(start).collect(), stop }
    }

    /// Waits until every writer has made more steps than it could have had under way.
    async fn await_progress(&self) {
        for (task, steps) in &self.writers {
            let before = steps.load(SeqCst);
            eventually("writes and searches go on", async || {
                assert!(!task.is_finished(), "a writer has failed");
                steps.load(SeqCst) >= before + 8
            })
            .await;
        }
    }

    /// Checks that the collection holds what was acknowledged, and nothing else.
    async fn finish(self, client: &Client) {
        self.stop.store(true, SeqCst);
        let mut model = Model::new();
        for (task, _) in self.writers {
            model.extend(task.await.unwrap());
        }
        assert!(contents(client, "c").await == model);
        await_converged(client).await;
    }
}

/// Each step adds rows, replaces and deletes some earlier ones, and searches for both kinds.
async fn write(client: Client, writer: u64, steps: Arc<AtomicU64>, stop: Arc<AtomicBool>) -> Model {
    let (mut random, mut model, first) =
        (ChaCha8Rng::seed_from_u64(writer), Model::new(), writer << 60);
    while !stop.load(SeqCst) {
        let end = first + 100 * (steps.load(SeqCst) + 1);
        let mut written = ids(end - 100..end);
        written.push(PointId(random.random_range(first..end)));
        let vectors = cloud(random.random(), written.len(), DIM);
        client.upsert("c", &written, vectors.clone()).await.unwrap();
        model
            .extend(written.iter().copied().zip(vectors.to_f32().chunks(DIM).map(<[f32]>::to_vec)));
        let found =
            client.search("c", vectors.slice(100..101), &exact(1)).await.unwrap().neighbours;
        assert_eq!((found[0][0].id, found[0][0].distance), (written[100], 0.0));

        let doomed: Vec<PointId> = (0..10)
            .map(|_| PointId(random.random_range(first..end)))
            .chain([written[100]])
            .collect();
        let existed = doomed.iter().filter(|&id| model.remove(id).is_some()).count();
        assert_eq!(client.delete("c", &doomed).await.unwrap(), existed as u64);
        let found = client
            .search("c", vectors.slice(100..101), &SearchOptions::new(5))
            .await
            .unwrap()
            .neighbours;
        assert!(found[0].len() == 5 && found[0].iter().all(|found| !doomed.contains(&found.id)));
        steps.fetch_add(1, SeqCst);
    }
    model
}

async fn busy_cluster() -> (Processes, Client, Traffic) {
    let cluster = Processes::start().await;
    let client = cluster.client().await;
    fill(&client, (4, 3), 0, DIM).await;
    let traffic = Traffic::start(&client);
    traffic.await_progress().await;
    (cluster, client, traffic)
}

#[tokio::test(flavor = "multi_thread")]
async fn no_kill_loses_a_write_or_revives_a_row() {
    let (mut cluster, client, traffic) = busy_cluster().await;
    let leader = client.status().await.unwrap().leader;
    let workers: Vec<String> =
        cluster.servers[3..].iter().map(|server| server.address().to_owned()).collect();
    for victim in [leader].iter().chain(&workers) {
        cluster.at(victim).kill();
        traffic.await_progress().await;
        cluster.start_all().await;
        traffic.await_progress().await;
    }

    cluster.servers.iter_mut().for_each(Server::kill);
    cluster.start_all().await;
    traffic.await_progress().await;

    // Two of three coordinators: the catalog has no quorum.
    cluster.servers[..2].iter_mut().for_each(Server::kill);
    traffic.await_progress().await;
    eventually("no leader is reported", async || client.status().await.unwrap().leader.is_empty())
        .await;
    traffic.await_progress().await;
    cluster.start_all().await;
    traffic.finish(&client).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_paused_node_is_passed_over_and_does_no_harm_when_it_wakes() {
    let (cluster, client, traffic) = busy_cluster().await;
    for victim in [3, 4, 0] {
        cluster.servers[victim].signal("STOP");
        traffic.await_progress().await;
        cluster.servers[victim].signal("CONT");
        traffic.await_progress().await;
    }
    traffic.finish(&client).await;
}
