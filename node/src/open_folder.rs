//! The data folder of `dblsh serve`, opened inside another program.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::http::{Request, header};
use dblsh_common::{Error, ErrorCode, Result};
use dblsh_coordinator::Coordinator;
use dblsh_proto::{Framing, from_status};
use futures::future::{BoxFuture, FutureExt, Shared};
use http_body_util::BodyExt;
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::codegen::Service;
use tonic::{Code, Status};

use crate::{Node, NodeConfig, Role};

/// What the status shows as the node's address. Nothing calls it, and no name under `.invalid` exists.
const ADDRESS: &str = "in-process.invalid:0";
const LOOK_EVERY: Duration = Duration::from_millis(2);

/// A coordinator and a worker without a port, on the caller's tokio runtime. They are as durable as a
/// server. Dropping the last clone stops them, and [`Self::close`] also waits for that.
#[derive(Clone)]
pub struct OpenFolder {
    routes: Router,
    stop: CancellationToken,
    ended: Shared<BoxFuture<'static, Result<()>>>,
    _stop_on_drop: Arc<DropGuard>,
}

impl OpenFolder {
    /// Locks the folder, which is created if it is missing, and returns once its shards have been opened.
    pub async fn open(data: &Path, threads: Option<NonZeroUsize>) -> Result<Self> {
        let node = Node::open_without_port(NodeConfig {
            threads,
            ..NodeConfig::new(Role::Serve, data, ADDRESS)
        });
        let node = node.await?;
        let coordinator =
            node.coordinator.clone().ok_or_else(|| Error::internal("no coordinator"))?;
        let (stop, has_opened) = (CancellationToken::new(), node.has_opened());
        let running = tokio::spawn(node.run(stop.clone().cancelled_owned()));
        let ended =
            running.map(|it| it.unwrap_or_else(|cause| Err(Error::internal(cause.to_string()))));
        let folder = Self {
            routes: coordinator.routes(),
            ended: ended.boxed().shared(),
            _stop_on_drop: Arc::new(stop.clone().drop_guard()),
            stop,
        };
        let opened = folder.while_open(await_alone(&coordinator, has_opened)).await;
        match opened {
            Ok(()) => Ok(folder),
            Err(error) => folder.close().await.and(Err(error.context(data.display()))),
        }
    }

    /// Makes a call of the gRPC service, such as `/dblsh.v1.DblshService/Search`, with one encoded request.
    /// Returns its encoded replies. A single query is answered on the thread that polls this.
    pub async fn call(&self, path: &str, request: &[u8]) -> Result<Vec<Bytes>> {
        let too_large = |_| Error::new(ErrorCode::TooLarge, "the request is too large");
        let length = u32::try_from(request.len()).map_err(too_large)?;
        let body = Body::from([&[0], &length.to_be_bytes()[..], request].concat());
        let request =
            Request::post(path).header(header::CONTENT_TYPE, "application/grpc").body(body);
        let request = request.map_err(|cause| Error::invalid(cause.to_string()))?;
        self.while_open(dblsh_worker::lending_this_thread(exchange(self.routes.clone(), request)))
            .await
    }

    /// Ends the calls in flight, and returns once the folder is unlocked. Fails if the node had failed.
    pub async fn close(&self) -> Result<()> {
        self.stop.cancel();
        self.ended.clone().await
    }

    async fn while_open<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let closed = || Error::new(ErrorCode::FailedPrecondition, "the folder is closed");
        tokio::select! {
            biased;
            () = self.stop.cancelled() => Err(closed()),
            ended = self.ended.clone() => ended.and(Err(closed())),
            outcome = work => outcome,
        }
    }
}

/// Other nodes could not call one that has no port.
async fn await_alone(coordinator: &Coordinator, has_opened: impl Fn() -> bool) -> Result<()> {
    loop {
        match coordinator.other_nodes().await {
            Ok(others) if !others.is_empty() => {
                let message = format!(
                    "it is part of a cluster with {}; start `dblsh serve` on it, and drain them first",
                    others.join(", ")
                );
                return Err(Error::new(ErrorCode::FailedPrecondition, message));
            }
            Ok(_) if has_opened() => return Ok(()),
            Err(error) if !error.is_transient() => return Err(error),
            _ => tokio::time::sleep(LOOK_EVERY).await,
        }
    }
}

async fn exchange(mut routes: Router, request: Request<Body>) -> Result<Vec<Bytes>> {
    let Ok(response) = routes.call(request).await;
    let (head, body) = response.into_parts();
    let body = body.collect().await.map_err(|cause| Error::internal(cause.to_string()))?;
    match Status::from_header_map(body.trailers().unwrap_or(&head.headers)) {
        Some(status) if status.code() == Code::Ok => {}
        Some(status) => return Err(from_status(status)),
        None => return Err(Error::internal("a reply has no status")),
    }
    let (mut unread, mut replies) = (body.to_bytes(), Vec::new());
    while unread.len() >= Framing::HEADER_BYTES {
        let message = unread.split_to(Framing::default().advance(&unread));
        replies.push(message.slice(Framing::HEADER_BYTES..));
    }
    Ok(replies)
}
