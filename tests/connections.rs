//! Clients that stall, that are many, or that are connected when a node stops.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use dblsh_client::{CollectionOptions, Payloads, Points};
use dblsh_node::{LocalCluster, ReservedPort};
use dblsh_proto::v1::dblsh_service_client::DblshServiceClient;
use dblsh_proto::v1::{GetRequest, SearchRequest, SearchResponse};
use futures::channel::mpsc::{UnboundedSender, unbounded};
use prost::Message;
use tonic::Streaming;
use tonic::transport::Channel;

use crate::frames::{self, Frames, connect, framed};
use crate::http::agent;
use crate::processes::Server;
use crate::stories::{eventually, exact, fill, ids};
use crate::workspace::{Workspace, cloud};

/// A cluster whose coordinator soon gives up on a client, and that coordinator's address. The point
/// 0 of its collection `c` has a payload of 60 kB.
async fn impatient_cluster() -> (LocalCluster, String) {
    let mut cluster = LocalCluster::start(1, 1).unwrap();
    let client = cluster.client().await.unwrap();
    let point = Points::new(ids(0..1), fill(&client, (1, 1), 1, 2).await);
    let payload = Payloads::from_json([format!(r#"{{"a":"{}"}}"#, "x".repeat(60_000))]).unwrap();
    client.upsert_points("c", point.with_payloads(payload)).await.unwrap();
    let coordinator = cluster.coordinator(0);
    coordinator.stop().unwrap();
    coordinator.config_mut().stall_timeout = Duration::from_secs(3);
    cluster.start_all().unwrap();
    let address = cluster.coordinator(0).address().to_owned();
    (cluster, address)
}

fn begin_post(address: &str, verb: &str, headers: &str, bytes: usize) -> TcpStream {
    let mut stream = connect(address);
    let head = format!("POST /v1/collections/c/{verb} HTTP/1.1\r\nHost: localhost\r\n{headers}");
    stream.write_all(format!("{head}Content-Length: {bytes}\r\n\r\n").as_bytes()).unwrap();
    stream
}

fn read_until_closed(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    text
}

struct SearchStream(UnboundedSender<SearchRequest>, Streaming<SearchResponse>);

impl SearchStream {
    async fn open(url: String) -> Self {
        let mut stub = DblshServiceClient::new(Channel::from_shared(url).unwrap().connect_lazy());
        let (requests, sent) = unbounded();
        Self(requests, stub.search_stream(sent).await.unwrap().into_inner())
    }

    async fn search(&mut self) {
        self.0.unbounded_send(SearchRequest::new("c", cloud(2, 1, 2), &exact(1))).unwrap();
        assert!(self.1.message().await.unwrap().is_some());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_that_stalls_or_trickles_is_ended_but_a_stream_may_rest() {
    let (cluster, address) = impatient_cluster().await;
    let mut resting = SearchStream::open(cluster.url()).await;
    resting.search().await;

    let (silent, mut in_headers) = (connect(&address), connect(&address));
    in_headers.write_all(b"GET /v1/collections HTTP/1.1\r\nHo").unwrap();
    let mut in_body = begin_post(&address, "upsert", "", 1 << 20);
    in_body.write_all(&[b' '; 1000]).unwrap();
    let mut trickling = begin_post(&address, "upsert", "", 1 << 20);
    let message = framed(&[0; 100]);
    std::thread::scope(|scope| {
        for (call, sent, end) in [
            ("Upsert", 0, frames::HEADERS),
            ("Upsert", 50, frames::HEADERS),
            ("Import", 3, frames::RESET),
            ("SearchStream", 50, frames::RESET),
        ] {
            let (address, message) = (&address, &message);
            scope.spawn(move || {
                let mut stalled = Frames::open(address);
                stalled.call(&format!("/dblsh.v1.DblshService/{call}"), &message[..sent], false);
                stalled.await_frame(end);
            });
        }
        let trickle = eventually("the trickle is cut off", async || trickling.write(b" ").is_err());
        tokio::task::block_in_place(|| tokio::runtime::Handle::current().block_on(trickle));
    });
    assert_eq!([silent, in_headers].map(read_until_closed), ["", ""]);
    let reply = read_until_closed(in_body);
    assert!(reply.starts_with("HTTP/1.1 503") && reply.contains("came too slowly"), "{reply}");

    resting.search().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reply_that_is_not_read_is_dropped() {
    let (_cluster, address) = impatient_cluster().await;
    // 30 MB, which no socket's buffers hold.
    let body = serde_json::json!({"ids": vec![0; 500]}).to_string();
    let mut over_http = begin_post(&address, "get", "", body.len());
    over_http.write_all(body.as_bytes()).unwrap();

    let (mut over_grpc, get) = (
        Frames::open(&address),
        GetRequest { collection: "c".into(), ids: vec![0; 100], text_ids: Vec::new() },
    );
    over_grpc.call("/dblsh.v1.DblshService/Get", &framed(&get.encode_to_vec()), true);
    over_grpc.await_frame(frames::RESET);
    assert!(over_grpc.seen.contains(&frames::DATA));

    let mut status = [0; 12];
    over_http.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 200");
    eventually("the connection is closed", async || over_http.write(b"\n").is_err()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_stops_sends_clients_away_first_and_other_nodes_last() {
    let workspace = Workspace::new();
    let mut server = Server::serve(&workspace, "data").await;
    fill(&server.client().await, (1, 1), 1, 2).await;
    let mut resting = SearchStream::open(format!("http://{}", server.address())).await;
    resting.search().await;
    let body = r#"{"points": [{"id": 1, "vector": [1, 2]}]}"#;
    let mut upsert = begin_post(server.address(), "upsert", "Expect: 100-continue\r\n", body.len());
    // The server asks for the body once its handler runs.
    upsert.read_exact(&mut [0; 25]).unwrap();
    let [mut idle, mut client, mut node] = [(); 3].map(|()| Frames::open(server.address()));
    client.call("/dblsh.v1.DblshService/ListCollections", &framed(&[]), true);
    node.call("/dblsh.cluster.v1.CatalogService/Identify", &framed(&[]), true);
    [&mut client, &mut node].into_iter().for_each(|it| it.await_frame(frames::DATA));

    server.signal("TERM");
    [&mut idle, &mut client].into_iter().for_each(|it| it.await_frame(frames::GO_AWAY));
    let status = resting.1.message().await.unwrap_err();
    assert!(
        status.code() == tonic::Code::Unavailable && status.message().contains("shutting down")
    );
    node.catch_up();
    assert!(!node.seen.contains(&frames::GO_AWAY));
    upsert.write_all(body.as_bytes()).unwrap();
    let reply = read_until_closed(upsert);
    assert!(reply.starts_with("HTTP/1.1 200") && reply.contains("connection: close"), "{reply}");
    let (code, log) = server.await_exit().await;
    assert!(code == Some(0) && !log.contains("cutting off"), "{log}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_raises_its_limit_on_open_files_and_outlives_running_out() {
    let workspace = Workspace::new();
    let mut server = Server::new(&workspace, "serve", "data", ReservedPort::new().unwrap());
    server.start_after("ulimit -S -n 64; ulimit -H -n 256");
    server.await_ready().await;
    let limits = server.process_file("limits");
    let open_files = limits.lines().find_map(|line| line.strip_prefix("Max open files")).unwrap();
    assert_eq!(Vec::from_iter(open_files.split_whitespace()), ["256", "256", "files"]);

    let client = server.client().await;
    client.list().await.unwrap();
    let idle: Vec<TcpStream> = (0..200).map(|_| connect(server.address())).collect();
    eventually("it runs out", async || server.log().contains("new connections have to wait")).await;
    // A new shard needs files.
    client.create("c", &CollectionOptions::new(2)).await.unwrap();
    drop(idle);
    let reply = agent().get(format!("http://{}/v1/collections/c", server.address())).call();
    assert_eq!(reply.unwrap().status(), 200);
}
