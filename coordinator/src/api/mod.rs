//! The public API: gRPC and HTTP/JSON over the same operations.

mod call;
mod extract;
mod grant;
mod grpc;
mod http;
mod json;
mod messages;
mod meter;
mod page;
mod refusal;
mod reply;
mod schema;
mod search_replies;

use std::sync::Arc;

use axum::Router;
use dblsh_common::{Error, Result, limits};
use dblsh_proto::v1::dblsh_service_server::DblshServiceServer;
use tonic::service::Routes;

use crate::Coordinator;
pub use grant::Grant;
pub use json::{Cluster, Collections, Fields, PointList, Values};
pub use refusal::refuse;

pub(crate) fn routes(coordinator: &Arc<Coordinator>) -> Router {
    let service = DblshServiceServer::new(grpc::Grpc(coordinator.clone()))
        .max_decoding_message_size(limits::MAX_REQUEST_BYTES);
    let routes =
        Routes::from(http::routes(coordinator.clone())).add_service(service).into_axum_router();
    routes
        .layer(axum::middleware::from_fn_with_state(coordinator.clone(), meter::measure))
        .fallback(http::no_route)
}

fn refuse_snapshot(snapshot: Option<&str>) -> Result<()> {
    snapshot.map_or(Ok(()), |_| Err(Error::invalid("only a scan with vectors takes a snapshot")))
}
