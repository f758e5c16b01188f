//! Clusters whose nodes stop and return, and collections that grow and churn.

use std::time::Duration;

use dblsh_client::{
    Client, CollectionOptions, ErrorCode, PointId, SearchOptions, ShardId, Strategy,
};
use dblsh_node::LocalCluster;

use crate::stories::{
    await_converged, await_indexed, await_well, contents, eventually, exact, fill, ids, recall,
};
use crate::workspace::{cloud, clustered, files_under};

#[tokio::test]
async fn a_shard_out_of_reach_is_named_or_left_out_as_asked() {
    let mut cluster = LocalCluster::start(1, 2).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (2, 1), 500, 4).await;
    let holder = client.status().await.unwrap().shards[1].leader.clone();
    cluster.node_at(&holder).unwrap().stop().unwrap();

    let (impatient, query) = (client.clone().with_patience(Duration::ZERO), cloud(2, 1, 4));
    let mut options = SearchOptions::new(500);
    let error = impatient.search("c", query.clone(), &options).await.unwrap_err();
    assert_eq!(error.code(), ErrorCode::Unavailable);
    assert!(
        error.message().starts_with("shard 1 of c") && error.message().contains(&holder),
        "{error}"
    );
    assert_eq!(client.describe("c").await.unwrap().missing_shards, [ShardId(1)]);

    options.allow_partial = true;
    let partial = impatient.search("c", query.clone(), &options).await.unwrap();
    assert_eq!(Vec::from_iter(partial.missing_shards), [ShardId(1)]);
    assert_eq!(partial.neighbours[0].len(), PointId::rows_by_shard(&ids(0..500), 2)[0].len());

    cluster.start_all().unwrap();
    assert_eq!(client.search("c", query, &exact(500)).await.unwrap().neighbours[0].len(), 500);
}

#[tokio::test]
async fn any_coordinator_sees_what_another_did() {
    let mut cluster = LocalCluster::start(3, 1).unwrap();
    let mut clients = Vec::new();
    for index in 0..3 {
        clients.push(Client::connect(cluster.coordinator(index).address()).await.unwrap());
    }
    // Each round gives the name to a collection of another shape.
    for dim in 1..=6 {
        let [first, second, third] = [0, 1, 2].map(|offset| &clients[(dim + offset) % 3]);
        first.create("c", &CollectionOptions::new(dim)).await.unwrap();
        second.upsert("c", &ids(0..3), cloud(1, 3, dim)).await.unwrap();
        assert_eq!(
            third.search("c", cloud(2, 1, dim), &SearchOptions::new(9)).await.unwrap().neighbours
                [0]
            .len(),
            3
        );
        assert_eq!(first.drop_collection("c").await.unwrap().name, "c");
        assert_eq!(second.get("c", &ids(0..3)).await.unwrap_err().code(), ErrorCode::NotFound);
    }
    let shards = cluster.worker(0).folder().join("shards");
    eventually("the dropped shards' files are gone", async || {
        std::fs::read_dir(&shards).unwrap().count() == 0
    })
    .await;
}

#[tokio::test]
async fn a_restart_keeps_all_rows_and_rebuilds_nothing() {
    let mut cluster = LocalCluster::start(1, 1).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (2, 1), 9_000, 16).await;
    await_indexed(&client).await;
    client.delete("c", &ids(100..300)).await.unwrap();
    client.upsert("c", &ids(250..400), cloud(3, 150, 16)).await.unwrap();
    let before = contents(&client, "c").await;

    cluster.stop_all().unwrap();
    let segments = files_under(cluster.worker(0).folder(), "segment");
    cluster.start_all().unwrap();
    assert!(contents(&client, "c").await == before && before.len() == 8_850);
    assert!(client.describe("c").await.unwrap().indexed);
    assert_eq!((segments.len(), files_under(cluster.worker(0).folder(), "segment")), (2, segments));
}

#[tokio::test]
async fn a_replica_far_behind_catches_up_from_segment_files() {
    let mut cluster = LocalCluster::start(1, 3).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (1, 3), 0, 1_024).await;
    cluster.worker(2).stop().unwrap();
    // More than the log keeps behind a checkpoint.
    let rows = cloud(1, 1_000, 1_024);
    for batch in 0..11 {
        client.upsert("c", &ids(batch * 1_000..(batch + 1) * 1_000), rows.clone()).await.unwrap();
    }
    await_indexed(&client).await;
    let first_entries_are_gone = |cluster: &mut LocalCluster, worker| {
        files_under(cluster.worker(worker).folder(), "")
            .iter()
            .filter(|path| path.parent().unwrap().ends_with("commands"))
            .count()
            < 11
    };
    eventually("the logs are compacted", async || {
        (0..2).all(|worker| first_entries_are_gone(&mut cluster, worker))
    })
    .await;

    cluster.start_all().unwrap();
    await_converged(&client).await;
    let mut names = |worker| -> Vec<_> {
        files_under(cluster.worker(worker).folder(), "segment")
            .iter()
            .map(|path| path.file_name().unwrap().to_owned())
            .collect()
    };
    let (received, others) = (names(2), [names(0), names(1)].concat());
    assert!(
        received.iter().any(|name| others.contains(name)),
        "{received:?} were built, not received"
    );
    assert_eq!(client.status().await.unwrap().shards[0].rows, 11_000);
}

