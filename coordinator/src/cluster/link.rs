//! A worker reached over gRPC, behind the trait that a worker of this process implements itself.

use async_trait::async_trait;
use dblsh_consensus::{Link, MAX_MESSAGE_BYTES};
use dblsh_proto::Reply;
use dblsh_proto::cluster::v1::worker_service_client::WorkerServiceClient;
use dblsh_proto::cluster::v1::worker_service_server::WorkerService;
use dblsh_proto::cluster::v1::*;
use tonic::Request;

pub(super) struct RemoteWorker(WorkerServiceClient<Link>);

impl RemoteWorker {
    pub(super) fn new(channel: Link) -> Self {
        Self(WorkerServiceClient::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES))
    }
}

macro_rules! forward {
    ($($call:ident($request:ty) -> $response:ty;)+) => {
        #[async_trait]
        impl WorkerService for RemoteWorker {$(
            async fn $call(&self, request: Request<$request>) -> Reply<$response> {
                self.0.clone().$call(request).await
            }
        )+}
    };
}

forward! {
    sync(SyncRequest) -> SyncResponse;
    write(WriteRequest) -> WriteResponse;
    count(CountRequest) -> CountResponse;
    read(ReadRequest) -> ReadResponse;
    search(SearchRequest) -> SearchResponse;
    purge(PurgeRequest) -> PurgeResponse;
    depths(DepthsRequest) -> DepthsResponse;
    reshape(ReshapeRequest) -> ReshapeResponse;
    hand_over(HandOverRequest) -> HandOverResponse;
}
