//! What a service asks of its collection, over HTTP and on the command line.

use std::fs;

use dblsh_common::{PerQuery, SearchOptions, Vectors};
use serde_json::{Value, json};

use crate::graphs::cells;
use crate::http::Api;
use crate::jobs::served;
use crate::per_query::found;
use crate::workspace::Workspace;

const KINDS: [&str; 2] = ["number", "text"];

fn payload(id: u32) -> Value {
    json!({"document": format!("d{}", id / 4), "shop": {"odd": id % 2 == 1}, "tags": []})
}

fn line(kind: &str) -> Api {
    let api = Api::with_collection(json!({"dim": 1, "shards": 3, "ids": kind}));
    let point = |id: u32| json!({"id": id, "vector": [id * id], "payload": payload(id)});
    api.post("upsert", json!({"points": Vec::from_iter((0..10).map(point))}));
    api
}

fn save_line(workspace: &Workspace) {
    let row =
        |id: u32| format!("{}\n", json!({"id": id, "vector": [id * id], "payload": payload(id)}));
    fs::write(workspace.path("rows.jsonl"), (0..10).map(row).collect::<String>()).unwrap();
    workspace.save_floats("queries.npy", 1, &[0.0, 81.0]);
}

fn ids(csv: &str) -> String {
    Vec::from_iter(cells(csv).iter().map(|line| line[2])).join(" ")
}

#[test]
fn a_search_over_http_has_pages_groups_vectors_and_a_plan() {
    for api in KINDS.map(line) {
        let first = api.post("search", json!({"queries": [[0]], "k": 2, "with_payload": true}));
        let after = json!([first["results"][0][1], null]);
        let next = api.post("search", json!({"queries": [[0], [0]], "k": 2, "after": after}));
        assert_eq!(found(&next), [["2", "3"], ["0", "1"]]);

        let groups = api.post(
            "search",
            json!({"query_ids": [4], "k": 2, "group_by": "document", "group_size": 2, "with_vector": true}),
        );
        assert_eq!(found(&groups), [["3", "2", "5", "6"]]);
        assert_eq!(
            groups["results"][0][2],
            json!({"id": "5", "distance": 9.0, "vector": [25.0], "group": "d1"})
        );

        let body = json!({"queries": [[0]], "k": 5, "strategy": "paper", "budget": 1, "recall": 0.95, "explain": true});
        let reply = api.post("search", body);
        let (plan, warnings) = (&reply["explain"], reply["warnings"].to_string());
        assert_eq!([&plan["projections"], &plan["trees"], &plan["budget"]], [10, 5, 6]);
        assert!(
            warnings.contains("recall does nothing") && warnings.contains("lifts"),
            "{warnings}"
        );

        for (mut body, words) in [
            (json!({"after": [null, null]}), "after has 2 entries"),
            (json!({"after": [{"id": "", "distance": 1}]}), "after: row 0"),
            (json!({"after": [null], "group_by": "a"}), "after cannot be used with group_by"),
            (json!({"group_size": 2}), "group_size needs group_by"),
            (json!({"group_by": "a", "group_size": 10_000}), "k times group_size"),
            (json!({"min_similarity": 0.5}), "under l2, use max_distance"),
        ] {
            (body["queries"], body["k"]) = (json!([[0]]), json!(2));
            api.refuses("search", body, words);
        }
    }
}

#[test]
fn payloads_are_listed_counted_and_kept_over_http() {
    for api in KINDS.map(line) {
        let field = |name, kind| json!({"name": name, "types": [kind], "count": 10});
        let fields = [
            ("document", "string"),
            ("shop", "object"),
            ("shop.odd", "boolean"),
            ("tags", "empty"),
        ];
        let listed = api.call("GET", "/v1/collections/c/fields", "").1;
        assert_eq!(listed, json!({"fields": fields.map(|(name, kind)| field(name, kind))}));
        let facet = api
            .post("facet", json!({"field": "document", "filter": {"$id": {"$ne": 0}}, "limit": 2}));
        let values = json!([{"value": "d1", "count": 4}, {"value": "d0", "count": 3}]);
        assert_eq!(facet, json!({"values": values, "distinct": 3}));
        assert!(
            api.post("facet", json!({"field": "colour"}))["warnings"]
                .to_string()
                .contains("colour")
        );

        let points =
            json!([{"id": 8, "vector": [1]}, {"id": 99, "vector": [2], "payload": {"new": 1}}]);
        assert_eq!(
            api.post("upsert", json!({"points": points, "keep_payloads": true}))["replaced"],
            1
        );
        assert_eq!(
            api.post("get", json!({"ids": [8]}))["points"],
            json!([{"id": "8", "vector": [1.0], "payload": payload(8)}])
        );
        let page = api.post("scan", json!({"from_id": 9, "with_vector": false}));
        assert_eq!(
            page["points"],
            json!([{"id": "9", "payload": payload(9)}, {"id": "99", "payload": {"new": 1}}])
        );
        assert_eq!(api.call("POST", "/v1/collections/c/purge", ""), (200, json!({"done": true})));
    }
}

