//! Clusters that grow, shrink and lose disks, and mend themselves.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU64;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use dblsh_client::{Client, ClusterStatus, CollectionOptions, ErrorCode, PointId};
use dblsh_node::{LocalCluster, LocalNode, NodeConfig};

use crate::stories::{
    await_converged, await_indexed, await_well, contents, eventually, exact, fill, ids,
};
use crate::workspace::{cloud, files_under};

/// How many replicas each worker holds, and how many shards it leads.
fn shares(status: &ClusterStatus) -> [Vec<usize>; 2] {
    let count = |holds: fn(&dblsh_proto::v1::Shard, &String) -> bool| {
        let of = |address| status.shards.iter().filter(|shard| holds(shard, address)).count();
        let mut counts: Vec<usize> =
            status.workers.iter().map(|worker| of(&worker.address)).collect();
        counts.sort_unstable();
        counts
    };
    [
        count(|shard, address| shard.replicas.iter().any(|it| it.worker == *address)),
        count(|shard, address| shard.leader == *address),
    ]
}

async fn await_problem(client: &Client, words: &str) {
    eventually(words, async || {
        client.status().await.unwrap().problems.iter().any(|it| it.contains(words))
    })
    .await;
}

fn restart(node: &mut LocalNode, change: impl FnOnce(&mut NodeConfig)) {
    node.stop().unwrap();
    change(node.config_mut());
    node.start().and_then(|()| node.wait_until_ready()).unwrap();
}

fn wipe(node: &mut LocalNode) {
    restart(node, |config| std::fs::remove_dir_all(&config.data).unwrap());
}

#[tokio::test(flavor = "multi_thread")]
async fn growing_to_six_workers_and_draining_back_fails_no_search_and_loses_no_write() {
    let mut cluster = LocalCluster::start(1, 3).unwrap();
    let client = cluster.client().await.unwrap();
    let first_rows = fill(&client, (5, 3), 6_000, 8).await;
    // A client that never retries sees every failure.
    let (impatient, done) =
        (client.clone().with_patience(Duration::ZERO), std::sync::Arc::new(AtomicBool::new(false)));
    let load = tokio::spawn({
        let (done, mut rows) = (done.clone(), first_rows);
        async move {
            while !done.load(Relaxed) {
                let (first, batch) = (rows.len() as u64, cloud(rows.len() as u64, 10, 8));
                impatient.upsert("c", &ids(first..first + 10), batch.clone()).await.unwrap();
                let found = impatient.search("c", batch.slice(0..1), &exact(1)).await.unwrap();
                assert_eq!(found.neighbours[0][0].id, PointId(first));
                rows.append(&batch).unwrap();
            }
            rows
        }
    });

    for _ in 0..3 {
        cluster.add_worker().unwrap();
    }
    eventually("six workers share replicas and leadership evenly", async || {
        let status = client.status().await.unwrap();
        status.problems.is_empty() && shares(&status) == [[2, 2, 2, 3, 3, 3], [0, 1, 1, 1, 1, 1]]
    })
    .await;
    for worker in 0..3 {
        let node = cluster.worker(worker);
        client.drain(node.address(), |_| {}).await.unwrap();
        eventually("its files are gone", async || {
            files_under(&node.folder().join("shards"), "").is_empty()
        })
        .await;
        node.stop().unwrap();
    }
    done.store(true, Relaxed);
    let rows = load.await.unwrap();

    await_converged(&client).await;
    assert_eq!(shares(&client.status().await.unwrap())[0], [5, 5, 5]);
    assert!(
        rows.len() > 6_000
            && contents(&client, "c").await.into_values().flatten().eq(rows.to_f32())
    );
    let refusal = client.drain(cluster.worker(3).address(), |_| {}).await.unwrap_err();
    assert!(
        refusal.message().contains("c has 3 replicas of each shard, and 2 other workers"),
        "{refusal}"
    );
    assert_eq!(client.drain("nowhere:1", |_| {}).await.unwrap_err().code(), ErrorCode::NotFound);
}

