//! What an operator sees: metrics, logs and the status command.

use std::io::Write;

use dblsh_node::ReservedPort;
use dblsh_proto::v1::SearchRequest;
use prost::Message;
use serde_json::Value;

use crate::frames::{self, Frames, connect, framed};
use crate::http::agent;
use crate::processes::Server;
use crate::stories::{await_indexed, eventually, exact, fill};
use crate::workspace::{Workspace, cloud};

fn metrics(server: &Server) -> String {
    let mut reply = agent().get(format!("http://{}/metrics", server.address())).call().unwrap();
    reply.body_mut().read_to_string().unwrap()
}

pub(crate) fn metric(server: &Server, name: &str) -> f64 {
    let text = metrics(server);
    let value = text.lines().find_map(|line| line.strip_prefix(&format!("dblsh_{name} ")));
    value.unwrap_or_else(|| panic!("no {name} in {text}")).parse().unwrap()
}

#[tokio::test]
async fn a_search_shows_in_both_nodes_metrics_and_under_one_id_in_their_logs() {
    let (mut workspace, port) = (Workspace::new(), ReservedPort::new().unwrap());
    let address = port.address().to_owned();
    workspace.variables.extend([
        ("DBLSH_LOG", "debug".into()),
        ("DBLSH_LOG_FORMAT", "json".into()),
        ("DBLSH_URL", address.clone()),
    ]);
    let mut coordinator =
        Server::new(&workspace, &format!("coordinator --peers {address}"), "coordinator", port);
    let mut worker = Server::new(
        &workspace,
        &format!("worker --join {address}"),
        "worker",
        ReservedPort::new().unwrap(),
    );
    coordinator.start();
    worker.start();
    coordinator.await_ready().await;
    let client = coordinator.client().await;
    fill(&client, (1, 1), 2_000, 2).await;
    await_indexed(&client).await;

    let search = agent()
        .post(format!("http://{address}/v1/collections/c/search"))
        .header("x-request-id", "mine-7");
    let reply = search.send(r#"{"queries": [[0, 0]], "k": 1, "strategy": "exact"}"#).unwrap();
    assert_eq!(reply.headers()["x-request-id"], "mine-7");
    for (node, path) in [
        ("coordinator", "/v1/collections/c/search"),
        ("worker", "/dblsh.cluster.v1.WorkerService/Search"),
    ] {
        let log = std::fs::read_to_string(workspace.path(&format!("{node}.log"))).unwrap();
        let mut lines = log.lines().flat_map(serde_json::from_str::<Value>);
        assert!(
            lines.any(|line| line["span"]["request_id"] == "mine-7" && line["path"] == path),
            "{log}"
        );
    }
    assert_eq!(metric(&coordinator, r#"requests_total{operation="search",code="ok"}"#), 1.0);
    assert_eq!(metric(&coordinator, r#"request_seconds_count{operation="upsert"}"#), 1.0);
    assert_eq!(metric(&worker, "rows_verified_total"), 2_000.0);
    assert_eq!(metric(&worker, r#"replica_segments{collection="c",shard="0"}"#), 1.0);
    eventually("the seal is counted", async || metric(&worker, "seals_total") == 1.0).await;
    assert_eq!(metric(&worker, "merges_total"), 0.0);
    assert!(metric(&worker, "disk_free_bytes") > 0.0);
    assert!(workspace.run("status").ends_with("All is well.\n"));

    worker.kill();
    eventually("the loss shows", async || metric(&coordinator, "shards_without_leader") == 1.0)
        .await;
    let status = workspace.run("status");
    assert!(status.contains(&format!("The worker at {} is down", worker.address())), "{status}");
    assert!(status.contains("Shard 0 of c has no leader"), "{status}");
    workspace.refused(
        &format!("drain {}", worker.address()),
        1,
        &["cannot be drained", "0 other workers"],
    );
    let readiness = || agent().get(format!("http://{address}/readyz")).call().unwrap().status();
    eventually("the coordinator is not ready", async || readiness() == 503).await;
}

#[tokio::test]
async fn each_malformed_request_is_counted_once() {
    let workspace = Workspace::new();
    let server = Server::serve(&workspace, "data").await;
    fill(&server.client().await, (2, 1), 10, 2).await;
    let refused = |operation: &str| {
        let labels = format!(r#"operation="{operation}",code="invalid_argument""#);
        metric(&server, &format!("requests_total{{{labels}}}"))
    };
    // Refused by the parser, by the options, by the collection's dimensions, and by its metric.
    let bodies = [
        r#"{"querys": []}"#,
        r#"{"queries": [], "k": 0}"#,
        r#"{"queries": [[1]], "k": 1}"#,
        r#"{"queries": [[1e30, 0]], "k": 1}"#,
    ];
    let (url, mut sent) = (format!("http://{}/v1/collections", server.address()), 0.0);
    for body in bodies {
        assert_eq!(agent().post(format!("{url}/c/search")).send(body).unwrap().status(), 400);
        sent += 1.0;
        assert_eq!(refused("search"), sent, "{body}");
    }

    let search = |dim, k| SearchRequest::new("c", cloud(1, 1, dim), &exact(k)).encode_to_vec();
    // A stream's reply has headers and trailers. A refused call's has only the first.
    for (call, headers) in [("Search", 1), ("SearchStream", 2)] {
        for message in [vec![0xff], search(2, 0), search(3, 1)] {
            let mut grpc = Frames::open(server.address());
            grpc.call(&format!("/dblsh.v1.DblshService/{call}"), &framed(&message), true);
            (0..headers).for_each(|_| grpc.await_frame(frames::HEADERS));
            sent += 1.0;
            assert_eq!(refused("search"), sent, "{call} {message:?}");
        }
    }

    assert_eq!(agent().put(format!("{url}/d")).send(r#"{"dim": 0}"#).unwrap().status(), 400);
    assert_eq!(refused("other"), 1.0);
    let mut garbled = connect(server.address());
    garbled.write_all(b"not http\r\n\r\n").unwrap();
    eventually("it is counted", async || metrics(&server).contains(r#""unread""#)).await;
    assert_eq!(refused("unread"), 1.0);
}
