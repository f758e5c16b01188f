//! `export`, `backup` and `restore`.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use dblsh_client::PointId;
use dblsh_node::LocalCluster;

use crate::jobs::served;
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
    std::fs::remove_file(&parts[0]).unwrap();
    workspace.refused("restore c backups/first", 1, &["000000.part", "missing"]);
    std::fs::remove_file(workspace.path("backups/first/manifest")).unwrap();
    workspace.refused("restore c backups/first", 1, &["no finished backup"]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs moto_server, from PyPI's moto[server], on the PATH; .ci/run provides it"]
async fn a_backup_goes_to_s3_and_back() {
    struct Moto(std::process::Child);
    impl Drop for Moto {
        fn drop(&mut self) {
            self.0.kill().and_then(|()| self.0.wait()).unwrap();
        }
    }
    let port = dblsh_node::ReservedPort::new().unwrap();
    let (host, number) = port.address().split_once(':').unwrap();
    let mut moto = std::process::Command::new("moto_server");
    let _moto = Moto(
        moto.args(["-H", host, "-p", number]).stderr(std::process::Stdio::null()).spawn().unwrap(),
    );
    let endpoint = format!("http://{}", port.address());
    let make_bucket = || crate::http::agent().put(format!("{endpoint}/bucket")).send_empty();
    eventually("the bucket is made", async || {
        make_bucket().is_ok_and(|reply| reply.status() == 200)
    })
    .await;

    let mut workspace = Workspace::new();
    let settings = [
        ("AWS_ACCESS_KEY_ID", "key"),
        ("AWS_SECRET_ACCESS_KEY", "secret"),
        ("AWS_ALLOW_HTTP", "true"),
        ("AWS_ENDPOINT_URL", &endpoint),
        ("NO_PROXY", "*"),
    ];
    workspace.variables.extend(settings.map(|(name, value)| (name, value.to_owned())));
    assert_eq!(round_trip(workspace, "s3://bucket/first").await.files(), 0);
}
