//! Second names for collections.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use dblsh_client::{Client, CollectionOptions};
use dblsh_node::LocalCluster;

use crate::jobs::served;
use crate::stories::{exact, fill, ids};
use crate::workspace::cloud;

#[tokio::test(flavor = "multi_thread")]
async fn every_search_is_answered_by_one_collection_while_an_alias_is_switched() {
    let mut cluster = LocalCluster::start(3, 2).unwrap();
    let (client, done) = (cluster.client().await.unwrap(), Arc::new(AtomicBool::new(false)));
    for (name, shards, first) in [("a", 2, 0), ("b", 3, 1000)] {
        let mut options = CollectionOptions::new(2);
        options.shards = Some(shards);
        client.create(name, &options).await.unwrap();
        client.upsert(name, &ids(first..first + 30), cloud(first, 30, 2)).await.unwrap();
    }
    client.set_alias("live", "a").await.unwrap();
    let mut others = Vec::new();
    for index in 0..3 {
        others.push(
            Client::connect(cluster.coordinator(index).address())
                .await
                .unwrap()
                .with_patience(Duration::ZERO),
        );
    }
    // At this k, the queries are answered in several chunks.
    let answering = async |client: &Client, queries| {
        let found =
            client.search("live", cloud(5, queries, 2), &exact(10_000)).await.unwrap().neighbours;
        let is_b = found[0][0].id.0 >= 1000;
        assert!(
            found.iter().all(|it| it.len() == 30 && it.iter().all(|it| (it.id.0 >= 1000) == is_b))
        );
        if is_b { "b" } else { "a" }
    };
    let load = async {
        while !done.load(Relaxed) {
            answering(&others[0], 300).await;
        }
    };
    let switches = async {
        for (round, name) in ["b", "a"].into_iter().cycle().take(100).enumerate() {
            client.set_alias("live", name).await.unwrap();
            assert_eq!(answering(&others[round % 3], 1).await, name);
        }
        done.store(true, Relaxed);
    };
    tokio::join!(load, switches);
}

#[tokio::test]
async fn an_alias_works_wherever_a_name_does_except_to_drop() {
    let (mut server, workspace) = served().await;
    fill(&server.client().await, (2, 1), 50, 2).await;
    workspace.save("rows.npy", &cloud(3, 60, 2));
    workspace.run("alias live c");
    server.kill();
    server.start();
    server.await_ready().await;
    for line in [
        "import live rows.npy",
        "search live rows.npy",
        "tune live rows.npy",
        "backup live copy",
        "purge live",
        "resize live --shards 1",
        "graph --collection live",
    ] {
        workspace.run(line);
    }
    assert_eq!(workspace.run("count live").trim(), "60");
    assert!(workspace.run("alias").split_whitespace().eq(["ALIAS", "COLLECTION", "live", "c"]));
    workspace.refused("drop live", 1, &["live is an alias of c"]);
    workspace.refused("drop c", 1, &["the alias live stands for c"]);
    workspace.refused("alias c live", 1, &["c is a collection"]);
    workspace.refused("alias other none", 1, &["no collection named"]);
    workspace.refused("alias live", 2, &["required"]);
    workspace.run("alias live --drop");
    workspace.refused("alias live --drop", 1, &["no alias named"]);
    workspace.run("drop c");
}
