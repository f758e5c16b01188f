//! Data folders that are in use, foreign, newer, damaged, or full of idle collections.

use std::path::Path;
use std::time::Duration;

use dblsh_client::{CollectionOptions, ErrorCode};
use dblsh_node::{LocalCluster, LocalNode, ReservedPort};

#[cfg(target_os = "linux")]
use crate::payloads::{serve_within, status_of};
use crate::processes::Server;
use crate::stories::{HUNG, await_indexed, await_well, eventually, exact, fill, ids};
use crate::workspace::{Workspace, cloud, files_under};

fn flip_a_bit(path: &Path) {
    let mut bytes = std::fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    std::fs::write(path, bytes).unwrap();
}

#[tokio::test]
async fn a_folder_that_is_not_this_servers_to_use_is_refused() {
    let workspace = Workspace::new();
    let mut server = Server::serve(&workspace, "data").await;
    let serve = "serve --data data --listen 127.0.0.1:0";
    workspace.refused(serve, 1, &["data", "another dblsh process"]);
    workspace.refused("serve --data . --listen 127.0.0.1:0", 1, &["not a dblsh data folder"]);
    server.signal("TERM");
    assert_eq!(server.await_exit().await.0, Some(0));
    let join = format!("worker --data data --listen 127.0.0.1:0 --join {}", server.address());
    workspace.refused(&join, 1, &["for `dblsh serve`"]);

    let mut identity = std::fs::read(workspace.path("data/identity")).unwrap();
    identity[4] += 1;
    std::fs::write(workspace.path("data/identity"), identity).unwrap();
    workspace.refused(serve, 1, &["format version 2", "newer dblsh"]);
}

#[tokio::test]
async fn a_worker_of_another_cluster_is_refused() {
    let workspace = Workspace::new();
    let (first, second) =
        (Server::serve(&workspace, "first").await, Server::serve(&workspace, "second").await);
    let worker = |of: &Server| {
        let mut worker = Server::new(
            &workspace,
            &format!("worker --join {}", of.address()),
            "worker",
            ReservedPort::new().unwrap(),
        );
        worker.start();
        worker
    };
    worker(&first).await_ready().await;
    let (code, log) = worker(&second).await_exit().await;
    assert!(code == Some(1) && log.contains("belongs to another cluster"), "{log}");
    assert_eq!(second.client().await.status().await.unwrap().workers.len(), 1);
}

#[test]
fn a_coordinator_with_a_foreign_folder_is_refused() {
    let (mut cluster, mut other) =
        (LocalCluster::start(3, 1).unwrap(), LocalCluster::start(1, 1).unwrap());
    other.stop_all().unwrap();
    let node = cluster.coordinator(0);
    node.stop().unwrap();
    std::fs::remove_dir_all(node.folder()).unwrap();
    std::fs::rename(other.coordinator(0).folder(), node.folder()).unwrap();
    node.start().unwrap();
    assert!(node.wait_until_ready().unwrap_err().message().contains("belongs to another cluster"));
}

#[tokio::test]
async fn a_damaged_segment_is_never_served_and_is_restored_from_another_replica() {
    let mut cluster = LocalCluster::start(1, 3).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (1, 3), 3_000, 8).await;
    let search = async || client.search("c", cloud(2, 20, 8), &exact(10)).await.unwrap();
    let before = search().await;
    // The node is stopped, so its segments are those that its checkpoint lists.
    let damage = |node: &mut LocalNode| {
        let segments = files_under(node.folder(), "segment");
        segments.iter().for_each(|path| flip_a_bit(path));
        node.start().and_then(|()| node.wait_until_ready()).unwrap();
        segments
    };
    for worker in 0..3 {
        await_indexed(&client).await;
        cluster.worker(worker).stop().unwrap();
        let damaged = damage(cluster.worker(worker));
        assert!(!damaged.is_empty() && search().await == before);
        eventually("the damaged file is gone", async || !damaged[0].exists()).await;
        await_well(&client).await;
    }
    assert_eq!(search().await, before);

    await_indexed(&client).await;
    (0..3).for_each(|worker| cluster.worker(worker).stop().unwrap());
    (0..3).for_each(|worker| drop(damage(cluster.worker(worker))));
    let problems = client.status().await.unwrap().problems;
    assert_eq!(
        problems.iter().filter(|it| it.contains(".segment: the segment is damaged")).count(),
        3
    );
    let error = client
        .with_patience(Duration::ZERO)
        .search("c", cloud(2, 20, 8), &exact(10))
        .await
        .unwrap_err();
    assert_eq!(error.code(), ErrorCode::DataLoss, "{error}");
}

#[tokio::test]
async fn a_shard_whose_files_are_gone_does_not_pass_for_an_empty_one() {
    let mut cluster = LocalCluster::start(1, 1).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (1, 1), 10, 2).await;
    cluster.worker(0).stop().unwrap();
    std::fs::remove_dir_all(cluster.worker(0).folder().join("shards")).unwrap();
    cluster.start_all().unwrap();
    let error = client.search("c", cloud(2, 1, 2), &exact(1)).await.unwrap_err();
    assert!(error.message().contains("files are gone"), "{error}");
}

#[tokio::test]
async fn a_segment_that_is_cut_short_while_it_is_served_takes_out_only_its_replica() {
    let mut cluster = LocalCluster::start(1, 3).unwrap();
    let client = cluster.client().await.unwrap().with_patience(HUNG);
    fill(&client, (1, 3), 3_000, 8).await;
    let search = async || client.search("c", cloud(2, 20, 8), &exact(10)).await.unwrap().neighbours;
    let (before, folder) = (search().await, cluster.worker(0).folder().to_owned());
    eventually("the rows are sealed", async || !files_under(&folder, "segment").is_empty()).await;
    let cut = files_under(&folder, "segment").remove(0);
    std::fs::File::options().write(true).open(&cut).unwrap().set_len(4_096).unwrap();
    // Any replica may get the search, but each has to look up the id.
    eventually("the file is gone", async || {
        assert_eq!(
            (search().await, client.delete("c", &ids(5_000..5_001)).await),
            (before.clone(), Ok(0))
        );
        !cut.exists()
    })
    .await;
    await_well(&client).await;
    assert_eq!(search().await, before);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn idle_collections_take_little_memory_and_no_threads() {
    let workspace = Workspace::new();
    let server = serve_within(&workspace, 256).await;
    let client = server.client().await.with_patience(HUNG);
    let mut before = [0; 2];
    for index in 0..80 {
        if index == 40 {
            before = ["RssAnon", "Threads"].map(|name| status_of(&server, name));
        }
        client.create(&format!("c{index}"), &CollectionOptions::new(768)).await.unwrap();
    }
    eventually("40 more collections take under 40 MiB and 10 threads", async || {
        status_of(&server, "RssAnon") < before[0] + (40 << 10)
            && status_of(&server, "Threads") < before[1] + 10
    })
    .await;
}
