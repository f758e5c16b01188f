//! Requests that take much more memory than their size, at a server that has 1 GiB.

use dblsh_client::{Dtype, ErrorCode, Payloads, Points, Vectors};
use dblsh_node::ReservedPort;
use dblsh_proto::v1::dblsh_service_client::DblshServiceClient;
use dblsh_proto::v1::{self, SearchRequest};
use tonic::codegen::{Service, http};
use tonic::transport::Channel;
use tonic::{Code, Status};

use crate::http::agent;
use crate::processes::Server;
use crate::stories::{HUNG, eventually, exact, fill, ids};
use crate::watching::metric;
use crate::workspace::{Workspace, cloud};

/// It has an empty collection `c`.
async fn small_server(workspace: &Workspace, shards: u32, dim: usize) -> Server {
    let port = ReservedPort::new().unwrap();
    let mut server = Server::new(workspace, "serve --memory 1024", "data", port);
    server.start();
    server.await_ready().await;
    fill(&server.client().await, (shards, 1), 0, dim).await;
    server
}

fn post(server: &Server, verb: &str, body: String) -> (u16, String) {
    let url = format!("http://{}/v1/collections/c/{verb}", server.address());
    let mut reply = agent().post(url).send(body).unwrap();
    (reply.status().as_u16(), reply.body_mut().read_to_string().unwrap())
}

fn channel(server: &Server) -> Channel {
    Channel::from_shared(format!("http://{}", server.address())).unwrap().connect_lazy()
}

fn peak_mebibytes(server: &Server) -> usize {
    let status = server.process_file("status");
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    peak.trim_end_matches("kB").trim().parse::<usize>().unwrap() >> 10
}

#[tokio::test(flavor = "multi_thread")]
async fn a_malformed_request_takes_little_more_than_its_size() {
    let workspace = Workspace::new();
    let server = small_server(&workspace, 1, 2).await;
    let before = peak_mebibytes(&server);
    let escaped = |bytes| "\u{7f}".repeat(bytes);
    for (body, words) in [
        (
            format!(r#"{{"k":1,"queries":[{}[]]}}"#, "[],".repeat(4 << 20)),
            "row 0: the vector has 0",
        ),
        (format!(r#"{{"k":"\"{}"}}"#, escaped(12 << 20)), "the string at byte 5"),
        (format!(r#"{{"k":"{}"}}"#, escaped(1 << 16)), "expected usize"),
    ] {
        let (status, reply) = post(&server, "search", body);
        assert!(status == 400 && reply.len() < 1000 && reply.contains(words), "{reply:.1000}");
    }

    // A message of 16 MiB, whose field `points` comes again and again with 63 empty payloads.
    let points = format!("\x12\x7e{}", "\x1a\0".repeat(63));
    let body = tonic::body::Body::new(format!("\0\x01\0\0\0{}", points.repeat(1 << 17)));
    let upsert = http::Request::post("/dblsh.v1.DblshService/Upsert").body(body).unwrap();
    let mut channel = channel(&server);
    std::future::poll_fn(|context| channel.poll_ready(context)).await.unwrap();
    let status = Status::from_header_map(channel.call(upsert).await.unwrap().headers());
    assert_eq!(status.unwrap().code(), Code::OutOfRange);
    let named = v1::GetCollectionRequest { name: escaped(1 << 20) };
    assert_eq!(
        DblshServiceClient::new(channel).get_collection(named).await.unwrap_err().code(),
        Code::InvalidArgument
    );
    let growth = peak_mebibytes(&server) - before;
    assert!(growth < 140, "{growth} MiB");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_server_answers_a_request_or_calls_it_too_large() {
    let workspace = Workspace::new();
    let server = small_server(&workspace, 1, 4096).await;
    // Together, the queries and the room for their results are past what all requests share.
    let queries = Vectors::new(Dtype::F32, 4096, vec![0; 2500 * 4096 * 4]).unwrap();
    let reply = DblshServiceClient::new(channel(&server))
        .search(SearchRequest::new("c", queries, &exact(1600)))
        .await;
    assert_eq!(reply.unwrap().into_inner().neighbours.unwrap().counts.len(), 2500);

    let (status, reply) =
        post(&server, "delete", format!(r#"{{"ids":[{}0]}}"#, "0,".repeat((32 << 20) - 8)));
    assert!(status == 413 && reply.contains("320 MiB"), "{status} {reply}");
    eventually("all is freed", async || metric(&server, "request_memory_bytes") == 0.0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn reads_of_large_payloads_over_many_shards_stop_at_the_limit() {
    let workspace = Workspace::new();
    let server = small_server(&workspace, 16, 2).await;
    let client = server.client().await.with_patience(HUNG);
    let payload = format!(r#"{{"a":"{}"}}"#, "x".repeat(60_000));
    let payloads = Payloads::from_json(vec![&payload; 200]).unwrap();
    for first in (0..5_800).step_by(200) {
        let points = Points::new(ids(first..first + 200), cloud(first, 200, 2));
        client.upsert_points("c", points.with_payloads(payloads.clone())).await.unwrap();
    }
    client.describe("c").await.unwrap();

    let reads_before = metric(&server, "worker_read_seconds_count");
    assert_eq!(client.get("c", &ids(0..5_800)).await.unwrap_err().code(), ErrorCode::TooLarge);
    assert!(metric(&server, "worker_read_seconds_count") - reads_before < 16.0);
    let one_many_times = client.get("c", &ids(7..8).repeat(2_000)).await;
    assert_eq!(one_many_times.unwrap_err().code(), ErrorCode::TooLarge);

    // Each shard has k rows to send, or all that it has.
    let search = async |k| {
        let mut options = exact(k);
        options.with_payload = true;
        client.search("c", cloud(1, 1, 2), &options).await
    };
    assert_eq!(search(200).await.unwrap().payloads, [payloads]);
    let error = search(500).await.unwrap_err();
    assert!(error.code() == ErrorCode::TooLarge && error.message().contains("320 MiB"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_large_reply_comes_whole_and_in_the_order_asked() {
    let workspace = Workspace::new();
    let server = small_server(&workspace, 3, 2).await;
    let client = server.client().await;
    client.upsert("c", &ids(0..100), cloud(1, 100, 2)).await.unwrap();
    let asked: Vec<u64> = (0..20_000).map(|index| index * 37 % 120).collect();
    let (_, reply) = post(&server, "get", serde_json::json!({"ids": asked}).to_string());
    let reply: serde_json::Value = serde_json::from_str(&reply).unwrap();
    let found = reply["points"].as_array().unwrap().iter().map(|it| it["id"].as_str().unwrap());
    assert!(found.eq(asked.iter().filter(|&&id| id < 100).map(u64::to_string)));
}
