//! The gRPC API, through generated clients with their default limits.

use std::time::Duration;

use dblsh_client::{Client, ErrorCode, SearchOptions, Vectors};
use dblsh_node::LocalCluster;
use dblsh_proto::v1::dblsh_service_client::DblshServiceClient;
use dblsh_proto::v1::{Neighbours, Points, SearchRequest, UpsertRequest};
use futures::stream;
use tonic::Code;
use tonic::transport::Channel;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;

use crate::stories::{exact, fill, ids};
use crate::workspace::cloud;

async fn start(rows: usize) -> (LocalCluster, Client, Channel) {
    let cluster = LocalCluster::start(1, 1).unwrap();
    let client = cluster.client().await.unwrap();
    fill(&client, (2, 1), rows, 2).await;
    let channel = Channel::from_shared(cluster.url()).unwrap().connect().await.unwrap();
    (cluster, client, channel)
}

#[tokio::test]
async fn twenty_thousand_queries_at_k_1000_stream_back() {
    let (_cluster, client, channel) = start(1_100).await;
    let queries = cloud(2, 20_000, 2);
    let request = SearchRequest::new("c", queries.clone(), &SearchOptions::new(1_000));
    let mut replies = DblshServiceClient::new(channel)
        .search_stream(stream::iter([request]))
        .await
        .unwrap()
        .into_inner();
    let (mut answered, mut last) = (0, None);
    while let Some(reply) = replies.message().await.unwrap() {
        let neighbours = reply.neighbours.as_ref().unwrap();
        assert!(
            reply.first_query == answered && neighbours.counts.iter().all(|&count| count == 1_000)
        );
        answered += neighbours.counts.len() as u64;
        last = reply.neighbours;
    }
    assert_eq!(answered, 20_000);
    // The Rust client streams this many too.
    let mut expected =
        client.search("c", queries.slice(19_900..20_000), &exact(1_000)).await.unwrap().neighbours;
    assert_eq!(Neighbours::read(last).unwrap().pop(), expected.pop());
}

#[tokio::test]
async fn an_import_stream_acknowledges_each_batch_and_ends_at_a_bad_one() {
    let (_cluster, client, channel) = start(0).await;
    let batch = |first: u64, value: f32| {
        let points = Points::new(
            &ids(first..first + 2),
            Vectors::from_f32(2, &[1.0, 2.0, 3.0, value]).unwrap(),
        );
        UpsertRequest { collection: "c".into(), points: Some(points), ..Default::default() }
    };
    let batches = stream::iter([batch(0, 4.0), batch(2, 4.0), batch(4, f32::NAN), batch(6, 4.0)]);
    let mut replies = DblshServiceClient::new(channel).import(batches).await.unwrap().into_inner();
    for _ in 0..2 {
        assert_eq!(replies.message().await.unwrap().unwrap().upserted, 2);
    }
    let status = replies.message().await.unwrap_err();
    assert_eq!(
        (status.code(), status.message()),
        (Code::InvalidArgument, "row 1: the value in column 1 is NaN")
    );
    assert_eq!(client.get("c", &ids(0..8)).await.unwrap().0, ids(0..4));
}

#[tokio::test]
async fn a_message_past_the_limit_is_refused() {
    let (_cluster, client, _) = start(0).await;
    let huge = Vectors::new(dblsh_client::Dtype::F32, 2, vec![0; 65 << 20]).unwrap();
    assert_eq!(client.search("c", huge, &exact(1)).await.unwrap_err().code(), ErrorCode::TooLarge);
}

#[tokio::test]
async fn a_deadline_ends_a_search_with_the_name_of_the_late_shard() {
    let mut cluster = LocalCluster::start(1, 2).unwrap();
    fill(&cluster.client().await.unwrap(), (1, 2), 10, 2).await;
    // The other replica now waits for a quorum that never comes.
    cluster.worker(0).stop().unwrap();
    let mut request = tonic::Request::new(SearchRequest::new("c", cloud(2, 1, 2), &exact(1)));
    request.set_timeout(Duration::from_secs(4));
    let channel = Channel::from_shared(cluster.url()).unwrap().connect().await.unwrap();
    let status = DblshServiceClient::new(channel).search(request).await.unwrap_err();
    assert!(
        status.code() == Code::DeadlineExceeded && status.message().starts_with("shard 0 of c"),
        "{status}"
    );
}

#[tokio::test]
async fn health_and_reflection_are_served() {
    let (_cluster, _, channel) = start(0).await;
    let health =
        HealthClient::new(channel.clone()).check(HealthCheckRequest::default()).await.unwrap();
    assert_eq!(health.get_ref().status(), ServingStatus::Serving);
    let message_request = Some(MessageRequest::ListServices(String::new()));
    let requests =
        stream::iter([ServerReflectionRequest { message_request, ..Default::default() }]);
    let reply = ServerReflectionClient::new(channel)
        .server_reflection_info(requests)
        .await
        .unwrap()
        .into_inner()
        .message()
        .await;
    assert!(format!("{reply:?}").contains("dblsh.v1.DblshService"), "{reply:?}");
}
