//! Reaching the coordinators, and trying again.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use dblsh_common::{Error, Key, Result, limits};
use dblsh_proto::v1::dblsh_service_client::DblshServiceClient;
use dblsh_proto::{from_status, is_from_dblsh};
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Uri};
use tonic::{Request, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

const DEFAULT_PORT: u16 = 7700;
const DEFAULT_PATIENCE: Duration = Duration::from_secs(30);
/// Until some coordinator has answered, the address may simply be wrong.
const FIRST_CONTACT_PATIENCE: Duration = Duration::from_secs(3);
const FIRST_DELAY: Duration = Duration::from_millis(20);
const LONGEST_DELAY: Duration = Duration::from_millis(500);
/// For TLS, which neither the timeout for connecting nor the pings cover.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) type Stub = DblshServiceClient<InterceptedService<Channel, Authorization>>;

/// What a client needs for a cluster that has keys or TLS.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Credentials {
    /// The write key or the read key.
    pub api_key: Option<Key>,
    /// A PEM file with the authority that signed the servers' certificates. Default: those that the
    /// system trusts. With it, an address without a scheme means `https`.
    pub tls_ca: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub(crate) struct Authorization(Option<AsciiMetadataValue>);

impl Interceptor for Authorization {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        Ok(request)
    }
}

/// A connection to a cluster. Clones share it.
#[derive(Clone, Debug)]
pub struct Client {
    shared: Arc<Shared>,
    patience: Duration,
    /// The name or alias by which it is bound to a collection, that collection's own name, and its id.
    pub(crate) bound: Option<(String, String, u64)>,
}

#[derive(Debug)]
struct Shared {
    coordinators: Vec<(String, Stub)>,
    /// Counts up with each failure; the coordinator in use is at its remainder.
    turn: AtomicUsize,
    has_been_answered: AtomicBool,
}

impl Client {
    /// A client for the coordinators at `urls`: `http://host:port` or `host:port`, separated by
    /// commas. Connections are made when they are first needed, on the current tokio runtime.
    pub async fn connect(urls: &str) -> Result<Self> {
        Self::connect_with(urls, &Credentials::default()).await
    }

    /// [`Self::connect`] with a key, or with an authority for `https` URLs.
    pub async fn connect_with(urls: &str, credentials: &Credentials) -> Result<Self> {
        let urls = urls.split(',').map(str::trim).filter(|url| !url.is_empty());
        let coordinators = urls
            .map(|url| Ok((url.to_owned(), stub(url, credentials)?)))
            .collect::<Result<Vec<_>>>()?;
        if coordinators.is_empty() {
            return Err(Error::invalid("no URL of a coordinator was given"));
        }
        // Starting anywhere spreads many clients over the coordinators.
        let turn = AtomicUsize::new(rand::random_range(0..coordinators.len()));
        let shared =
            Arc::new(Shared { coordinators, turn, has_been_answered: AtomicBool::new(false) });
        Ok(Self { shared, patience: DEFAULT_PATIENCE, bound: None })
    }

    /// The same connection, retrying each call for this long after its first failure. Default: 30 s.
    #[must_use]
    pub fn with_patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// How requests name a collection.
    pub(crate) fn named(&self, name: &str) -> String {
        match &self.bound {
            Some((given, own, id)) if given == name || own == name => format!("{given}@{id}"),
            _ => name.to_owned(),
        }
    }

