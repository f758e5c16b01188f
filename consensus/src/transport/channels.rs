//! Both ends of every connection between nodes, and what a caller shows on it.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use dblsh_common::{Error, Key, Result};
use dblsh_proto::cluster::v1::Location;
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
use super::locations::Locations;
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

/// Puts on each call the cluster keys, and the id of the request that it serves.
#[derive(Clone, Debug, Default)]
pub struct Stamp {
    authorizations: Arc<[AsciiMetadataValue]>,
}

impl Interceptor for Stamp {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(id) = RequestId::current() {
            request.metadata_mut().insert(RequestId::HEADER, id.0);
        }
        for authorization in self.authorizations.iter() {
            request.metadata_mut().append("authorization", authorization.clone());
        }
        Ok(request)
    }
}

/// A pool of gRPC channels, one for each address and [`Lane`]. Clones share it.
#[derive(Clone, Default)]
pub struct Channels {
    pool: Arc<Mutex<Pool>>,
}

#[derive(Default)]
struct Pool {
    /// Each with the IP address that it goes to, unless it looks the name up.
    open: HashMap<(String, Lane), (Option<IpAddr>, Channel)>,
    stamp: Stamp,
    tls: Option<ClientTlsConfig>,
    locations: Locations,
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
    #[deprecated(note = "use `new`, `show_keys` and `use_tls`")]
    pub fn secured(key: Option<&Key>, tls: Option<ClientTlsConfig>) -> Self {
        let channels = Self::new();
        channels.show_keys(key);
        tls.into_iter().for_each(|tls| channels.use_tls(tls));
        channels
    }

    /// From now on, each call shows all these keys. Earlier releases look only at the first.
    pub fn show_keys<'a>(&self, keys: impl IntoIterator<Item = &'a Key>) {
        let header = |key: &Key| {
            let mut value: AsciiMetadataValue = key.header().parse().ok()?;
            value.set_sensitive(true);
            Some(value)
        };
        self.pool.lock().stamp.authorizations = keys.into_iter().filter_map(header).collect();
    }

    /// From now on, calls go over new connections with these settings. Those in flight go on.
    pub fn use_tls(&self, tls: ClientTlsConfig) {
        let mut pool = self.pool.lock();
        pool.tls = Some(tls.timeout(Self::HANDSHAKE_TIMEOUT));
        pool.open.clear();
    }

    /// Adds to [`Self::locations`] that this node, which advertises `address`, has started at `ip`.
    pub fn announce(&self, address: &str, ip: IpAddr) {
        self.pool.lock().locations.announce(address, ip, Instant::now());
    }

    /// Where the nodes are that have started lately, for another node to [`learn`](Self::learn).
    pub fn locations(&self) -> Vec<Location> {
        self.pool.lock().locations.tell(Instant::now())
    }

    /// For as long as these hold, calls go where they say, whatever the names resolve to.
    pub fn learn(&self, locations: Vec<Location>) {
        self.pool.lock().locations.learn(locations, Instant::now());
    }

    /// The channel to a host:port. Call it within a tokio runtime, and anew for each call.
    ///
    /// It connects on first use, and after a failure looks the name up and connects again. Calls
    /// have no deadline, but fail within about 10 seconds if the other end falls silent.
    pub fn get(&self, address: &str, lane: Lane) -> Result<Link> {
        let (key, mut pool) = ((address.to_owned(), lane), self.pool.lock());
        let ip = pool.locations.ip_of(address, Instant::now());
        let channel = match pool.open.get(&key) {
            Some((goes_to, channel)) if *goes_to == ip => channel.clone(),
            _ => {
                let channel = connect(address, ip, pool.tls.clone())?;
                pool.open.insert(key, (ip, channel.clone()));
                channel
            }
        };
        Ok(InterceptedService::new(channel, pool.stamp.clone()))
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

/// The certificate has to name the address's host, also where the connection goes to `ip`.
fn connect(address: &str, ip: Option<IpAddr>, tls: Option<ClientTlsConfig>) -> Result<Channel> {
    let (authority, port) = split(address)?;
    let target = ip.map_or(address.to_owned(), |ip| SocketAddr::new(ip, port).to_string());
    let endpoint = match tls {
        None => Endpoint::from_shared(format!("http://{target}")),
        Some(tls) => Endpoint::from_shared(format!("https://{target}")).and_then(|endpoint| {
            endpoint.tls_config(tls.domain_name(authority.host().trim_matches(['[', ']'])))
        }),
    };
    Ok(endpoint
        .map_err(|cause| Error::invalid(format!("cannot call {address}: {cause:?}")))?
        .connect_timeout(CONNECT_TIMEOUT)
        .tcp_nodelay(true)
        .http2_keep_alive_interval(Channels::PING_INTERVAL)
        .keep_alive_timeout(Channels::PING_TIMEOUT)
        .initial_stream_window_size(Channels::STREAM_WINDOW)
        .initial_connection_window_size(Channels::CONNECTION_WINDOW)
        .connect_lazy())
}

/// Refuses anything but a host:port.
pub fn check_address(address: &str) -> Result<()> {
    split(address).map(drop)
}

fn split(address: &str) -> Result<(Authority, u16)> {
    let authority = address.parse::<Authority>().map_err(|_| bad_address(address))?;
    match authority.port_u16() {
        Some(port) if !authority.host().is_empty() && !address.contains('@') => {
            Ok((authority, port))
        }
        _ => Err(bad_address(address)),
    }
}

fn bad_address(address: &str) -> Error {
    Error::invalid(format!("{address:?} is not an address of the form host:port"))
}
