//! Decides, before any handler sees a request, whether its caller may make it.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, Version, header};
use axum::middleware::Next;
use axum::response::Response;
use dblsh_common::{Error, ErrorCode, Key, Result};
use subtle::ConstantTimeEq;

use crate::tls::Caller;
use crate::{Role, Security};

const OPEN_PATHS: [&str; 5] = ["/healthz", "/readyz", "/", "/page.css", "/page.js"];
const READING_CALLS: [&str; 12] = [
    "GetCollection",
    "ListCollections",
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

/// Whether a path is a call that only another node makes.
pub(crate) fn is_between_nodes(path: &str) -> bool {
    need(&Method::POST, path) == Need::Node
}

pub(crate) struct Guard {
    security: Security,
    asks_clients: bool,
    asks_nodes: bool,
    /// The host name that this node advertises.
    own_name: String,
}

impl Guard {
    pub(crate) fn new(security: Security, role: &Role, address: &str) -> Self {
        Self {
            // A worker that has only the cluster key keeps its metrics to itself.
            asks_clients: security.has_client_keys()
                || (security.knows_nodes() && matches!(role, Role::Worker(_))),
            // A `serve` that has only clients' keys takes calls from no other node.
            asks_nodes: security.has_client_keys() || security.knows_nodes(),
            own_name: address.rsplit_once(':').map_or(address, |(host, _)| host).to_owned(),
            security,
        }
    }

    fn check(&self, request: &Request) -> Result<()> {
        let Security { api_key, read_key, cluster_key, .. } = &self.security;
        let shown = bearer(request);
        let is = |key: &Option<Key>| {
            key.as_ref()
                .zip(shown)
                .is_some_and(|(key, shown)| key.reveal().as_bytes().ct_eq(shown.as_bytes()).into())
        };
        let unknown = |message: &str| Err(Error::new(ErrorCode::Unauthenticated, message));
        match need(request.method(), request.uri().path()) {
            Need::Nothing => Ok(()),
            Need::Node if !self.asks_nodes => self.check_origin(request),
            Need::Node
                if is(cluster_key)
                    || (self.security.has_mutual_tls() && has_certificate(request)) =>
            {
                Ok(())
            }
            Need::Node => unknown(
                "calls between nodes need the cluster's key, or its certificate under mutual TLS",
            ),
            _ if !self.asks_clients => self.check_origin(request),
            need => match (is(api_key), is(read_key), need) {
                (true, ..) | (_, true, Need::Reading) => Ok(()),
                (_, true, _) => {
                    Err(Error::new(ErrorCode::PermissionDenied, "this key can only read"))
                }
                _ if shown.is_some() => unknown("the key is not valid here"),
                _ => unknown(
                    "this server needs a key: --api-key, DBLSH_API_KEY, or the header `Authorization: Bearer KEY`",
                ),
            },
        }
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
            && !self.security.insecure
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

fn bearer(request: &Request) -> Option<&str> {
    let (scheme, key) =
        request.headers().get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(key.trim())
}

fn has_certificate(request: &Request) -> bool {
    request.extensions().get::<Caller>().is_some_and(|caller| caller.has_certificate)
}

pub(crate) async fn admit(
    State(guard): State<Arc<Guard>>,
    request: Request,
    next: Next,
) -> Response {
    let Err(error) = guard.check(&request) else { return next.run(request).await };
    tracing::debug!(path = request.uri().path(), %error, "refused");
    let wants_key = error.code() == ErrorCode::Unauthenticated;
    let mut response = dblsh_coordinator::refuse(&request, error);
    if wants_key {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}
