//! Both ends of every connection between nodes, and what a caller shows on it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use dblsh_common::{Error, Key, Result};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tonic::codegen::http::uri::Authority;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint, Server};
use tonic::{Request, Status};

use super::RequestId;
use crate::MAX_COMMAND_BYTES;

/// The limit for one gRPC message between nodes. tonic keeps it in the generated client and
/// server, not in the channel, so give it to each one's `max_decoding_message_size`.
pub const MAX_MESSAGE_BYTES: usize = MAX_COMMAND_BYTES + (8 << 20);

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// A kind of traffic. Each has its own TCP connection, so that none queues behind another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lane {
    /// Small messages that must not be late: heartbeats and votes.
    Control,
    /// What a user is waiting for: searches and small writes.
    Requests,
    /// Large batches and files.
    Bulk,
}

/// A channel to another node, for a generated client.
pub type Link = InterceptedService<Channel, Stamp>;

/// Puts on each call the cluster key, and the id of the request that it serves.
#[derive(Clone, Debug, Default)]
pub struct Stamp {
    authorization: Option<AsciiMetadataValue>,
}

impl Interceptor for Stamp {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(id) = RequestId::current() {
            request.metadata_mut().insert(RequestId::HEADER, id.0);
        }
        if let Some(authorization) = &self.authorization {
            request.metadata_mut().insert("authorization", authorization.clone());
        }
        Ok(request)
    }
}

/// A pool of gRPC channels, one for each address and [`Lane`]. Clones share it.
#[derive(Clone, Default)]
pub struct Channels {
    open: Arc<Mutex<HashMap<(String, Lane), Channel>>>,
    stamp: Stamp,
    tls: Option<Arc<ClientTlsConfig>>,
}

/// Leaves out the TLS settings, which would print their private key.
impl std::fmt::Debug for Channels {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Channels").finish_non_exhaustive()
    }
}

impl Channels {
    /// How long either end waits for a TLS handshake, which the timeout for connecting leaves out.
    pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
    /// How often either end pings a silent connection.
    pub const PING_INTERVAL: Duration = Duration::from_secs(2);
    /// How long it waits for the answer.
    pub const PING_TIMEOUT: Duration = Duration::from_secs(8);
    /// The bytes that may be in flight on one call.
    pub const STREAM_WINDOW: u32 = 8 << 20;
    /// The bytes that may be in flight on one connection.
    pub const CONNECTION_WINDOW: u32 = 64 << 20;
    /// The largest HTTP/2 frame that a server takes.
    pub const FRAME_BYTES: u32 = 256 << 10;

    /// An empty pool.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty pool whose calls show `key`, and whose connections use `tls`, where there is one.
    pub fn secured(key: Option<&Key>, tls: Option<ClientTlsConfig>) -> Self {
        let mut authorization: Option<AsciiMetadataValue> =
            key.and_then(|key| key.header().parse().ok());
        authorization.iter_mut().for_each(|value| value.set_sensitive(true));
        let tls = tls.map(|tls| Arc::new(tls.timeout(Self::HANDSHAKE_TIMEOUT)));
        Self { open: Arc::default(), stamp: Stamp { authorization }, tls }
    }

    /// The channel to a host:port. Call it within a tokio runtime.
    ///
    /// It connects on first use, and after a failure looks the name up and connects again. Calls
    /// have no deadline, but fail within about 10 seconds if the other end falls silent.
    pub fn get(&self, address: &str, lane: Lane) -> Result<Link> {
        Ok(InterceptedService::new(self.channel(address, lane)?, self.stamp.clone()))
    }

    fn channel(&self, address: &str, lane: Lane) -> Result<Channel> {
        let key = (address.to_owned(), lane);
        let mut open = self.open.lock();
        if let Some(channel) = open.get(&key) {
            return Ok(channel.clone());
        }
        check_address(address)?;
        let endpoint = match &self.tls {
            None => Endpoint::from_shared(format!("http://{address}")),
            Some(tls) => Endpoint::from_shared(format!("https://{address}"))
                .and_then(|endpoint| endpoint.tls_config(ClientTlsConfig::clone(tls))),
        };
        let channel = endpoint
            .map_err(|cause| Error::invalid(format!("cannot call {address}: {cause:?}")))?
            .connect_timeout(CONNECT_TIMEOUT)
            .tcp_nodelay(true)
            .http2_keep_alive_interval(Self::PING_INTERVAL)
            .keep_alive_timeout(Self::PING_TIMEOUT)
            .initial_stream_window_size(Self::STREAM_WINDOW)
            .initial_connection_window_size(Self::CONNECTION_WINDOW)
            .connect_lazy();
        open.insert(key, channel.clone());
        Ok(channel)
    }

    /// A server with settings to match. Serve it on [`Self::incoming`].
    pub fn server(&self) -> Server {
        Server::builder()
            .http2_keepalive_interval(Some(Self::PING_INTERVAL))
            .http2_keepalive_timeout(Some(Self::PING_TIMEOUT))
            .initial_stream_window_size(Self::STREAM_WINDOW)
            .initial_connection_window_size(Self::CONNECTION_WINDOW)
            .max_frame_size(Self::FRAME_BYTES)
    }

    /// The connections to `listener`, with TCP_NODELAY, which tonic would not set on them.
    pub fn incoming(&self, listener: TcpListener) -> TcpIncoming {
        TcpIncoming::from(listener).with_nodelay(Some(true))
    }
}

/// Refuses anything but a host:port.
pub fn check_address(address: &str) -> Result<()> {
    let authority = address.parse::<Authority>().map_err(|_| bad_address(address))?;
    if authority.host().is_empty() || authority.port_u16().is_none() || address.contains('@') {
        return Err(bad_address(address));
    }
    Ok(())
}

fn bad_address(address: &str) -> Error {
    Error::invalid(format!("{address:?} is not an address of the form host:port"))
}
