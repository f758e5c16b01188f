//! One connection, from its handshake to its GOAWAY.

use std::convert::Infallible;
use std::future::pending;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::BoxError;
use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderValue, Version, header};
use axum::response::Response;
use dblsh_consensus::Channels;
use dblsh_proto::{TIMEOUT_HEADER, read_timeout};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutWriter;
use tonic::codegen::Service;

use super::download::{self, WatchedStreams};
use super::{Server, upload};
use crate::guard;
use crate::tls::Caller;

/// A connection with TLS or without. One type for both spares compiling the whole server twice.
trait Transport: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Transport for T {}

/// A connection whose peer has begun to speak.
struct Opened {
    transport: Box<dyn Transport>,
    caller: Caller,
    is_http2: bool,
}

/// Who is at the other end, as the first request shows.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Peer {
    Client,
    Node,
}

pub(super) async fn serve(server: Arc<Server>, stream: TcpStream) -> Result<(), BoxError> {
    let Some(opened) = server.closing.run_until_cancelled(open(&server, stream)).await else {
        return Ok(());
    };
    let Opened { transport, caller, is_http2 } = opened?;
    let (peer, mut known_peer) = watch::channel(None);
    let service = service_fn(|mut request: Request<Incoming>| {
        let is_node =
            request.version() == Version::HTTP_2 && guard::is_between_nodes(request.uri().path());
        let from = if is_node { Peer::Node } else { Peer::Client };
        peer.send_if_modified(|known| known.is_none() && known.replace(from).is_none());
        request.extensions_mut().insert(caller);
        answer(server.clone(), from, request)
    });
    let is_late = server.leaving.is_cancelled();
    let client_should_go = async {
        server.leaving.cancelled().await;
        if is_late {
            drop(known_peer.wait_for(Option::is_some).await);
        }
        // HTTP/1 has no GOAWAY, and closing it could lose a request that is on its way.
        if !is_http2 || *known_peer.borrow() == Some(Peer::Node) {
            pending::<()>().await;
        }
    };
    let builder = builder(server.stall_timeout);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(transport), service));
    let outcome = download::watched(async {
        tokio::select! {
            outcome = &mut connection => return outcome,
            () = client_should_go => {}
            () = server.closing.cancelled() => {}
        }
        connection.as_mut().graceful_shutdown();
        connection.await
    });
    outcome.await.unwrap_or(Ok(())).inspect_err(|error| {
        if error.downcast_ref().is_some_and(hyper::Error::is_parse) {
            server
                .coordinator
                .iter()
                .for_each(|coordinator| coordinator.count_unreadable_request());
        }
    })
}

async fn open(server: &Server, stream: TcpStream) -> io::Result<Opened> {
    stream.set_nodelay(true)?;
    let limit_writes = |stream| {
        let mut stream = TimeoutWriter::new(stream);
        stream.set_timeout(Some(server.stall_timeout));
        Box::pin(stream)
    };
    let acceptor = server.secrets.acceptor.read().clone();
    let Some(tls) = acceptor else {
        let mut start = [0; 3];
        timeout(server.stall_timeout, stream.peek(&mut start)).await??;
        return Ok(Opened {
            transport: Box::new(limit_writes(stream)),
            caller: Caller { has_certificate: false },
            is_http2: &start == b"PRI",
        });
    };
    let stream = timeout(Channels::HANDSHAKE_TIMEOUT, tls.accept(limit_writes(stream))).await??;
    let session = stream.get_ref().1;
    let has_certificate = session.peer_certificates().is_some_and(|chain| !chain.is_empty());
    let is_http2 = session.alpn_protocol() == Some(b"h2");
    Ok(Opened { transport: Box::new(stream), caller: Caller { has_certificate }, is_http2 })
}

fn builder(stall_timeout: Duration) -> Builder<WatchedStreams> {
    let mut builder = Builder::new(WatchedStreams);
    builder.http1().timer(TokioTimer::new()).header_read_timeout(stall_timeout);
    builder
        .http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(Channels::PING_INTERVAL)
        .keep_alive_timeout(Channels::PING_TIMEOUT)
        .initial_stream_window_size(Channels::STREAM_WINDOW)
        .initial_connection_window_size(Channels::CONNECTION_WINDOW)
        .max_frame_size(Channels::FRAME_BYTES)
        // Nodes run a call for each shard at once, and cancel those that they have hedged.
        .max_concurrent_streams(None)
        .max_local_error_reset_streams(None);
    builder
}

/// Calls between nodes are not paced: pings tell whether a node is there, and a slow link between
/// two has to deliver in the end.
async fn answer(
    server: Arc<Server>,
    from: Peer,
    request: Request<Incoming>,
) -> Result<Response, Infallible> {
    if from == Peer::Node {
        return route(&server, request.map(Body::new)).await;
    }
    let is_http1 = request.version() < Version::HTTP_2;
    let mut response = route(&server, upload::paced(&server, request)).await?;
    if is_http1 && server.leaving.is_cancelled() {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    Ok(response.map(|body| download::paced(body, server.stall_timeout)))
}

/// Runs the request's handler, until its caller's deadline if it has one.
async fn route(server: &Server, request: Request) -> Result<Response, Infallible> {
    let limit = request.headers().get(TIMEOUT_HEADER).and_then(|it| read_timeout(it.as_bytes()));
    let response = server.routes.clone().call(request);
    let Some(limit) = limit else { return response.await };
    let late = |_| Ok(tonic::Status::deadline_exceeded("the call's deadline passed").into_http());
    timeout(limit, response).await.unwrap_or_else(late)
}
