//! Changing the shards and replicas of a collection that is in use.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use dblsh_client::{Client, ErrorCode, PointId, SearchOptions};
use dblsh_node::LocalCluster;
use serde_json::{Value, json};

use crate::http::Api;
use crate::stories::{await_converged, contents, eventually, exact, fill, ids};
use crate::workspace::{Workspace, cloud};

async fn resize(client: &Client, shards: Option<u32>, replicas: Option<u32>) {
    client.resize("c", shards, replicas).await.unwrap();
    eventually("the resize ends", async || !client.describe("c").await.unwrap().resizing).await;
}

/// Upserts, deletes and searches until `done`, and returns what the collection then has to hold.
async fn keep_busy(client: Client, done: Arc<AtomicBool>) -> BTreeMap<PointId, Vec<f32>> {
    let mut model = contents(&client, "c").await;
    for round in (0..).take_while(|_| !done.load(Relaxed)) {
        let (first, rows) = (round * 997 % 9_000, cloud(round + 10, 10, 8));
        client.upsert("c", &ids(first..first + 10), rows.clone()).await.unwrap();
        model.extend(
            ids(first..first + 10).into_iter().zip(rows.to_f32().chunks(8).map(<[f32]>::to_vec)),
        );
        let gone = ids(first + 20..first + 23);
        let existed = gone.iter().filter(|id| model.remove(id).is_some()).count();
        assert_eq!(client.delete("c", &gone).await.unwrap(), existed as u64);
        for options in [exact(50), SearchOptions::new(50)] {
            let found =
                client.search("c", rows.slice(0..1), &options).await.unwrap().neighbours.remove(0);
            assert_eq!(found[0].id, PointId(first));
            assert_eq!(BTreeSet::from_iter(found.iter().map(|it| it.id)).len(), 50);
        }
        assert_eq!(client.describe("c").await.unwrap().rows, model.len() as u64);
    }
    model
}

#[tokio::test(flavor = "multi_thread")]
async fn shards_and_replicas_change_under_requests_that_are_never_retried() {
    let cluster = LocalCluster::start(3, 3).unwrap();
    let (client, done) = (cluster.client().await.unwrap(), Arc::new(AtomicBool::new(false)));
    fill(&client, (2, 1), 8_000, 8).await;
    let mut addresses = cluster.url().split(',').map(str::to_owned).collect::<Vec<_>>();
    let impatient =
        Client::connect(&addresses.remove(0)).await.unwrap().with_patience(Duration::ZERO);
    let load = tokio::spawn(keep_busy(impatient, done.clone()));
    for (shards, replicas, expected) in [
        (Some(7), None, (7, 1)),
        (None, Some(3), (7, 3)),
        (Some(3), None, (3, 3)),
        (None, Some(2), (3, 2)),
    ] {
        resize(&client, shards, replicas).await;
        let status = client.status().await.unwrap();
        assert!(
            status.shards.iter().all(|it| it
                .replicas
                .iter()
                .filter(|it| it.change != "joining")
                .count()
                == expected.1),
            "{status:#?}"
        );
        assert_eq!(status.shards.len(), expected.0);
    }
    done.store(true, Relaxed);
    let model = load.await.unwrap();
    await_converged(&client).await;
    assert!(contents(&client, "c").await == model);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_resize_is_shown_outlives_a_restart_and_can_be_cancelled() {
    let (mut cluster, mut workspace) = (LocalCluster::start(1, 2).unwrap(), Workspace::new());
    let client = cluster.client().await.unwrap();
    workspace.variables.push(("DBLSH_URL", cluster.url()));
    fill(&client, (1, 2), 8_000, 256).await;
    let mut restart = |bytes_per_second| {
        cluster.stop_all().unwrap();
        cluster.coordinator(0).config_mut().move_rate = NonZeroU64::new(bytes_per_second).unwrap();
        cluster.start_all().unwrap();
    };
    // At one byte a second, the third page has to wait for days.
    let has_begun = async || {
        client.status().await.unwrap().shards.iter().any(|it| it.collection != "c" && it.rows > 0)
    };
    restart(1);
    workspace.run("resize c --shards 3 --no-wait");
    eventually("rows are copied", has_begun).await;
    assert!(workspace.run("status").contains("c is being resized from 1 to 3 shards"));
    assert_eq!(workspace.json("list")["collections"].as_array().unwrap().len(), 1);
    workspace.refused("resize c --shards 4", 1, &["being resized to 3 shards"]);
    workspace.refused("resize c --shards 0", 2, &["shards"]);
    assert!(workspace.says("resize c --cancel").contains("shards 1,"));
    assert_eq!(client.status().await.unwrap().shards.len(), 1);

    restart(1);
    client.resize("c", Some(2), None).await.unwrap();
    eventually("rows are copied again", has_begun).await;
    client.delete("c", &ids(0..10)).await.unwrap();
    client.upsert("c", &ids(10..20), cloud(7, 10, 256)).await.unwrap();
    let before = contents(&client, "c").await;
    restart(1 << 30);
    assert!(workspace.says("resize c --shards 2").contains("shards 2, replicas 2"));
    assert!(contents(&client, "c").await == before);
    let refusal = client.resize("c", None, None).await.unwrap_err();
    assert_eq!(refusal.code(), ErrorCode::InvalidArgument);
}

fn resize_over_http(api: &Api, shards: u32) {
    assert_eq!(
        api.call("PATCH", "/v1/collections/c", &json!({"shards": shards}).to_string()).1["resizing"],
        true
    );
    while api.call("GET", "/v1/collections/c", "").1["shards"] != shards {
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn a_write_that_is_retried_across_resizes_takes_effect_once() {
    let api = Api::start();
    let points = |value: u32| {
        Vec::from_iter(
            (0..40).map(|id| json!({"id": id, "vector": [id, value], "payload": {"v": value}})),
        )
    };
    let all: Vec<u32> = (0..40).collect();
    let writes = [
        ("upsert", json!({"points": points(1)})),
        ("upsert", json!({"points": points(2), "keep_payloads": true})),
        ("update", json!({"ids": all, "set": {"v": 3}})),
        ("update", json!({"filter": {}, "set": {"v": 4}})),
        ("delete", json!({"ids": all[..15]})),
        ("delete", json!({"filter": {}})),
    ];
    let send_all = || -> Vec<Value> {
        let send = |((verb, mut body), id): ((&str, Value), u32)| {
            body["request_id"] = id.into();
            api.post(verb, body)
        };
        writes.clone().into_iter().zip(1..).map(send).collect()
    };
    let replies = send_all();
    api.post("upsert", json!({"points": points(9)}));
    let stored = api.post("scan", json!({}));
    for shards in [7, 3] {
        resize_over_http(&api, shards);
        assert_eq!(send_all(), replies, "{shards} shards");
        assert_eq!(api.post("scan", json!({})), stored);
    }
}
