//! Keys on every route and call, TLS, and servers that refuse to be left open.

use std::io::Read;
use std::net::TcpListener;
use std::path::Path;

use dblsh_client::{Client, Credentials};
use dblsh_node::{LocalCluster, ReservedPort};
use prost::Message;
use prost_types::FileDescriptorSet;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use serde_json::Value;
use tonic::Code;
use tonic::codegen::{Service, http};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity};

use crate::frames::connect;
use crate::http::agent;
use crate::processes::Server;
use crate::stories::{HUNG, await_converged, fill};
use crate::workspace::{Workspace, files_under};

const WRITE: &str = "write-secret";
const READ: &str = "read-secret";
const CLUSTER: &str = "cluster-secret";

/// The path of every gRPC method that any node serves.
pub(crate) fn all_calls() -> Vec<String> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let folders = [root.join("proto"), root.join("consensus/proto")];
    let sources = folders.iter().flat_map(|folder| files_under(folder, ".proto"));
    let mut files = protox::compile(sources, &folders).unwrap().file;
    for set in [
        tonic_health::pb::FILE_DESCRIPTOR_SET,
        tonic_reflection::pb::v1::FILE_DESCRIPTOR_SET,
        tonic_reflection::pb::v1alpha::FILE_DESCRIPTOR_SET,
    ] {
        files.extend(FileDescriptorSet::decode(set).unwrap().file);
    }
    let mut paths = Vec::new();
    for (file, service) in
        files.iter().flat_map(|file| file.service.iter().map(move |it| (file, it)))
    {
        paths.extend(
            service
                .method
                .iter()
                .map(|it| format!("/{}.{}/{}", file.package(), service.name(), it.name())),
        );
    }
    paths
}

/// Makes a call without a message, and returns its code if it was turned away for its key.
async fn grpc_refusal(
    channel: &Channel,
    method: &str,
    path: &str,
    key: Option<&str>,
) -> Option<Code> {
    let mut request = http::Request::builder()
        .method(method)
        .uri(path)
        .header("content-type", "application/grpc");
    if let Some(key) = key {
        request = request.header("authorization", format!("Bearer {key}"));
    }
    let mut channel = channel.clone();
    std::future::poll_fn(|context| channel.poll_ready(context)).await.unwrap();
    let reply = channel.call(request.body(tonic::body::Body::empty()).unwrap()).await.unwrap();
    let code = tonic::Status::from_header_map(reply.headers()).map(|status| status.code());
    code.filter(|code| [Code::Unauthenticated, Code::PermissionDenied].contains(code))
}

