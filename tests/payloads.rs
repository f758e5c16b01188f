//! Payloads and filters, from a file or a request to the disk and back.

use dblsh_client::{CollectionOptions, ErrorCode, Payloads, PointId, Points, SearchOptions};
use dblsh_node::LocalCluster;
use serde_json::{Value, json};

use crate::http::Api;
use crate::processes::Server;
use crate::stories::{HUNG, await_converged, await_indexed, exact, fill, ids};
use crate::workspace::{Workspace, cloud};

fn points(first: u64, rows: usize, payload: impl Fn(u64) -> String) -> Points {
    let ids = ids(first..first + rows as u64);
    let payloads = Payloads::from_json(ids.iter().map(|id| payload(id.0))).unwrap();
    Points::new(ids, cloud(first, rows, 4)).with_payloads(payloads)
}

#[test]
fn points_are_found_counted_paged_and_deleted_by_filter() {
    let api = Api::start();
    let point = |id: u64| json!({"id": id, "vector": [id, 0], "payload": {"colour": if id < 6 { "red" } else { "blue" }, "price": id}});
    api.post("upsert", json!({"points": (0..9).map(point).chain([json!({"id": 9, "vector": [9, 0]})]).collect::<Vec<_>>()}));
    let search = |mut body: Value| {
        body["queries"] = json!([[9, 0]]);
        api.post("search", body)["results"][0].clone()
    };
    let filter = json!({"colour": "red", "price": {"$gte": 4}});
    assert_eq!(
        search(json!({"k": 5, "filter": filter})),
        json!([{"id": "5", "distance": 4.0}, {"id": "4", "distance": 5.0}])
    );
    assert_eq!(
        search(json!({"k": 5, "max_distance": 1, "with_payload": true})),
        json!([{"id": "9", "distance": 0.0}, {"id": "8", "distance": 1.0, "payload": {"colour": "blue", "price": 8}}])
    );
    assert_eq!(
        search(json!({"radius": 3, "filter": {"price": 5}})),
        json!([{"id": "5", "distance": 4.0}])
    );
    assert_eq!(search(json!({"radius": 0.001, "filter": {"price": 5}})), json!([]));

    let first = api.post("scan", json!({"filter": filter, "limit": 1}));
    assert_eq!(
        (&first["points"][0]["payload"], &first["next_id"]),
        (&point(4)["payload"], &json!("5"))
    );
    assert_eq!(
        api.post("count", json!({"filter": {"colour": {"$ne": "red"}}})),
        json!({"count": 4})
    );
    assert_eq!(api.post("delete", json!({"filter": filter})), json!({"deleted": 2}));
    api.post("upsert", json!({"points": [{"id": 0, "vector": [0, 0]}]}));
    assert_eq!(api.post("count", json!({"filter": {"colour": "red"}})), json!({"count": 3}));

    let large = json!({"points": [point(20), {"id": 21, "vector": [1, 1], "payload": {"a": "x".repeat(70_000)}}]});
    for (verb, body, words) in [
        ("upsert", large, "row 1: the payload has 70008 bytes"),
        (
            "upsert",
            json!({"points": [{"id": 1, "vector": [1, 1], "payload": [1]}]}),
            "row 0: the payload is not a JSON object",
        ),
        ("count", json!({"filter": {"price": {"$near": 1}}}), "\"$near\" is not an operator"),
        ("delete", json!({}), "either `ids` or `filter`"),
        ("delete", json!({"ids": [], "filter": {}}), "either `ids` or `filter`"),
        ("search", json!({"queries": [[1, 1]], "k": 2, "radius": 1}), "use max_distance"),
    ] {
        api.refuses(verb, body, words);
    }
    assert_eq!(api.post("count", json!({})), json!({"count": 8}));
}