    /// Runs `call` until it succeeds, fails for good, or patience ends.
    pub(crate) async fn retry<T, F>(&self, call: impl Fn(Stub) -> F) -> Result<T>
    where
        F: Future<Output = Result<T, Status>>,
    {
        let Shared { coordinators, turn, has_been_answered } = &*self.shared;
        let (mut first_failure, mut delay, mut attempts) = (None, FIRST_DELAY, 0);
        let mut current = turn.load(Relaxed);
        loop {
            let (url, stub) = &coordinators[current % coordinators.len()];
            let outcome = call(stub.clone()).await;
            let answered = outcome.as_ref().map_or_else(is_from_dblsh, |_| true);
            has_been_answered.fetch_or(answered, Relaxed);
            let error = match outcome.map_err(from_status) {
                Err(error) if error.is_transient() => error,
                outcome => return outcome,
            };
            (current, attempts) = (current + 1, attempts + 1);
            turn.fetch_max(current, Relaxed);
            if attempts % coordinators.len() != 0 {
                continue;
            }
            let patience = if has_been_answered.load(Relaxed) {
                self.patience
            } else {
                self.patience.min(FIRST_CONTACT_PATIENCE)
            };
            if first_failure.get_or_insert_with(Instant::now).elapsed() >= patience {
                return Err(if answered {
                    error
                } else {
                    error.context(format!("cannot reach dblsh at {url}"))
                });
            }
            tokio::time::sleep(delay.mul_f64(rand::random_range(0.5..1.0))).await;
            delay = LONGEST_DELAY.min(2 * delay);
        }
    }
}

fn channel(url: &str, credentials: &Credentials) -> Result<Channel> {
    let bad = || {
        Error::invalid(format!(
            "{url:?} is not a URL of the form http://host:port or https://host:port"
        ))
    };
    let uri: Uri = url.parse().map_err(|_| bad())?;
    let authority =
        uri.authority().filter(|authority| !authority.host().is_empty()).ok_or_else(bad)?;
    // Without a valid port, anything beside the host is a mistake: a port out of range, or a user.
    let port = authority
        .port_u16()
        .or((authority.as_str() == authority.host()).then_some(DEFAULT_PORT))
        .ok_or_else(bad)?;
    let scheme =
        uri.scheme_str().unwrap_or(if credentials.tls_ca.is_some() { "https" } else { "http" });
    if !matches!(scheme, "http" | "https") || !matches!(uri.path(), "" | "/") {
        return Err(bad());
    }
    let mut endpoint = Endpoint::from_shared(format!("{scheme}://{}:{port}", authority.host()))
        .map_err(|_| bad())?;
    if scheme == "https" {
        let unusable = |cause| Error::invalid(format!("cannot set up TLS for {url}: {cause:?}"));
        let tls = tls(credentials)?.timeout(HANDSHAKE_TIMEOUT);
        endpoint = endpoint.tls_config(tls).map_err(unusable)?;
    }
    Ok(endpoint
        .connect_timeout(Duration::from_secs(2))
        .tcp_nodelay(true)
        .http2_keep_alive_interval(Duration::from_secs(1))
        .keep_alive_timeout(Duration::from_secs(6))
        .initial_stream_window_size(4 << 20)
        .initial_connection_window_size(16 << 20)
        .connect_lazy())
}

/// Whether the coordinator or worker at `url` is ready, as its `/readyz` says. That takes no key.
pub async fn is_ready(url: &str, credentials: &Credentials) -> Result<bool> {
    let mut health = HealthClient::new(channel(url, credentials)?);
    let reply = health.check(HealthCheckRequest::default()).await;
    let reply =
        reply.map_err(|it| from_status(it).context(format!("cannot reach dblsh at {url}")))?;
    Ok(reply.get_ref().status() == ServingStatus::Serving)
}

fn stub(url: &str, credentials: &Credentials) -> Result<Stub> {
    let channel = channel(url, credentials)?;
    let mut key: Option<AsciiMetadataValue> =
        credentials.api_key.as_ref().and_then(|key| key.header().parse().ok());
    key.iter_mut().for_each(|value| value.set_sensitive(true));
    let stub = DblshServiceClient::with_interceptor(channel, Authorization(key));
    Ok(stub.max_decoding_message_size(2 * limits::MAX_REQUEST_BYTES))
}

fn tls(credentials: &Credentials) -> Result<ClientTlsConfig> {
    let Some(path) = &credentials.tls_ca else {
        return Ok(ClientTlsConfig::new().with_native_roots());
    };
    let pem = std::fs::read(path).map_err(|cause| Error::io(path, cause))?;
    if !String::from_utf8_lossy(&pem).contains("-----BEGIN CERTIFICATE-----") {
        return Err(Error::invalid("it holds no certificate in PEM form").context(path.display()));
    }
    Ok(ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)))
}
