//! A node's one port: accepts connections, and serves HTTP/1 and HTTP/2 on them until it closes.

mod accept;
mod connection;
mod download;
mod listen;
mod pace;
mod upload;

use std::sync::Arc;
use std::time::Duration;

use dblsh_coordinator::Coordinator;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::renewal::Current;
use accept::Acceptor;
pub(crate) use accept::raise_open_files_limit;
pub(crate) use listen::listen;

/// What all connections share.
pub(crate) struct Server {
    pub(crate) routes: axum::Router,
    pub(crate) secrets: Arc<Current>,
    /// How long a client may make the node wait.
    pub(crate) stall_timeout: Duration,
    /// The process's limit on open files.
    pub(crate) open_files: u64,
    /// Counts the requests that are not HTTP at all.
    pub(crate) coordinator: Option<Arc<Coordinator>>,
    /// Tells clients to go elsewhere. Other nodes stay connected, and the port stays open, since the
    /// requests in flight need Raft until they are done.
    pub(crate) leaving: CancellationToken,
    /// Closes the port, and every connection once its requests are done.
    pub(crate) closing: CancellationToken,
}

impl Server {
    /// Ends when the last connection has, after `closing`. Dropping it cuts all of them off.
    pub(crate) async fn serve(self, listener: TcpListener) {
        let (server, mut connections) = (Arc::new(self), JoinSet::new());
        let mut acceptor = Acceptor::new(server.open_files);
        let accepting = async {
            loop {
                let ((stream, _), place) = acceptor.next(|| listener.accept()).await;
                while connections.try_join_next().is_some() {}
                let server = server.clone();
                connections.spawn(async move {
                    if let Err(error) = connection::serve(server, stream).await {
                        tracing::debug!(%error, "a connection failed");
                    }
                    drop(place);
                });
            }
        };
        server.closing.run_until_cancelled(accepting).await;
        drop(listener);
        while connections.join_next().await.is_some() {}
    }
}
