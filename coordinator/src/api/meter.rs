//! Admits each request to the coordinator's memory budget, keeps its charges until its reply has
//! been sent, and counts it if it is refused before it reaches a collection.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use axum::Extension;
use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::{Extensions, HeaderMap};
use axum::middleware::Next;
use axum::response::Response;
use dblsh_common::{Error, ErrorCode, Result};
use dblsh_proto::{from_status, is_from_dblsh};
use http_body::{Frame, SizeHint};
use tonic::{Code, Status};

use super::refusal::refuse;
use super::{Grant, messages};
use crate::Coordinator;
use crate::cluster::Ticket;

const GRPC_PREFIX: &str = "/dblsh.v1.DblshService/";

/// A request's first ticket, as an HTTP handler takes it.
pub(super) type Meter = Extension<Arc<Ticket>>;

/// A request's first ticket.
pub(super) fn ticket(extensions: &Extensions) -> Result<Arc<Ticket>> {
    extensions.get().cloned().ok_or_else(|| Error::internal("a request was not admitted"))
}

pub(super) async fn measure(
    State(coordinator): State<Arc<Coordinator>>,
    mut request: Request,
    next: Next,
) -> Response {
    let grant = request.extensions().get::<Grant>().cloned();
    if let Some(Err(error)) = grant.as_ref().map(|it| it.check_path(request.uri().path())) {
        return refuse(&request, error);
    }
    let ticket = match coordinator.admission.admit() {
        Ok(ticket) => Arc::new(ticket),
        Err(error) => {
            coordinator.traffic.record("unread", Duration::ZERO, Some(&error));
            return refuse(&request, error);
        }
    };
    request.extensions_mut().insert(ticket.clone());
    let operation = operation(request.uri().path());
    if request.uri().path().starts_with(GRPC_PREFIX) {
        request = request
            .map(|body| messages::charged(body, ticket.clone(), operation == "upsert", grant));
    }
    let mut tally = Tally { coordinator, operation, start: Instant::now(), is_counted: false };
    let mut handler = pin!(next.run(request));
    let response = poll_fn(|context| tally.during(|| handler.as_mut().poll(context))).await;
    tally.count(response.extensions().get().cloned().or_else(|| grpc_error(response.headers())));
    response.map(|body| Body::new(Metered { body, tally, ticket: Some(ticket) }))
}

/// The label in the metrics.
fn operation(path: &str) -> &'static str {
    let verb = || Some(path.strip_prefix("/v1/collections/")?.split_once('/')?.1);
    match path.strip_prefix(GRPC_PREFIX).or_else(verb).unwrap_or_default() {
        "upsert" | "Upsert" | "UpsertVectors" | "Import" => "upsert",
        "delete" | "Delete" => "delete",
        "update" | "Update" => "update",
        "get" | "Get" | "Outline" => "get",
        "scan" | "Scan" | "ListIds" => "scan",
        "count" | "Count" | "fields" | "ListFields" | "facet" | "Facet" => "count",
        "search" | "Search" | "SearchStream" => "search",
        _ => "other",
    }
}

/// The failure in a reply's headers or trailers.
fn grpc_error(headers: &HeaderMap) -> Option<Error> {
    headers.get(Status::GRPC_STATUS).filter(|&code| code != "0")?;
    let status = Status::from_header_map(headers)?;
    // This is how tonic refuses what it cannot decode.
    if !is_from_dblsh(&status) && matches!(status.code(), Code::Internal | Code::Unimplemented) {
        return Some(Error::invalid(status.message()));
    }
    Some(from_status(status))
}

/// Sees to it that a refusal is counted once, wherever it was made.
struct Tally {
    coordinator: Arc<Coordinator>,
    operation: &'static str,
    start: Instant,
    is_counted: bool,
}

impl Tally {
    fn during<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let (outcome, has_counted) = self.coordinator.traffic.counts_a_failure(work);
        self.is_counted |= has_counted;
        outcome
    }

    fn count(&mut self, error: Option<Error>) {
        use ErrorCode::{InvalidArgument, ResourceExhausted, TooLarge};
        if let Some(error) = error
            && matches!(error.code(), InvalidArgument | TooLarge | ResourceExhausted)
            && !std::mem::replace(&mut self.is_counted, true)
        {
            self.coordinator.traffic.record(self.operation, self.start.elapsed(), Some(&error));
        }
    }
}

/// A reply's body. A stream does all its work here, and tells of a failure in its trailers.
struct Metered {
    body: Body,
    tally: Tally,
    ticket: Option<Arc<Ticket>>,
}

impl HttpBody for Metered {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let Self { body, tally, ticket } = self.get_mut();
        let frame = ready!(tally.during(|| Pin::new(body).poll_frame(context))?);
        if let Some(trailers) = frame.as_ref().and_then(Frame::trailers_ref) {
            tally.count(grpc_error(trailers));
            // Before the client hears of the end, so that its next request finds the room.
            *ticket = None;
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
