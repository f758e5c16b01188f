//! Erasing deleted and replaced points from the files of every replica.

use std::fs;
use std::path::PathBuf;

use dblsh_common::{CollectionOptions, PayloadUpdate, Payloads, PointId, Points, Selector};

use crate::background::Background;
use crate::jobs::served;
use crate::processes::Processes;
use crate::stories::{await_indexed, await_well, eventually, ids};
use crate::workspace::{Workspace, cloud, files_under};

fn note(id: u64) -> String {
    format!("private-{id:06}-x")
}

fn points(rows: std::ops::Range<u64>) -> Points {
    let payloads =
        Payloads::from_json(rows.clone().map(|id| format!(r#"{{"note":"{}"}}"#, note(id))));
    let vectors = cloud(rows.start + 2, rows.clone().count(), 8);
    Points::new(ids(rows), vectors).with_payloads(payloads.unwrap())
}

fn holders(workspace: &Workspace, trace: &[u8]) -> Vec<PathBuf> {
    let holds = |file: &PathBuf| {
        fs::read(file).unwrap_or_default().windows(trace.len()).any(|it| it == trace)
    };
    files_under(&workspace.path(""), "").into_iter().filter(holds).collect()
}

#[tokio::test]
async fn a_purge_waits_for_a_worker_that_is_down_and_survives_a_kill() {
    let mut cluster = Processes::start().await;
    let (client, mut options) = (cluster.client().await, CollectionOptions::new(8));
    options.shards = Some(2);
    client.create("c", &options).await.unwrap();
    // The large write is sealed and logged in a file. The small one stays unsealed, and is logged in the database.
    client.upsert_points("c", points(0..6_000)).await.unwrap();
    await_indexed(&client).await;
    client.upsert_points("c", points(6_000..6_010)).await.unwrap();
    let traces = [7, 8, 9, 6_001].map(|id| note(id).into_bytes());
    let traces = [&traces[..], &[points(0..6_000).vectors.row(7).to_vec()]].concat();
    assert!(traces.iter().all(|trace| holders(&cluster.workspace, trace).len() >= 2));

    cluster.servers[3].kill();
    client.delete("c", &[PointId(7), PointId(6_001)]).await.unwrap();
    client.upsert("c", &[PointId(8)], cloud(1, 1, 8)).await.unwrap();
    let unset = PayloadUpdate::new("", vec!["note".into()]).unwrap();
    client.update("c", &Selector::Ids(ids(9..10).into()), &unset).await.unwrap();
    let mut purge =
        Background::start(&cluster.workspace, &format!("purge c --url {}", cluster.url()));
    purge.await_saying(cluster.servers[3].address()).await;
    for server in [4, 0] {
        cluster.servers[server].kill();
    }
    cluster.start_all().await;
    purge.ends(0, "no replica of c holds").await;
    for trace in &traces {
        assert_eq!(
            holders(&cluster.workspace, trace),
            Vec::<PathBuf>::new(),
            "{}",
            trace.escape_ascii()
        );
    }

    client.upsert_points("c", points(7_000..7_001)).await.unwrap();
    cluster.servers.iter_mut().for_each(|server| server.kill());
    cluster.start_all().await;
    await_well(&client).await;
    assert_eq!(client.count("c", None).await.unwrap(), 6_009);
    assert_eq!(
        client.get_points("c", &ids(6_002..6_010)).await.unwrap(),
        points(6_000..6_010).slice(2..10)
    );
}

#[tokio::test]
async fn a_purge_rewrites_only_the_segments_that_hold_deleted_rows() {
    let (server, workspace) = served().await;
    let (client, mut options) = (server.client().await, CollectionOptions::new(8));
    options.shards = Some(4);
    client.create("c", &options).await.unwrap();
    client.upsert_points("c", points(0..8_000)).await.unwrap();
    let segments = || files_under(&workspace.path(""), ".segment");
    await_indexed(&client).await;
    eventually("each shard has one segment", async || segments().len() == 4).await;
    let before = segments();
    client.delete("c", &[PointId(5)]).await.unwrap();
    for _ in 0..2 {
        assert_eq!(client.purge("c", |_| {}).await.unwrap(), [""; 0]);
        let kept = segments().into_iter().filter(|it| before.contains(it));
        assert_eq!((segments().len(), kept.count()), (4, 3));
    }
    assert_eq!([5, 6].map(|id| holders(&workspace, note(id).as_bytes()).len()), [0, 1]);
}
