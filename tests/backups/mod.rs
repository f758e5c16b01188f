//! `export`, `backup` and `restore`.

mod s3;
mod s3_mistakes;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use dblsh_client::{Client, PointId};
use dblsh_node::LocalCluster;

use crate::background::Background;
use crate::jobs::served;
use crate::s3::proxy::{Fault, Proxy, Trigger};
use crate::stories::{contents, eventually, fill, ids};
use crate::workspace::{Workspace, cloud, files_under};

#[tokio::test]
async fn an_export_imports_to_the_same_points() {
    let (server, workspace) = served().await;
    let client = server.client().await;
    fill(&client, (3, 1), 700, 5).await;
    client.upsert("c", &[PointId(u64::MAX)], cloud(2, 1, 5)).await.unwrap();
    client.delete("c", &ids(10..20)).await.unwrap();
    for ending in ["parquet", "arrow", "npz", "jsonl", "csv"] {
        workspace.run(&format!("export c out.{ending}"));
        workspace.run(&format!("import {ending} out.{ending}"));
        assert!(contents(&client, ending).await == contents(&client, "c").await, "{ending}");
    }
    workspace.refused("export c out.fbin", 1, &["out.fbin", ".parquet"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_snapshot_outlives_writes_and_the_loss_of_a_replica() {
    let mut cluster = LocalCluster::start(1, 3).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (3, 3), 7_000, 256).await;
    let before = contents(&client, "c").await;
    let mut page = client.scan_snapshot("c", None, None, Some("new")).await.unwrap();
    client.delete("c", &ids(6_000..7_000)).await.unwrap();
    client.upsert("c", &ids(5_000..5_500), cloud(2, 500, 256)).await.unwrap();
    client.purge("c", |_| {}).await.unwrap();
    cluster.worker(0).stop().unwrap();
    let mut values = page.vectors.to_f32();
    while let Some(from) = page.next_id {
        page =
            client.scan_snapshot("c", Some(&from), None, page.snapshot.as_deref()).await.unwrap();
        values.extend(page.vectors.to_f32());
    }
    assert!(before.into_values().flatten().eq(values));

    cluster.stop_all().unwrap();
    cluster.start_all().unwrap();
    let lost = client.scan_snapshot("c", None, None, page.snapshot.as_deref()).await.unwrap_err();
    assert!(lost.message().contains("no longer held"), "{lost}");
}

/// Makes three backups of which two are kept, beside one of another collection and one without `--keep`.
async fn keep_two(workspace: &Workspace, client: &Client, place: &str) {
    workspace.run("create other --dim 2");
    let other = workspace.says(&format!("backup other {place} --keep 1"));
    workspace.run(&format!("backup c {place}/by-hand"));
    let mut made = Vec::new();
    for round in 0..3 {
        client.delete("c", &[PointId(round)]).await.unwrap();
        made.push(workspace.says(&format!("backup c {place} --keep 2")));
    }
    let place_of =
        |said: &str| said.lines().find_map(|it| it.split_once(" to ")).unwrap().1.to_owned();
    let removed = Vec::from_iter(
        made.iter().flat_map(|it| it.lines()).filter_map(|it| it.strip_prefix("removed ")),
    );
    assert_eq!(removed, [place_of(&made[0])]);
    workspace.refused(&format!("restore gone {}", removed[0]), 1, &["no "]);
    for (name, source) in
        [("a", place_of(&made[1])), ("b", place_of(&other)), ("d", format!("{place}/by-hand"))]
    {
        workspace.run(&format!("restore {name} {source}"));
    }

    workspace.refused(&format!("restore e {place} --latest"), 1, &["several collections"]);
    let latest = contents(client, "c").await;
    workspace.run("drop c");
    workspace.run(&format!("restore c {place} --latest"));
    assert!(contents(client, "c").await == latest);
}

#[tokio::test]
async fn old_backups_are_removed_and_nothing_else() {
    let (server, workspace) = served().await;
    let client = server.client().await;
    fill(&client, (1, 1), 10, 2).await;
    let abandoned = workspace.path("series/c-20200101T000000.000Z");
    std::fs::create_dir_all(&abandoned).unwrap();
    std::fs::write(abandoned.join("0-000000.part"), "").unwrap();
    std::fs::write(abandoned.join("notes.txt"), "").unwrap();
    workspace.run("backup c series --keep 1");
    assert_eq!(files_under(&abandoned, ""), [abandoned.join("notes.txt")]);
    keep_two(&workspace, &client, "backups").await;
}

/// Backs up from three workers while writes go on, and restores into one.
async fn round_trip(mut workspace: Workspace, place: &str) -> Workspace {
    let (source, target) = (LocalCluster::start(1, 3).unwrap(), LocalCluster::start(1, 1).unwrap());
    let client = source.client().await.unwrap();
    // Two parts' worth.
    fill(&client, (3, 1), 22_000, 256).await;
    let acknowledged = Arc::new(AtomicU64::new(22_000));
    let (writer, count) = (client.clone(), acknowledged.clone());
    let writing = tokio::spawn(async move {
        for id in 22_000.. {
            writer.upsert("c", &[PointId(id)], cloud(id, 1, 256)).await.unwrap();
            count.store(id + 1, SeqCst);
        }
    });
    eventually("writes are going on", async || acknowledged.load(SeqCst) > 22_010).await;
    let before = acknowledged.load(SeqCst);
    workspace.run(&format!("backup c {place} --url {}", source.url()));
    writing.abort();
    workspace.refused(
        &format!("backup c {place} --url {}", source.url()),
        1,
        &["holds a backup already"],
    );

    workspace.variables.push(("DBLSH_URL", target.url()));
    workspace.run(&format!("restore copy {place} --shards 2"));
    let (original, copy) =
        (contents(&client, "c").await, contents(&target.client().await.unwrap(), "copy").await);
    assert!(ids(0..before).iter().all(|id| copy.contains_key(id)));
    assert!(copy.iter().all(|(id, vector)| original[id] == *vector));
    workspace.refused(&format!("restore copy {place} --shards 2"), 1, &["not empty"]);
    workspace.refused(&format!("restore other {place}-not-there"), 1, &["-not-there"]);
    workspace
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_under_writes_restores_into_another_cluster_unless_it_is_damaged() {
    let mut workspace = round_trip(Workspace::new(), "backups/first").await;
    let cluster = LocalCluster::start(1, 1).unwrap();
    workspace.variables.push(("DBLSH_URL", cluster.url()));
    let parts = files_under(&workspace.path("backups"), "part");
    std::fs::copy(&parts[1], &parts[0]).unwrap();
    workspace.refused(
        "restore c backups/first",
        1,
        &["000000.part", "damaged", "only part of the backup"],
    );
    workspace.refused("count c", 1, &["being restored", "--resume"]);
    std::fs::remove_file(&parts[0]).unwrap();
    workspace.refused("restore c backups/first", 1, &["000000.part", "missing"]);
    std::fs::remove_file(workspace.path("backups/first/manifest")).unwrap();
    workspace.refused("restore c backups/first", 1, &["no finished backup"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn of_two_backups_to_one_folder_only_the_first_to_finish_succeeds() {
    let (server, workspace) = served().await;
    fill(&server.client().await, (1, 1), 2_000, 256).await;
    let proxy = Proxy::start(server.address()).await;
    proxy.fail(Trigger::Bytes(1 << 20), Fault::Reset);
    let line = format!("backup c place --retry-for 600 --url {}", proxy.url());
    let overtaken = Background::start(&workspace, &line);
    proxy.await_failing().await;
    workspace.run("backup c place");
    proxy.mend();
    overtaken.ends(1, "another backup was finished here meanwhile").await;
}