#[tokio::test]
async fn payloads_and_deletes_by_filter_reach_every_replica_and_outlast_a_restart() {
    let mut cluster = LocalCluster::start(1, 3).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (1, 3), 0, 4).await;
    let payload = |id: u64| format!(r#"{{"n":{},"big":{}}}"#, id % 10, u64::MAX - id);
    let mut all = points(0, 3_000, payload);
    client.upsert_points("c", all.clone()).await.unwrap();
    await_indexed(&client).await;
    all.append(&points(3_000, 100, payload)).unwrap();
    client.upsert_points("c", all.slice(3_000..3_100)).await.unwrap();
    assert_eq!(client.delete_matching("c", &r#"{"n": 3}"#.parse().unwrap()).await, Ok(310));
    await_converged(&client).await;
    cluster.stop_all().and_then(|()| cluster.start_all()).unwrap();

    let left = all.select(&Vec::from_iter((0..3_100).filter(|row| row % 10 != 3)));
    for worker in 0..3 {
        cluster.worker(worker).stop().unwrap();
        assert!(client.get_points("c", &all.ids).await.unwrap() == left);
        let filter = format!(r#"{{"big": {{"$gte": {}}}}}"#, u64::MAX - 4).parse().unwrap();
        assert_eq!(client.count("c", Some(&filter)).await, Ok(4));
        cluster.start_all().unwrap();
    }
}

#[tokio::test]
async fn large_payloads_come_in_bounded_pages_and_replies() {
    let cluster = LocalCluster::start(1, 1).unwrap();
    let client = cluster.client().await.unwrap();
    let mut options = CollectionOptions::new(4);
    options.shards = Some(2);
    client.create("c", &options).await.unwrap();
    let all = points(0, 120, |id| format!(r#"{{"id":{id},"text":"{}"}}"#, "x".repeat(60_000)));
    client.upsert_points("c", all.clone()).await.unwrap();
    let (mut read, mut next) = (all.slice(0..0), Some(PointId(0)));
    while let Some(from) = next {
        let page = client.scan("c", from).await.unwrap();
        assert!(page.payloads.bytes() <= 3 << 20);
        read.append(&Points::new(page.ids, page.vectors).with_payloads(page.payloads)).unwrap();
        next = page.next;
    }
    assert!(read == all);

    // More than one chunk of a search may hold.
    let mut search = exact(100);
    search.with_payload = true;
    let found = client.search("c", cloud(9, 6, 4), &search).await.unwrap();
    assert_eq!(found.payloads.len(), 6);
    for (neighbours, payloads) in found.neighbours.iter().zip(&found.payloads) {
        assert!(*payloads == all.payloads.select(neighbours.iter().map(|it| it.id.0 as usize)));
    }
    let error = client.get_points("c", &[PointId(1); 1_200]).await.unwrap_err();
    assert_eq!(error.code(), ErrorCode::TooLarge, "{error}");
    assert!(
        client
            .search("c", cloud(9, 1, 4), &SearchOptions::new(1))
            .await
            .unwrap()
            .payloads
            .is_empty()
    );
}

#[tokio::test]
async fn a_files_other_columns_come_back_from_searches_exports_and_backups() {
    let mut workspace = Workspace::new();
    let server = Server::serve(&workspace, "data").await;
    workspace.variables.push(("DBLSH_URL", server.address().to_owned()));
    let rows =
        "id,vector,name,price\n1,\"[1, 0]\",=1+1,5\n2,\"[3, 0]\",<b>pen</b>,12\n3,\"[0, 9]\",,7\n";
    std::fs::write(workspace.path("rows.csv"), rows).unwrap();
    workspace.save_floats("query.npy", 2, &[1.0, 0.0]);
    workspace.run("import c rows.csv --metric dot");

    let flags = r#"query.npy --with-payload --filter {"price":{"$lt":10}} --max-distance -0.5"#;
    let expected = workspace.run(&format!("search c {flags}"));
    assert_eq!(
        expected,
        "query,rank,id,distance,payload\n0,0,1,-1.0,\"{\"\"name\"\":\"\"=1+1\"\",\"\"price\"\":5}\"\n"
    );
    assert_eq!(workspace.run(&format!("knn rows.csv {flags} --metric dot")), expected);
    workspace.run(&format!("search c {flags} -o found.csv"));
    assert_eq!(std::fs::read_to_string(workspace.path("found.csv")).unwrap(), expected);

    let exported = |name: &str| {
        workspace.run(&format!("export {name} {name}.jsonl"));
        std::fs::read_to_string(workspace.path(&format!("{name}.jsonl"))).unwrap()
    };
    for line in
        ["backup c kept", "restore restored kept", "export c c.parquet", "import copied c.parquet"]
    {
        workspace.run(line);
    }
    assert!(exported("c").contains("<b>pen</b>"));
    assert_eq!([exported("restored"), exported("copied")], [exported("c"), exported("c")]);
    workspace.refused("export c c.npz", 1, &["--no-payload"]);
    workspace.refused("search c query.npy --strategy paper", 2, &["dot"]);
    workspace.refused(r#"count c --filter {"a":{"$like":1}}"#, 2, &["$like"]);
    workspace.refused("delete c", 2, &["--filter"]);
    workspace.run(r#"delete c --filter {"name":{"$exists":false}}"#);
    assert_eq!(workspace.run("count c"), "2\n");
}

/// `dblsh serve` with so many MiB of memory.
#[cfg(target_os = "linux")]
pub(crate) async fn serve_within(workspace: &Workspace, memory: usize) -> Server {
    let role = format!("serve --memory {memory} --threads 2");
    let mut server =
        Server::new(workspace, &role, "data", dblsh_node::ReservedPort::new().unwrap());
    server.start();
    server.await_ready().await;
    server
}

/// A number that the system tells of a server's process.
#[cfg(target_os = "linux")]
pub(crate) fn status_of(server: &Server, name: &str) -> usize {
    let status = server.process_file("status");
    let line = status.lines().find(|line| line.starts_with(name)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse().unwrap()
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn payloads_with_fields_of_their_own_do_not_take_a_worker_past_its_memory() {
    let workspace = Workspace::new();
    let server = serve_within(&workspace, 320).await;
    let client = server.client().await.with_patience(HUNG);
    let members = Vec::from_iter((0..5_000).map(|key| format!(r#""{key:x}":1"#))).join(",");
    let filter = format!(r#"{{"{:0240}.1f":1}}"#, 77).parse().unwrap();
    // One write of 5 MB, whose columns take 180 MB.
    let story = async {
        client.create("c", &CollectionOptions::new(4)).await.unwrap();
        let points = points(0, 120, |id| format!(r#"{{"{id:0240}":{{{members}}}}}"#));
        client.upsert_points("c", points).await.unwrap();
        assert_eq!(client.count("c", Some(&filter)).await, Ok(1));
        await_indexed(&client).await;
        assert_eq!(client.count("c", Some(&filter)).await, Ok(1));
    };
    let watch = async {
        loop {
            let heap = status_of(&server, "RssAnon") >> 10;
            assert!(heap < 320, "the heap has {heap} MiB");
            tokio::time::sleep(std::time::Duration::from_millis(5)).await;
        }
    };
    tokio::select! { () = story => {}, () = watch => {} }
}

#[test]
fn every_command_has_an_example_and_is_completed() {
    let workspace = Workspace::new();
    let (help, script) = (workspace.run("--help"), workspace.run("completions bash"));
    let commands = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let names: Vec<&str> = commands
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
        .collect();
    assert!(names.len() >= 19 && script.contains("--with-payload"), "{names:?}");
    for name in names {
        assert!(
            workspace.run(&format!("{name} --help")).contains(&format!("Example:\n  dblsh {name}")),
            "{name}"
        );
        assert!(script.contains(&format!("dblsh,{name})")), "{name}");
    }
}