#[test]
fn a_similarity_bounds_cosines_and_ids_take_the_operators_on_text() {
    let api =
        Api::with_collection(json!({"dim": 2, "shards": 2, "metric": "cosine", "ids": "text"}));
    let points = [("a/1", [1, 0]), ("a/2", [1, 1]), ("b/a", [0, 1])]
        .map(|(id, it)| json!({"id": id, "vector": it}));
    api.post("upsert", json!({"points": points}));
    let search = |more: (&str, Value)| {
        api.post("search", json!({"queries": [[1, 0]], "k": 5, more.0: more.1}))
    };
    assert_eq!(found(&search(("min_similarity", json!(0.7)))), [["a/1", "a/2"]]);
    assert_eq!(found(&search(("filter", json!({"$id": {"$contains": "/a"}})))), [["b/a"]]);
    assert_eq!(api.post("delete", json!({"filter": {"$id": {"$prefix": "a/"}}}))["deleted"], 2);
}

#[tokio::test]
async fn jobs_have_pages_groups_vectors_and_a_plan() {
    let (server, workspace) = served().await;
    save_line(&workspace);
    for kind in KINDS {
        workspace.run(&format!("import {kind} rows.jsonl --shards 3 --ids {kind}"));
        for job in [
            format!("knn rows.jsonl queries.npy --shards 3 --ids {kind}"),
            format!("search {kind} queries.npy"),
        ] {
            for ending in ["csv", "jsonl", "parquet"] {
                workspace.run(&format!("{job} -k 3 --with-vector --with-payload -o page.{ending}"));
                assert_eq!(
                    ids(&workspace.run(&format!("{job} -k 2 --after page.{ending}"))),
                    "3 4 6 5"
                );
            }
            let groups = workspace
                .run(&format!("{job} -k 2 --group-by document --group-size 2 --with-vector"));
            assert_eq!(ids(&groups), "0 1 4 5 9 8 7 6");
            assert!(groups.ends_with("1,3,6,45.0,\"[36.0]\"\n"), "{groups}");
            let plan = &workspace
                .json(&format!("{job} -k 1 --strategy paper --budget 5 --explain"))["explain"];
            let sum = |name: &str| {
                plan["shards"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|it| it[name].as_u64().unwrap())
                    .sum::<u64>()
            };
            assert_eq!((&plan["budget"], sum("budget"), sum("rows")), (&json!(6), 6, 10));
            let said = workspace.says(&format!("{job} -c 2 --explain"));
            assert!(
                said.matches("c does nothing").count() == 1 && said.contains("K=10, L=5"),
                "{said}"
            );
        }
        workspace.run(&format!("search {kind} --like 5,0 -k 2 -o like.csv"));
        assert_eq!(
            ids(&workspace.run(&format!("search {kind} --like 5,0 -k 1 --after like.csv"))),
            "3 3"
        );
        workspace.refused(
            &format!("search {kind} queries.npy --after like.csv"),
            1,
            &["like.csv", "\"5\""],
        );
        workspace.refused(&format!("search {kind} --like 77"), 1, &["no point has the id"]);

        let (client, mut options) = (server.client().await, SearchOptions::new(6));
        for expected in [6, 4, 0, 0] {
            let page =
                client.search(kind, Vectors::from_f32(1, &[0.0]).unwrap(), &options).await.unwrap();
            assert_eq!(page.neighbours[0].len(), expected);
            let mut own = PerQuery::default();
            own.after = page.cursors();
            options.per_query = own.into();
        }
    }
}

#[tokio::test]
async fn an_import_keeps_payloads_or_says_that_it_erases_them() {
    let (_server, workspace) = served().await;
    save_line(&workspace);
    fs::write(workspace.path("new.csv"), "id,x\n8,0.5\n9,1.5\n").unwrap();
    for kind in KINDS {
        workspace.run(&format!("import {kind} rows.jsonl --shards 3 --ids {kind}"));
        for flags in ["rows.jsonl", "new.csv --keep-payloads"] {
            assert!(!workspace.says(&format!("import {kind} {flags}")).contains("warning"));
        }
        let point: Value =
            serde_json::from_str(&workspace.run(&format!("get {kind} --ids 8,77"))).unwrap();
        assert_eq!(point, json!({"id": "8", "vector": [0.5], "payload": payload(8)}));
        assert!(workspace.run(&format!("fields {kind}")).contains("shop.odd  boolean  10\n"));
        assert_eq!(
            workspace.run(&format!("facet {kind} document --limit 1")),
            "ROWS  VALUE\n4     \"d0\"\n"
        );

        let said = workspace.says(&format!("import {kind} new.csv"));
        assert!(
            said.contains("erases stored payloads") && said.contains("--keep-payloads"),
            "{said}"
        );
        let bare = workspace
            .run(&format!(r#"get {kind} --no-vector --filter {{"shop":{{"$exists":false}}}}"#));
        assert_eq!(bare, "{\"id\":\"8\"}\n{\"id\":\"9\"}\n");
    }
}
