//! Updates of payloads, and filters that name ids, absent fields and instants.

use dblsh_client::{PayloadUpdate, Payloads, Points, Selector};
use dblsh_node::LocalCluster;
use serde_json::{Value, json};

use crate::http::Api;
use crate::stories::{await_converged, await_indexed, fill, ids};
use crate::workspace::cloud;

/// A point for each payload, numbered from 0.
fn holding(payloads: Value) -> Api {
    let (api, payloads) = (Api::start(), payloads.as_array().unwrap().iter());
    let point = |(id, payload)| json!({"id": id, "vector": [id, 0], "payload": payload});
    api.post("upsert", json!({"points": Vec::from_iter(payloads.enumerate().map(point))}));
    api
}

fn payloads(api: &Api) -> Value {
    let page = api.post("scan", json!({}));
    page["points"].as_array().unwrap().iter().map(|point| point["payload"].clone()).collect()
}

#[test]
fn fields_are_set_and_unset_by_ids_and_by_filter() {
    let api = holding(json!([{"a": 1, "shop": {"city": "Oslo", "open": true}}, {"a": 2}, null]));
    let by_ids = json!({"ids": [0, 2, 2, 99], "set": {"shop.city": "Bergen"}, "unset": ["a"]});
    assert_eq!(api.post("update", by_ids), json!({"updated": 2}));
    assert_eq!(
        api.post("update", json!({"filter": {"a": 2}, "unset": ["a"]})),
        json!({"updated": 1})
    );
    let expected =
        json!([{"shop": {"city": "Bergen", "open": true}}, null, {"shop": {"city": "Bergen"}}]);
    assert_eq!(payloads(&api), expected);
    let search = json!({"queries": [[0, 0]], "k": 9, "filter": {"shop.city": "Bergen"}, "with_payload": ["shop.open"]});
    assert_eq!(
        api.post("search", search)["results"][0],
        json!([{"id": "0", "distance": 0.0, "payload": {"shop": {"open": true}}}, {"id": "2", "distance": 2.0, "payload": {}}])
    );

    api.refuses("update", json!({"ids": [0]}), "needs a field");
    api.refuses("update", json!({"set": {"a": 1}}), "either `ids` or `filter`");
    api.refuses("update", json!({"ids": [0], "set": {"shop.city.zip": 1}}), "the point 0: ");
    assert_eq!(payloads(&api), expected);
}

#[test]
fn a_retried_update_does_not_undo_a_later_one() {
    let api = holding(json!([{"a": 0}]));
    let first = json!({"filter": {}, "set": {"a": 1}, "request_id": 17});
    api.post("update", first.clone());
    api.post("update", json!({"ids": [0], "set": {"a": 2}}));
    assert_eq!(api.post("update", first), json!({"updated": 1}));
    assert_eq!(payloads(&api), json!([{"a": 2}]));
}

#[test]
fn a_field_that_no_row_has_is_reported() {
    let api = holding(json!([{"colour": "red"}, null, null, null]));
    for (verb, mut body) in [
        ("search", json!({"queries": [[0, 0]], "k": 1})),
        ("count", json!({})),
        ("scan", json!({})),
        ("update", json!({"set": {"a": 1}})),
        ("delete", json!({})),
    ] {
        body["filter"] = json!({"color": "red", "colour": "red"});
        let reply = api.post(verb, body.clone());
        let [warning] = &reply["warnings"].as_array().unwrap()[..] else { panic!("{reply}") };
        assert!(warning.as_str().unwrap().contains("\"color\""), "{warning}");
        // Only one shard has this field.
        body["filter"] = json!({"colour": "blue"});
        assert_eq!(api.post(verb, body)["warnings"], Value::Null, "{verb}");
    }
}

#[test]
fn a_write_that_takes_id_for_the_points_id_is_refused() {
    let api = holding(json!([{}, {}, {}, {}]));
    api.refuses("delete", json!({"filter": {"id": {"$nin": [1]}}}), "$id");
    api.refuses("update", json!({"filter": {"$not": {"id": 1}}, "set": {"a": 1}}), "$id");
    assert_eq!(
        api.post("delete", json!({"filter": {"$id": {"$nin": [1, "2"]}}})),
        json!({"deleted": 2})
    );
    api.post("update", json!({"ids": [1], "set": {"id": 5}}));
    assert_eq!(api.post("delete", json!({"filter": {"id": 5}})), json!({"deleted": 1}));
}

#[test]
fn a_delete_compares_timestamps_as_instants() {
    let stamps =
        ["2024-03-01T13:00:00+02:00", "2024-03-01T08:00:00-05:00", "2024-03-01T12:00:00.5Z"];
    let api = holding(stamps.iter().map(|at| json!({"at": at})).collect());
    let before_noon = json!({"filter": {"at": {"$lt": "2024-03-01T12:00:00Z"}}});
    assert_eq!(api.post("delete", before_noon), json!({"deleted": 1}));
    assert_eq!(payloads(&api), json!([{"at": stamps[1]}, {"at": stamps[2]}]));
}

#[tokio::test]
async fn an_update_of_many_parts_reaches_every_replica_and_outlasts_a_restart() {
    const ROWS: usize = 3_000;
    let mut cluster = LocalCluster::start(1, 3).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (1, 3), 0, 4).await;
    let padding = "x".repeat(4_000);
    let points = |payload: &dyn Fn(usize) -> String| {
        let payloads = Payloads::from_json((0..ROWS).map(payload)).unwrap();
        Points::new(ids(0..ROWS as u64), cloud(1, ROWS, 4)).with_payloads(payloads)
    };
    let before = |row| format!(r#"{{"n":{},"padding":"{padding}"}}"#, row % 3);
    client.upsert_points("c", points(&before)).await.unwrap();
    await_indexed(&client).await;
    let which = Selector::Filter(r#"{"n": {"$lt": 2}}"#.parse().unwrap());
    let update = PayloadUpdate::new(r#"{"n": -1}"#, vec!["padding".into()]).unwrap();
    assert_eq!(client.update("c", &which, &update).await.unwrap().rows, 2_000);
    await_converged(&client).await;
    cluster.stop_all().and_then(|()| cluster.start_all()).unwrap();

    let after = points(&|row| if row % 3 == 2 { before(row) } else { r#"{"n":-1}"#.into() });
    for worker in 0..3 {
        cluster.worker(worker).stop().unwrap();
        assert!(client.get_points("c", &after.ids).await.unwrap() == after);
        cluster.start_all().unwrap();
    }
}
