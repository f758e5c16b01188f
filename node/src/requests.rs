//! The requests that a node is working on: each has an id in the logs, and is finished before the
//! node stops.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Instant;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use dblsh_common::Error;
use dblsh_consensus::RequestId;
use http_body::{Frame, SizeHint};
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;
use tracing::{Instrument, Span};

/// Whether a path is work done for a client, as against the upkeep that goes on until the end.
fn is_work(path: &str) -> bool {
    let on_worker = path.strip_prefix("/dblsh.cluster.v1.WorkerService/");
    path.starts_with("/v1/")
        || path.starts_with("/dblsh.v1.")
        || on_worker.is_some_and(|call| call != "Sync")
}

/// Once `in_flight` is closed, new work is turned away, and its clients go to another node.
pub(crate) async fn track(
    State(in_flight): State<TaskTracker>,
    request: Request,
    next: Next,
) -> Response {
    if !is_work(request.uri().path()) {
        return next.run(request).await;
    }
    let token = in_flight.token();
    if in_flight.is_closed() {
        return dblsh_coordinator::refuse(
            &request,
            Error::unavailable("this node is shutting down"),
        );
    }
    let given =
        request.headers().get(RequestId::HEADER).and_then(|id| RequestId::parse(id.as_bytes()));
    let id = given.unwrap_or_else(|| rand::random::<u64>().into());
    // At the highest level, so that the id is in every line however little is logged.
    let (span, uri, start) =
        (tracing::error_span!("request", request_id = %id), request.uri().clone(), Instant::now());
    let mut response = id.scope(next.run(request)).instrument(span.clone()).await;
    let (path, status, seconds) =
        (uri.path(), response.status().as_u16(), start.elapsed().as_secs_f64());
    span.in_scope(|| tracing::debug!(path, status, seconds, "answered"));
    if let Ok(id) = id.to_string().try_into() {
        response.headers_mut().insert(RequestId::HEADER, id);
    }
    response.map(|body| Body::new(Tracked { body, id, span, _token: token }))
}

/// A reply's body. A stream does all its work here, after its handler has returned.
struct Tracked {
    body: Body,
    id: RequestId,
    span: Span,
    _token: TaskTrackerToken,
}

impl HttpBody for Tracked {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let Self { body, id, span, .. } = self.get_mut();
        id.during(|| span.in_scope(|| Pin::new(body).poll_frame(context)))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