#[tokio::test]
async fn every_node_in_turn_is_wiped_and_all_data_is_still_there() {
    let mut cluster = LocalCluster::start(3, 3).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (2, 3), 3_000, 8).await;
    await_indexed(&client).await;
    let everyone = |status: ClusterStatus| -> BTreeSet<u64> {
        status.coordinators.iter().chain(&status.workers).map(|node| node.id).collect()
    };
    let (before, originals) =
        (contents(&client, "c").await, everyone(client.status().await.unwrap()));
    for index in 0..3 {
        for node in [LocalCluster::worker, LocalCluster::coordinator] {
            wipe(node(&mut cluster, index));
            eventually("the new node has taken the old one's place", async || {
                let status = client.status().await.unwrap();
                status.problems.is_empty()
                    && (status.coordinators.len(), status.workers.len()) == (3, 3)
            })
            .await;
        }
    }
    cluster.stop_all().and_then(|()| cluster.start_all()).unwrap();
    assert!(everyone(client.status().await.unwrap()).is_disjoint(&originals));
    assert!(contents(&client, "c").await == before && before.len() == 3_000);
    client.create("another", &CollectionOptions::new(2)).await.unwrap();
}

#[tokio::test]
async fn a_lost_worker_is_replaced_in_its_zone_and_starts_afresh_if_it_returns() {
    let mut cluster = LocalCluster::start(1, 4).unwrap();
    let client = cluster.client().await.unwrap();
    for (worker, zone) in ["a", "a", "b", "c"].into_iter().enumerate() {
        restart(cluster.worker(worker), |config| config.zone = Some(zone.into()));
    }
    eventually("all zones are known", async || {
        let status = client.status().await.unwrap();
        status.workers.iter().all(|worker| worker.up && !worker.zone.is_empty())
    })
    .await;
    fill(&client, (4, 3), 500, 4).await;
    assert_eq!(shares(&client.status().await.unwrap())[0], [2, 2, 4, 4]);

    cluster.worker(0).stop().unwrap();
    await_problem(&client, "its 2 replicas will be rebuilt elsewhere in").await;
    restart(cluster.coordinator(0), |config| config.replace_after = Duration::from_secs(3));
    eventually("it is forgotten", async || shares(&client.status().await.unwrap())[0] == [4, 4, 4])
        .await;
    client.delete("c", &ids(0..100)).await.unwrap();
    cluster.start_all().unwrap();
    eventually("it has its share again", async || {
        shares(&client.status().await.unwrap())[0] == [2, 2, 4, 4]
    })
    .await;
    await_converged(&client).await;
    assert_eq!(contents(&client, "c").await.len(), 400);
}

#[tokio::test]
async fn the_next_leader_carries_a_move_on_and_coordinators_come_and_go() {
    let mut cluster = LocalCluster::start(1, 1).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (1, 1), 0, 1_024).await;
    // More than the log keeps, so that the new replica needs segments, and those hardly come at all.
    let rows = cloud(1, 1_000, 1_024);
    for batch in 0..10 {
        client.upsert("c", &ids(batch * 1_000..(batch + 1) * 1_000), rows.clone()).await.unwrap();
    }
    await_indexed(&client).await;
    let commands = |node: &mut LocalNode| {
        files_under(node.folder(), "")
            .iter()
            .filter(|it| it.parent().unwrap().ends_with("commands"))
            .count()
    };
    eventually("the log is compacted", async || commands(cluster.worker(0)) < 10).await;
    restart(cluster.worker(0), |config| config.move_rate = NonZeroU64::MIN);
    let refusal = client.drain(cluster.coordinator(0).address(), |_| {}).await.unwrap_err();
    assert!(refusal.message().contains("cannot be removed"), "{refusal}");
    let successors = [(); 2].map(|()| cluster.add_coordinator().unwrap().address().to_owned());
    cluster.add_worker().unwrap();

    let (client, source) = (
        Client::connect(&successors.join(",")).await.unwrap(),
        cluster.worker(0).address().to_owned(),
    );
    let draining = tokio::spawn({
        let client = client.clone();
        async move { client.drain(&source, |_| {}).await }
    });
    await_problem(&client, "is moving a replica").await;
    assert_eq!(client.status().await.unwrap().leader, cluster.coordinator(0).address());
    client.drain(cluster.coordinator(0).address(), |_| {}).await.unwrap();
    eventually("the removed coordinator has stopped by itself", async || {
        cluster
            .coordinator(0)
            .wait_until_ready()
            .is_err_and(|it| it.message().contains("has been removed"))
    })
    .await;
    assert!(!draining.is_finished());

    restart(cluster.worker(0), |config| config.move_rate = NodeConfig::DEFAULT_MOVE_RATE);
    draining.await.unwrap().unwrap();
    cluster.worker(0).stop().unwrap();
    assert_eq!(client.count("c", None).await, Ok(10_000));
    assert_eq!(client.status().await.unwrap().coordinators.len(), 2);
}