#[tokio::test]
async fn recall_holds_as_a_collection_grows_and_churns() {
    let cluster = LocalCluster::start(1, 1).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (2, 1), 0, 64).await;
    let (queries, mut end) = (clustered(99, 400, 64), 0);
    let check = async |when: String| {
        let (found, verified) = recall(&client, &queries, 10).await;
        assert!(found >= 0.94, "{when}: a recall of {found}, with {verified} of the rows verified");
    };
    for (round, rows) in [3_000, 1_000, 12_000, 2_500, 2_500, 20_000].into_iter().enumerate() {
        // A tenth of each batch replaces rows, and as many again are deleted.
        client
            .upsert(
                "c",
                &ids(end - end.min(rows / 10)..end - end.min(rows / 10) + rows),
                clustered(round as u64, rows as usize, 64),
            )
            .await
            .unwrap();
        client.delete("c", &ids(end / 2..end / 2 + rows / 10)).await.unwrap();
        end += rows;
        check(format!("round {round}, unsealed")).await;
        await_indexed(&client).await;
        check(format!("round {round}, sealed")).await;
    }
    assert!(recall(&client, &queries, 10).await.1 < 0.1);

    client.delete("c", &ids(0..end * 3 / 4)).await.unwrap();
    check("mostly deleted".into()).await;
    await_indexed(&client).await;
    check("reclaimed".into()).await;
    assert!(
        client.status().await.unwrap().shards.iter().all(|shard| shard.replicas[0].segments <= 2)
    );

    let mut paper = SearchOptions::new(10);
    paper.strategy = Strategy::Paper;
    let (found, rows) = (
        client.search("c", queries.slice(0..1), &paper).await.unwrap(),
        client.describe("c").await.unwrap().rows,
    );
    assert!(found.neighbours[0].len() == 10 && found.verified <= rows / 10 + 10);
}

#[tokio::test]
async fn a_leader_whose_disk_hangs_hands_over_and_the_status_says_why() {
    let mut cluster = LocalCluster::start(1, 3).unwrap();
    let client = cluster.client().await.unwrap().with_patience(crate::stories::HUNG);
    fill(&client, (1, 3), 0, 64).await;
    await_well(&client).await;
    let leader = client.status().await.unwrap().shards[0].leader.clone();
    // A large command goes into a file named by its index, and opening a pipe hangs until it is read.
    let commands = cluster.node_at(&leader).unwrap().folder().join("shards/1/group/commands");
    let pipes = Vec::from_iter((0..50).map(|index| commands.join(index.to_string())));
    assert!(std::process::Command::new("mkfifo").args(&pipes).status().unwrap().success());

    let mut rows = 0;
    let reported = tokio::time::timeout(crate::stories::HUNG, async {
        loop {
            client.upsert("c", &ids(rows..rows + 1_000), cloud(rows, 1_000, 64)).await?;
            rows += 1_000;
            let status = client.status().await?;
            let is_told =
                |problem: &String| problem.contains(&leader) && problem.contains("disk hangs");
            if status.shards[0].leader != leader && status.problems.iter().any(is_told) {
                return client.count("c", None).await;
            }
        }
    });
    let reported = reported.await;
    // Closing a pipe unread fails the write, which lets the node stop.
    for pipe in &pipes {
        let reader = std::fs::File::options().read(true).write(true).open(pipe);
        std::fs::remove_file(pipe).ok();
        drop(reader);
    }
    assert_eq!(reported, Ok(Ok(rows)));
}

#[tokio::test]
async fn more_shards_than_the_workers_can_hold_are_refused() {
    let mut cluster = LocalCluster::start(1, 1).unwrap();
    let client = cluster.client().await.unwrap();
    let worker = cluster.worker(0);
    worker.stop().unwrap();
    worker.config_mut().memory = Some(1 << 30);
    cluster.start_all().unwrap();
    let mut options = CollectionOptions::new(2);
    options.shards = Some(4_096);
    let refusal = client.create("c", &options).await.unwrap_err();
    assert!(
        refusal.code() == ErrorCode::FailedPrecondition
            && refusal.message().contains("have room for"),
        "{refusal}"
    );
    assert_eq!(client.list().await, Ok(Vec::new()));
}
