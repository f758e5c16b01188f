//! Text ids through the APIs.

use dblsh_client::{
    CollectionOptions, Id, IdKind, Ids, Payloads, PointId, Points, SearchOptions, Selector, TextIds,
};
use dblsh_node::LocalCluster;
use serde_json::{Value, json};

use crate::http::Api;
use crate::stories::{await_converged, await_indexed, exact};
use crate::workspace::{cloud, clustered};

/// These have the same hash.
const TWINS: [&str; 2] = ["bladfmfdheepihoc", "gfdoibjcajiijaoi"];

fn ids_in(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|it| it["id"].as_str().unwrap()).collect()
}

#[test]
fn http_keeps_ids_exactly_and_orders_ties_by_them() {
    let api = Api::with_collection(json!({"dim": 2, "shards": 3, "ids": "text"}));
    let mut ids =
        vec!["7", "007", " 7", "A", "a", "=1", "<b>\"\n", "é", "e\u{301}", TWINS[0], TWINS[1]];
    let point = |id: &&str| json!({"id": id, "vector": [3, 4], "payload": {"name": id}});
    let points = Vec::from_iter(ids.iter().map(point));
    assert_eq!(api.post("upsert", json!({"points": points})), json!({"upserted": ids.len()}));
    assert_eq!(ids_in(&api.post("get", json!({"ids": ids}))["points"]), ids);

    ids.sort_unstable();
    for k in 1..=ids.len() {
        let found = api.post("search", json!({"queries": [[0, 0]], "k": k, "with_payload": true}));
        let found = &found["results"][0];
        assert_eq!(ids_in(found), ids[..k]);
        assert!(found.as_array().unwrap().iter().all(|it| it["id"] == it["payload"]["name"]));
    }
    let (mut scanned, mut body) = (Vec::new(), json!({"limit": 2}));
    loop {
        let page = api.post("scan", body.clone());
        scanned.extend(ids_in(&page["points"]).into_iter().map(str::to_owned));
        body["from_id"] = page["next_id"].clone();
        if body["from_id"].is_null() {
            break;
        }
    }
    assert_eq!(scanned, ids);

    assert_eq!(api.post("delete", json!({"ids": [TWINS[0], "07"]})), json!({"deleted": 1}));
    assert_eq!(ids_in(&api.post("get", json!({"ids": TWINS}))["points"]), [TWINS[1]]);
    let count = |filter: Value| api.post("count", json!({"filter": filter}))["count"].clone();
    assert_eq!(count(json!({"$id": {"$in": TWINS}})), 1);
    assert_eq!(count(json!({"$id": {"$gte": "A", "$lt": "b"}})), 2);

    let named = |id: String| json!({"points": [points[0], {"id": id, "vector": [1, 1]}]});
    api.refuses("upsert", named(String::new()), "row 1: the id is empty");
    api.refuses("upsert", named("é".repeat(257)), "row 1: the id has 514 bytes");
    api.refuses("count", json!({"filter": {"$id": {"$lt": 7}}}), "compare them with a string");
}

#[test]
fn a_collection_of_numbers_refuses_text() {
    let api = Api::start();
    api.refuses("upsert", json!({"points": [{"id": "doc-17", "vector": [1, 1]}]}), "doc-17");
    api.refuses("count", json!({"filter": {"$id": "doc-17"}}), "ids are numbers");
    let (status, reply) = api.call("PUT", "/v1/collections/c", r#"{"dim": 2, "ids": "text"}"#);
    assert!(status == 409 && reply.to_string().contains("ids"), "{reply}");
}

#[tokio::test]
async fn sealed_and_unsealed_text_ids_reach_every_replica_and_outlast_a_restart() {
    let mut cluster = LocalCluster::start(1, 3).unwrap();
    let (client, mut options) = (cluster.client().await.unwrap(), CollectionOptions::new(8));
    (options.ids, options.shards) = (Some(IdKind::Text), Some(2));
    client.create("c", &options).await.unwrap();
    let names = (2..6_100).map(|row| format!("https://example.org/{row}"));
    let names = TextIds::new(TWINS.map(str::to_owned).into_iter().chain(names)).unwrap();
    let payloads = Payloads::from_json((0..names.len()).map(|row| format!(r#"{{"row":{row}}}"#)));
    let all = Points::with_ids(names.clone(), clustered(1, names.len(), 8))
        .with_payloads(payloads.unwrap());
    assert_eq!(client.upsert_counting("c", all.slice(1..6_000)).await, Ok(Some(0)));
    await_indexed(&client).await;
    let late = Vec::from_iter((0..3).chain(6_000..6_100));
    assert_eq!(client.upsert_counting("c", all.select(&late)).await, Ok(Some(2)));
    await_converged(&client).await;
    cluster.stop_all().and_then(|()| cluster.start_all()).unwrap();

    let ids = Ids::Texts(names.clone());
    for worker in 0..3 {
        cluster.worker(worker).stop().unwrap();
        assert!(client.get_by_ids("c", &ids).await.unwrap() == all);
        for search in [exact(1), SearchOptions::new(1)] {
            let found = client.search("c", all.vectors.select(&late), &search).await.unwrap();
            assert!(
                found
                    .text_ids
                    .iter()
                    .map(|ids| ids.get(0))
                    .eq(late.iter().map(|&row| names.get(row)))
            );
        }
        cluster.start_all().unwrap();
    }
    let page = client.scan_from("c", Some(&Id::Text("c".into())), None).await.unwrap();
    assert_eq!(page.into_points().id(0), Id::Text(TWINS[1].into()));

    // A program that knows only numbers must not take hashes for ids.
    let hash = [PointId::of_text(TWINS[0])];
    let numbers = Selector::Ids(hash.to_vec().into());
    for error in [
        client.upsert("c", &hash, cloud(1, 1, 8)).await.unwrap_err(),
        client.delete_selected("c", &numbers).await.unwrap_err(),
        client.get("c", &hash).await.unwrap_err(),
        client.scan("c", PointId(0)).await.unwrap_err(),
    ] {
        assert!(error.message().contains("the collection's ids are text"), "{error}");
    }
}