#[tokio::test]
async fn a_node_hands_its_leaderships_over_before_it_stops() {
    let mut cluster = LocalCluster::start(3, 3).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (3, 3), 10, 2).await;
    await_well(&client).await;
    await_converged(&client).await;
    let before = client.status().await.unwrap();
    for leader in [&before.shards[0].leader, &before.leader] {
        cluster.node_at(leader).unwrap().stop().unwrap();
    }
    // Without a handover, its followers would still be waiting for it.
    let after = client.status().await.unwrap();
    assert!(after.shards.iter().all(|shard| !shard.leader.is_empty()), "{after:?}");
    assert!(!after.leader.is_empty() && after.leader != before.leader, "{after:?}");
}

#[tokio::test]
async fn a_full_disk_refuses_upserts_and_serves_the_rest() {
    let mut cluster = LocalCluster::start(1, 3).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (3, 3), 100, 2).await;
    let upsert = async |client: &Client| client.upsert("c", &ids(100..120), cloud(5, 20, 2)).await;
    restart(cluster.worker(0), |config| config.disk_reserve = u64::MAX);
    await_problem(&client, "has a full disk").await;
    upsert(&client).await.unwrap();

    restart(cluster.worker(1), |config| config.disk_reserve = u64::MAX);
    let impatient = client.clone().with_patience(Duration::ZERO);
    eventually("upserts are refused", async || {
        upsert(&impatient).await.is_err_and(|it| {
            it.code() == ErrorCode::ResourceExhausted && it.message().contains("disk is full")
        })
    })
    .await;
    assert_eq!(client.delete("c", &ids(0..50)).await, Ok(50));
    assert_eq!(BTreeMap::len(&contents(&client, "c").await), 70);
    restart(cluster.worker(1), |config| config.disk_reserve = 0);
    upsert(&client).await.unwrap();
}

#[tokio::test]
async fn a_coordinator_that_lost_only_its_catalog_returns_as_another() {
    let mut cluster = LocalCluster::start(3, 1).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (1, 1), 10, 2).await;
    let address = cluster.coordinator(0).address().to_owned();
    let id = async || {
        let status = client.status().await.unwrap();
        let there = Vec::from_iter(status.coordinators.iter().filter(|it| it.address == address));
        (status.problems.is_empty() && there.len() == 1).then(|| there[0].id)
    };
    for lost in [&["catalog"][..], &["catalog", "founding"]] {
        let mut before = None;
        eventually("it is a member", async || {
            before = id().await;
            before.is_some()
        })
        .await;
        restart(cluster.coordinator(0), |config| {
            let paths = lost.iter().map(|name| config.data.join(name));
            paths.for_each(|path| {
                std::fs::remove_dir_all(&path).or_else(|_| std::fs::remove_file(&path)).unwrap()
            });
        });
        eventually("it has another id", async || id().await.is_some_and(|id| Some(id) != before))
            .await;
    }
    assert_eq!(client.count("c", None).await, Ok(10));
}