pub(crate) fn send(method: &str, url: &str, headers: &[(&str, &str)]) -> (u16, String) {
    let request = ureq::http::Request::builder().method(method).uri(url);
    let request =
        headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
    let mut reply = agent().run(request.body(()).unwrap()).unwrap();
    (reply.status().as_u16(), reply.body_mut().read_to_string().unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn every_route_and_call_gives_each_key_its_due() {
    let mut workspace = Workspace::new();
    let variables = [
        ("DBLSH_API_KEY", WRITE),
        ("DBLSH_READ_KEY", READ),
        ("DBLSH_CLUSTER_KEY", CLUSTER),
        ("DBLSH_LOG", "debug"),
    ];
    workspace.variables.extend(variables.map(|(name, value)| (name, value.to_owned())));
    let server = Server::serve(&workspace, "data").await;
    let url = format!("http://{}", server.address());
    let keys = [None, Some("wrong"), Some("write-secre"), Some(CLUSTER), Some(READ), Some(WRITE)];

    let (_, document) = send(
        "GET",
        &format!("{url}/openapi.json"),
        &[("authorization", &format!("Bearer {READ}"))],
    );
    let document: Value = serde_json::from_str(&document).unwrap();
    let mut routes: Vec<(String, String)> = Vec::new();
    for (path, methods) in document["paths"].as_object().unwrap() {
        routes.extend(
            methods
                .as_object()
                .unwrap()
                .keys()
                .map(|it| (it.to_uppercase(), path.replace("{name}", "search"))),
        );
    }
    assert!(routes.len() >= 13);
    let open = ["/", "/page.css", "/page.js", "/healthz", "/readyz"];
    routes.extend(
        open.iter()
            .chain(&["/metrics", "/openapi.json", "/unknown"])
            .map(|path| ("GET".into(), path.to_string())),
    );
    for (method, path) in &routes {
        let reads = method == "GET"
            || ["get", "scan", "count", "facet", "search"]
                .iter()
                .any(|verb| *path == format!("/v1/collections/search/{verb}"));
        let expected = match (open.contains(&path.as_str()), reads) {
            (true, _) => [None; 6],
            (_, true) => [Some(401), Some(401), Some(401), Some(401), None, None],
            (_, false) => [Some(401), Some(401), Some(401), Some(401), Some(403), None],
        };
        let refusal = |key: Option<&str>| {
            let header = key.map(|key| format!("Bearer {key}"));
            let headers = Vec::from_iter(header.as_deref().map(|header| ("authorization", header)));
            Some(send(method, &format!("{url}{path}"), &headers).0)
                .filter(|status| [401, 403].contains(status))
        };
        assert_eq!(keys.map(refusal), expected, "{method} {path}");
    }

    let (channel, calls) =
        (Channel::from_shared(url).unwrap().connect().await.unwrap(), all_calls());
    assert!(calls.len() >= 36, "{calls:?}");
    let (no, denied) = (Some(Code::Unauthenticated), Some(Code::PermissionDenied));
    let reading = [
        "GetCollection",
        "ListCollections",
        "ListAliases",
        "Get",
        "Scan",
        "ListIds",
        "Outline",
        "ListFields",
        "Facet",
        "Count",
        "Search",
        "SearchStream",
        "GetCluster",
        "ServerReflectionInfo",
    ];
    for path in &calls {
        let expected = match path.rsplit_once('/').unwrap() {
            ("/grpc.health.v1.Health", _) => [None; 6],
            (service, _) if service.contains(".cluster.") || service.contains(".raft.") => {
                [no, no, no, None, no, no]
            }
            (_, call) if reading.contains(&call) => [no, no, no, no, None, None],
            _ => [no, no, no, no, denied, None],
        };
        for method in ["POST", "GET"] {
            for (key, expected) in keys.into_iter().zip(expected) {
                assert_eq!(
                    grpc_refusal(&channel, method, path, key).await,
                    expected,
                    "{method} {path} with {key:?}"
                );
            }
        }
    }

    let to = format!("--url {}", server.address());
    workspace.run(&format!("create c --dim 2 {to}"));
    workspace.refused(&format!("drop c {to} --api-key {READ}"), 1, &["can only read"]);
    workspace.refused(&format!("list {to} --api-key wrong"), 1, &["not valid"]);
    let shown = std::fs::read_to_string(workspace.path("data.log")).unwrap()
        + &workspace.run("serve --help")
        + &workspace.run("list --help");
    assert!(shown.contains("refused") && !shown.contains("-secre"));
}

/// Writes `NAME-ca.pem`, and `NAME.pem` and `NAME.key` for 127.0.0.1.
pub(crate) fn make_certificates(workspace: &Workspace, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, name);
    let (authority, key) = (
        CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap(),
        KeyPair::generate().unwrap(),
    );
    let certificate = CertificateParams::new(["127.0.0.1".to_owned()])
        .unwrap()
        .signed_by(&key, &authority)
        .unwrap();
    for (ending, text) in
        [("-ca.pem", authority.pem()), (".pem", certificate.pem()), (".key", key.serialize_pem())]
    {
        std::fs::write(workspace.path(&format!("{name}{ending}")), text).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_know_each_other_by_certificate_under_mutual_tls() {
    let (workspace, mut cluster) = (Workspace::new(), LocalCluster::start(1, 3).unwrap());
    ["own", "foreign"].into_iter().for_each(|name| make_certificates(&workspace, name));
    cluster.stop_all().unwrap();
    for index in 0..4 {
        let node = if index == 3 { cluster.coordinator(0) } else { cluster.worker(index) };
        let security = &mut node.config_mut().security;
        security.api_key = Some(WRITE.parse().unwrap());
        [security.tls_cert, security.tls_key, security.tls_ca] =
            ["own.pem", "own.key", "own-ca.pem"].map(|it| Some(workspace.path(it)));
    }
    cluster.start_all().unwrap();
    let (address, mut credentials) =
        (cluster.coordinator(0).address().to_owned(), Credentials::default());
    (credentials.api_key, credentials.tls_ca) =
        (Some(WRITE.parse().unwrap()), Some(workspace.path("own-ca.pem")));
    let client = Client::connect_with(&address, &credentials).await.unwrap();
    fill(&client, (1, 3), 100, 2).await;
    await_converged(&client).await;
    workspace.refused(
        &format!("list --url {address} --tls-ca foreign-ca.pem --retry-for 0"),
        1,
        &["certificate"],
    );
    workspace.refused(&format!("list --url {address} --retry-for 0"), 1, &["cannot reach"]);

    let (read, path) = (
        |name: &str| std::fs::read(workspace.path(name)).unwrap(),
        "/dblsh.raft.v1.RaftService/Append",
    );
    let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read("own-ca.pem")));
    let worker = format!("https://{}", cluster.worker(0).address());
    let connect =
        |tls| Channel::from_shared(worker.clone()).unwrap().tls_config(tls).unwrap().connect_lazy();
    let showing = |name: &str| {
        tls.clone().identity(Identity::from_pem(
            read(&format!("{name}.pem")),
            read(&format!("{name}.key")),
        ))
    };
    assert_eq!(
        grpc_refusal(&connect(tls.clone()), "POST", path, Some(WRITE)).await,
        Some(Code::Unauthenticated)
    );
    assert_eq!(grpc_refusal(&connect(showing("own")), "POST", path, None).await, None);
    let mut stranger =
        tonic_health::pb::health_client::HealthClient::new(connect(showing("foreign")));
    assert!(stranger.check(tonic_health::pb::HealthCheckRequest::default()).await.is_err());
}

#[tokio::test]
async fn a_handshake_that_is_never_answered_is_given_up_at_either_end() {
    let workspace = Workspace::new();
    make_certificates(&workspace, "own");
    let [for_node, for_client] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let tls = "--tls-cert own.pem --tls-key own.key --tls-ca own-ca.pem";
    let role = format!("worker --join {} {tls}", for_node.local_addr().unwrap());
    let mut worker = Server::new(&workspace, &role, "worker", ReservedPort::new().unwrap());
    worker.start();
    let (from_node, _) = for_node.accept().unwrap();
    from_node.set_read_timeout(Some(HUNG)).unwrap();
    let to_node = connect(worker.address());

    let mut credentials = Credentials::default();
    credentials.tls_ca = Some(workspace.path("own-ca.pem"));
    let url = format!("https://{}", for_client.local_addr().unwrap());
    let client = Client::connect_with(&url, &credentials).await.unwrap();
    let listed = tokio::time::timeout(HUNG, client.with_patience(Default::default()).list()).await;
    let error = listed.unwrap().unwrap_err();
    assert!(error.message().contains("handshake"), "{error}");
    for mut connection in [from_node, to_node] {
        connection.read_to_end(&mut Vec::new()).unwrap();
    }
}

#[tokio::test]
async fn a_server_refuses_settings_that_leave_it_open() {
    let workspace = Workspace::new();
    make_certificates(&workspace, "own");
    make_certificates(&workspace, "other");
    // Each of these is refused before any port is opened.
    for (line, code, words) in [
        ("serve --listen 0.0.0.0:0", 2, "add --api-key, or else --insecure"),
        ("worker --listen [::]:0 --advertise w:1 --join 127.0.0.1:1", 2, "add --cluster-key"),
        (
            "coordinator --listen 0.0.0.0:0 --advertise c:1 --peers c:1 --cluster-key k",
            2,
            "add --api-key",
        ),
        ("coordinator --peers 127.0.0.1:7700 --api-key k", 2, "between nodes would be open"),
        ("serve --api-key k --cluster-key k", 2, "have to differ"),
        ("serve --api-key=", 2, "--api-key: a key is"),
        ("serve --keys-dir .", 2, "holds no key"),
        ("serve --tls-cert own.pem", 2, "go together"),
        ("serve --tls-cert own.key --tls-key own.key", 1, "own.key: it holds no certificate"),
        ("serve --tls-cert own.pem --tls-key other.key", 1, "cannot be used with own.pem"),
    ] {
        workspace.refused(&format!("{line} --data data"), code, &[words]);
    }

    let mut server = Server::new(
        &workspace,
        "serve --api-key k --cluster-key right",
        "data",
        ReservedPort::new().unwrap(),
    );
    server.start();
    server.await_ready().await;
    let role = format!("worker --join {} --cluster-key wrong", server.address());
    let mut worker = Server::new(&workspace, &role, "worker", ReservedPort::new().unwrap());
    worker.start();
    let (code, log) = worker.await_exit().await;
    assert!(code == Some(1) && log.contains("need the cluster's key"), "{log}");
}

#[test]
fn a_page_of_another_origin_cannot_drive_a_server_without_keys() {
    let cluster = LocalCluster::start(1, 1).unwrap();
    let own = cluster.url();
    let rebound = own.replace("http://127.0.0.1", "rebound.example");
    for path in [
        "/v1/collections/c/delete",
        "/dblsh.v1.DblshService/DropCollection",
        "/dblsh.cluster.v1.CatalogService/Join",
    ] {
        let status = |headers: &[(&str, &str)]| send("POST", &format!("{own}{path}"), headers).0;
        for origin in ["https://elsewhere.example", "null", "http://127.0.0.1:1"] {
            assert_eq!(status(&[("origin", origin)]), 403, "{origin}");
        }
        assert_eq!(status(&[("sec-fetch-site", "cross-site")]), 403);
        assert_eq!(status(&[("host", &rebound), ("origin", &format!("http://{rebound}"))]), 403);
        assert_ne!(status(&[("origin", &own), ("sec-fetch-site", "same-origin")]), 403);
    }
}
