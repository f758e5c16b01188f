//! Shards and catalogs that have lost their majority, and `dblsh recover`.

use std::time::Duration;

use dblsh_client::{Client, CollectionOptions, ErrorCode};
use dblsh_node::LocalCluster;

use crate::stories::{HUNG, await_converged, await_well, contents, eventually, fill, ids};
use crate::workspace::{Workspace, cloud};

#[tokio::test(flavor = "multi_thread")]
async fn shards_come_back_from_their_last_replicas_and_the_former_majority_has_no_say() {
    let (mut cluster, workspace) = (LocalCluster::start(1, 3).unwrap(), Workspace::new());
    let client = cluster.client().await.unwrap().with_patience(HUNG);
    let recover = format!("recover c --url {}", cluster.url());
    fill(&client, (2, 3), 300, 4).await;
    await_converged(&client).await;
    assert_eq!(client.lost_shards("c").await, Ok(Vec::new()));
    let before = contents(&client, "c").await;

    // The survivor misses these, which is the loss that the command warns of.
    cluster.worker(0).stop().unwrap();
    client.upsert("c", &ids(300..400), cloud(2, 100, 4)).await.unwrap();
    (1..3).for_each(|worker| cluster.worker(worker).stop().unwrap());
    workspace.refused(&format!("{recover} --yes"), 1, &["no other has its rows", "backup"]);
    cluster.worker(0).start().unwrap();
    eventually("the survivor has opened its replicas", async || {
        let lost = client.lost_shards("c").await.unwrap();
        lost.len() == 2 && lost.iter().all(|it| !it.survivor.is_empty() && it.lost.len() == 2)
    })
    .await;
    workspace.refused(&recover, 1, &[cluster.worker(0).address(), "lost for good", "--yes"]);
    assert_eq!(client.lost_shards("c").await.unwrap().len(), 2);
    workspace.run(&format!("{recover} --yes"));
    assert!(contents(&client, "c").await == before);

    client.delete("c", &ids(0..100)).await.unwrap();
    cluster.worker(0).stop().unwrap();
    cluster.start_all().unwrap();
    eventually("each shard has three replicas again", async || {
        let status = client.status().await.unwrap();
        status.problems.is_empty() && status.shards.iter().all(|shard| shard.replicas.len() == 3)
    })
    .await;
    await_converged(&client).await;
    cluster.worker(0).stop().unwrap();
    assert!(contents(&client, "c").await.into_iter().eq(before.into_iter().skip(100)));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_catalog_comes_back_from_a_copy_that_missed_a_move() {
    let (mut cluster, workspace) = (LocalCluster::start(3, 1).unwrap(), Workspace::new());
    let client = cluster.client().await.unwrap().with_patience(HUNG);
    fill(&client, (1, 1), 300, 4).await;
    let before = contents(&client, "c").await;
    let survivor =
        Client::connect(cluster.coordinator(0).address()).await.unwrap().with_patience(HUNG);
    survivor.describe("c").await.unwrap();
    let recover = format!("recover --catalog {}", cluster.coordinator(0).folder().display());
    workspace.refused(&format!("{recover} --yes"), 1, &["another dblsh process"]);
    workspace.refused("recover --catalog nowhere", 1, &["nowhere", "not the data folder"]);

    cluster.coordinator(0).stop().unwrap();
    let successor = cluster.add_worker().unwrap().address().to_owned();
    client.drain(cluster.worker(0).address(), |_| {}).await.unwrap();
    (1..3).for_each(|coordinator| cluster.coordinator(coordinator).stop().unwrap());
    workspace.refused(&recover, 1, &["collections in this copy: c", "lost for good", "--yes"]);
    workspace.run(&format!("{recover} --yes"));
    cluster.coordinator(0).start().unwrap();
    eventually("the catalog has the shard where it is", async || {
        let status = survivor.status().await.unwrap();
        status.problems.is_empty() && status.shards[0].leader == successor
    })
    .await;
    assert!(contents(&survivor, "c").await == before);

    let former = cluster.coordinator(1);
    former.start().ok();
    eventually("a former coordinator is turned away", async || {
        former.wait_until_ready().is_err_and(|it| it.message().contains("has been removed"))
    })
    .await;
    for coordinator in 1..3 {
        std::fs::remove_dir_all(cluster.coordinator(coordinator).folder()).unwrap();
    }
    cluster.start_all().unwrap();
    eventually("there are three coordinators", async || {
        survivor.status().await.unwrap().coordinators.len() == 3
    })
    .await;
    await_well(&client).await;
    cluster.coordinator(0).stop().unwrap();
    client.create("another", &CollectionOptions::new(2)).await.unwrap();
    assert!(contents(&client, "c").await == before);
}

#[tokio::test]
async fn a_collection_that_is_being_restored_answers_no_reads_even_after_a_restart() {
    let mut cluster = LocalCluster::start(1, 1).unwrap();
    let client = cluster.client().await.unwrap().with_patience(Duration::from_secs(60));
    let mut options = CollectionOptions::new(2);
    options.restoring = true;
    assert!(client.create("c", &options).await.unwrap().restoring);
    client.upsert("c", &ids(0..5), cloud(1, 5, 2)).await.unwrap();
    cluster.stop_all().and_then(|()| cluster.start_all()).unwrap();
    let search = dblsh_client::SearchOptions::new(1);
    for refusal in [
        client.count("c", None).await.unwrap_err(),
        client.get("c", &ids(0..1)).await.unwrap_err(),
        client.scan("c", ids(0..1)[0]).await.unwrap_err(),
        client.search("c", cloud(2, 1, 2), &search).await.unwrap_err(),
    ] {
        assert!(
            refusal.code() == ErrorCode::FailedPrecondition
                && refusal.message().contains("being restored"),
            "{refusal}"
        );
    }
    assert!(!client.finish_restore("c").await.unwrap().restoring);
    assert_eq!(client.count("c", None).await, Ok(5));
}
