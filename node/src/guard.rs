//! Decides, before any handler sees a request, whether its caller may make it.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, Version, header};
use axum::middleware::Next;
use axum::response::Response;
use dblsh_common::{Error, ErrorCode, Key, Result};
use dblsh_coordinator::Grant;
use subtle::ConstantTimeEq;

use crate::Role;
use crate::keys::Rights;
use crate::renewal::{Current, Renewal};
use crate::security::Doors;
use crate::tls::Caller;

const OPEN_PATHS: [&str; 5] = ["/healthz", "/readyz", "/", "/page.css", "/page.js"];
const READING_CALLS: [&str; 13] = [
    "GetCollection",
    "ListCollections",
    "ListAliases",
    "Get",
    "Scan",
    "ListIds",
    "Outline",
    "Count",
    "ListFields",
    "Facet",
    "Search",
    "SearchStream",
    "GetCluster",
];
const READING_POSTS: [&str; 5] = ["get", "scan", "count", "facet", "search"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Need {
    Nothing,
    Reading,
    Writing,
    Node,
}

/// Whatever is not known to need less needs the write key. gRPC paths go by name alone, because
/// their handlers take any method.
fn need(method: &Method, path: &str) -> Need {
    let reading_if = |is_reading: bool| if is_reading { Need::Reading } else { Need::Writing };
    if OPEN_PATHS.contains(&path) {
        return Need::Nothing;
    }
    match path.split('/').skip(1).collect::<Vec<_>>()[..] {
        ["grpc.health.v1.Health", _] => Need::Nothing,
        ["dblsh.v1.DblshService", call] => reading_if(READING_CALLS.contains(&call)),
        [service, ..] if service.starts_with("dblsh.") => Need::Node,
        [service, _] if service.starts_with("grpc.reflection.") => Need::Reading,
        ["v1", "collections", _, verb] if method == Method::POST => {
            reading_if(READING_POSTS.contains(&verb))
        }
        _ => reading_if([Method::GET, Method::HEAD].contains(method)),
    }
}

/// Whether the coordinator holds a route to a [`Grant`]. Whatever concerns the cluster as a whole is closed.
fn heeds_grants(path: &str) -> bool {
    match path.split('/').skip(1).collect::<Vec<_>>()[..] {
        ["dblsh.v1.DblshService", call] => {
            !["GetCluster", "Drain", "Recover", "SetAlias", "ListAliases"].contains(&call)
        }
        ["v1", "collections", ..] | ["openapi.json"] => true,
        [service, _] => service.starts_with("grpc.reflection."),
        _ => false,
    }
}

/// Whether a path is a call that only another node makes.
pub(crate) fn is_between_nodes(path: &str) -> bool {
    need(&Method::POST, path) == Need::Node
}

pub(crate) struct Guard {
    doors: Doors,
    current: Arc<Current>,
    asks_clients: bool,
    asks_nodes: bool,
    /// The host name that this node advertises.
    own_name: String,
}

impl Guard {
    pub(crate) fn new(renewal: &Renewal, role: &Role, address: &str) -> Self {
        let doors = renewal.doors;
        Self {
            // A worker that has only the cluster key keeps its metrics to itself.
            asks_clients: doors.has_client_keys
                || (doors.knows_nodes() && matches!(role, Role::Worker(_))),
            // A `serve` that has only clients' keys takes calls from no other node.
            asks_nodes: doors.has_client_keys || doors.knows_nodes(),
            own_name: address.rsplit_once(':').map_or(address, |(host, _)| host).to_owned(),
            current: renewal.current.clone(),
            doors,
        }
    }

    /// Returns the collections that the caller is limited to, if it is.
    fn check(&self, request: &Request) -> Result<Option<Grant>> {
        match need(request.method(), request.uri().path()) {
            Need::Nothing => {}
            Need::Node if self.asks_nodes => self.check_node(request)?,
            Need::Node => self.check_origin(request)?,
            need if self.asks_clients => return self.check_client(request, need),
            _ => self.check_origin(request)?,
        }
        Ok(None)
    }

    fn check_node(&self, request: &Request) -> Result<()> {
        let keys = self.current.keys.read();
        if bearers(request).any(|shown| keys.cluster.iter().any(|key| is(key, shown)))
            || (self.doors.has_mutual_tls && has_certificate(request))
        {
            return Ok(());
        }
        let message =
            "calls between nodes need the cluster's key, or its certificate under mutual TLS";
        Err(Error::new(ErrorCode::Unauthenticated, message))
    }

    fn check_client(&self, request: &Request, need: Need) -> Result<Option<Grant>> {
        let unknown = |message| Error::new(ErrorCode::Unauthenticated, message);
        let shown = bearers(request).next().ok_or_else(|| {
            unknown("this server needs a key: --api-key, DBLSH_API_KEY, or the header `Authorization: Bearer KEY`")
        })?;
        let keys = self.current.keys.read();
        let found = keys.clients.iter().find(|(key, _)| is(key, shown));
        let (_, Rights { may_write, grant }) =
            found.ok_or_else(|| unknown("the key is not valid here"))?;
        let objection = if need == Need::Writing && !may_write {
            "this key can only read"
        } else if grant.is_some() && !heeds_grants(request.uri().path()) {
            "this key is limited to some collections, and this concerns the whole cluster"
        } else {
            return Ok(grant.clone());
        };
        Err(Error::new(ErrorCode::PermissionDenied, objection))
    }

    /// Without keys, keeps a web page from using its visitor's browser to reach this server: be it
    /// from its own origin, or by making its own name point here.
    fn check_origin(&self, request: &Request) -> Result<()> {
        let text =
            |name: &str| request.headers().get(name).map(|value| value.to_str().unwrap_or("?"));
        let refuse = |message: &str| Err(Error::new(ErrorCode::PermissionDenied, message));
        let host = text("host").or(request.uri().authority().map(Authority::as_str));
        let is_foreign = |origin: &str| {
            origin.split_once("://").map(|(_, origin)| origin) != host || host.is_none()
        };
        if text("origin").is_some_and(is_foreign)
            || matches!(text("sec-fetch-site"), Some("cross-site" | "same-site"))
        {
            return refuse("a server without keys takes no requests from other sites' pages");
        }
        // Browsers speak HTTP/2 only under TLS, where a certificate vouches for the name.
        if request.version() < Version::HTTP_2
            && !self.doors.insecure
            && host.is_some_and(|host| !self.is_own(host))
        {
            return refuse(
                "a server without keys answers only to localhost, an IP address or its advertised name",
            );
        }
        Ok(())
    }

    fn is_own(&self, authority: &str) -> bool {
        authority.parse::<Authority>().is_ok_and(|authority| {
            let host = authority.host();
            [&self.own_name[..], "localhost"].iter().any(|name| host.eq_ignore_ascii_case(name))
                || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        })
    }
}

/// A node shows several keys while the cluster key changes.
fn bearers(request: &Request) -> impl Iterator<Item = &str> {
    request.headers().get_all(header::AUTHORIZATION).iter().filter_map(|value| {
        let (scheme, key) = value.to_str().ok()?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then_some(key.trim())
    })
}

fn is(key: &Key, shown: &str) -> bool {
    key.reveal().as_bytes().ct_eq(shown.as_bytes()).into()
}

fn has_certificate(request: &Request) -> bool {
    request.extensions().get::<Caller>().is_some_and(|caller| caller.has_certificate)
}

pub(crate) async fn admit(
    State(guard): State<Arc<Guard>>,
    mut request: Request,
    next: Next,
) -> Response {
    let error = match guard.check(&request) {
        Ok(grant) => {
            grant.into_iter().for_each(|grant| drop(request.extensions_mut().insert(grant)));
            return next.run(request).await;
        }
        Err(error) => error,
    };
    tracing::debug!(path = request.uri().path(), %error, "refused");
    let wants_key = error.code() == ErrorCode::Unauthenticated;
    let mut response = dblsh_coordinator::refuse(&request, error);
    if wants_key {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}
