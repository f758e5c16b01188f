//! Keys that are limited to some collections, and keys and certificates that change under a running cluster.

use dblsh_client::{Client, CollectionOptions, Credentials, ErrorCode};
use dblsh_node::{LocalCluster, LocalNode};
use prost::Message;
use serde_json::Value;
use tonic::Code;
use tonic::transport::Channel;

use crate::processes::Server;
use crate::security::{all_calls, make_certificates, send};
use crate::stories::{await_converged, eventually, fill, ids};
use crate::workspace::{Workspace, cloud};

/// In one step, as Kubernetes changes a Secret.
fn write(workspace: &Workspace, name: &str, text: impl AsRef<[u8]>) {
    let path = workspace.path(name);
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(workspace.path("next"), text).unwrap();
    std::fs::rename(workspace.path("next"), path).unwrap();
}

async fn client(address: &str, key: &str, tls_ca: Option<std::path::PathBuf>) -> Client {
    let mut credentials = Credentials::default();
    (credentials.api_key, credentials.tls_ca) = (key.parse().ok(), tls_ca);
    Client::connect_with(address, &credentials).await.unwrap().with_patience(Default::default())
}

/// Two names in one message, of which protobuf takes the last.
#[derive(Clone, PartialEq, Message)]
struct Named {
    #[prost(string, repeated, tag = "1")]
    names: Vec<String>,
}

async fn is_denied(channel: &Channel, path: &str, names: &[&str]) -> bool {
    let mut request =
        tonic::Request::new(Named { names: names.iter().map(|&it| it.into()).collect() });
    request.metadata_mut().insert("authorization", "Bearer shop-key".parse().unwrap());
    let mut grpc = tonic::client::Grpc::new(channel.clone());
    grpc.ready().await.unwrap();
    let codec = tonic_prost::ProstCodec::<Named, ()>::default();
    let outcome = grpc.unary(request, path.parse().unwrap(), codec).await;
    outcome.is_err_and(|status| status.code() == Code::PermissionDenied)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_limited_key_opens_its_collections_and_no_other_on_any_route_or_call() {
    let mut workspace = Workspace::new();
    write(&workspace, "keys/api-key", "admin\n");
    write(&workspace, "keys/collection-keys", "shop-key write shop,tenant-*\nviewer read c\n");
    workspace.variables.push(("DBLSH_KEYS_DIR", "keys".to_owned()));
    let server = Server::serve(&workspace, "data").await;
    let (address, url) = (server.address(), format!("http://{}", server.address()));
    fill(&client(address, "admin", None).await, (1, 1), 10, 2).await;

    let (shop, viewer) =
        (client(address, "shop-key", None).await, client(address, "viewer", None).await);
    for name in ["shop", "tenant-7"] {
        let bound =
            shop.bound_to(&shop.create(name, &CollectionOptions::new(2)).await.unwrap()).await;
        bound.unwrap().upsert(name, &ids(0..3), cloud(1, 3, 2)).await.unwrap();
    }
    assert_eq!(
        Vec::from_iter(shop.list().await.unwrap().into_iter().map(|it| it.name)),
        ["shop", "tenant-7"]
    );
    assert_eq!(viewer.describe("c").await.unwrap().rows, 10);
    for refused in [viewer.delete("c", &ids(0..1)).await.err(), shop.describe("shop2").await.err()]
    {
        assert_eq!(refused.unwrap().code(), ErrorCode::PermissionDenied);
    }

    let channel = Channel::from_shared(url.clone()).unwrap().connect_lazy();
    let calls = all_calls()
        .into_iter()
        .filter(|it| it.starts_with("/dblsh.v1.") && !it.ends_with("ListCollections"));
    for path in calls {
        for names in [&["c"][..], &["shop", "c"], &["c@1"]] {
            assert!(is_denied(&channel, &path, names).await, "{path} {names:?}");
        }
    }
    assert!(!is_denied(&channel, "/dblsh.v1.DblshService/Count", &["shop"]).await);

    let http = |method: &str, path: &str| {
        send(method, &format!("{url}{path}"), &[("authorization", "Bearer shop-key")])
    };
    let document: Value = serde_json::from_str(&http("GET", "/openapi.json").1).unwrap();
    for (path, methods) in
        document["paths"].as_object().unwrap().iter().filter(|it| it.0 != "/v1/collections")
    {
        for method in methods.as_object().unwrap().keys() {
            for name in ["c", "%63", "c%401"] {
                assert_eq!(
                    http(&method.to_uppercase(), &path.replace("{name}", name)).0,
                    403,
                    "{method} {path}"
                );
            }
        }
    }
    assert_eq!([http("GET", "/metrics").0, http("GET", "/v1/collections/shop").0], [403, 200]);
    let listed: Value = serde_json::from_str(&http("GET", "/v1/collections").1).unwrap();
    assert_eq!(listed["collections"].as_array().unwrap().len(), 2);

    write(&workspace, "keys/collection-keys", "viewer rede c\n");
    eventually("the mistake is logged", async || server.log().contains("collection-keys: line 1"))
        .await;
    shop.list().await.unwrap();
    write(&workspace, "keys/collection-keys", "viewer read c\n");
    let is_revoked =
        async || shop.list().await.is_err_and(|it| it.code() == ErrorCode::Unauthenticated);
    eventually("the key is revoked", is_revoked).await;
}

fn node(cluster: &mut LocalCluster, index: usize) -> &mut LocalNode {
    if index == 3 { cluster.coordinator(0) } else { cluster.worker(index) }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_cluster_key_and_the_authority_change_on_one_node_after_another() {
    let (workspace, mut cluster) = (Workspace::new(), LocalCluster::start(1, 3).unwrap());
    ["old", "new"].into_iter().for_each(|name| make_certificates(&workspace, name));
    let read = |name: &str| std::fs::read(workspace.path(name)).unwrap();
    let both = [read("old-ca.pem"), read("new-ca.pem")].concat();
    write(&workspace, "both.pem", &both);
    let give = |index: usize, age: &str, authorities: &[u8], api_key: &str| {
        write(&workspace, &format!("{index}/tls.pem"), read(&format!("{age}.pem")));
        write(&workspace, &format!("{index}/tls.key"), read(&format!("{age}.key")));
        write(&workspace, &format!("{index}/ca.pem"), authorities);
        write(&workspace, &format!("{index}/cluster-key"), age);
        write(&workspace, &format!("{index}/api-key.{api_key}"), api_key);
    };
    cluster.stop_all().unwrap();
    for index in 0..4 {
        give(index, "old", &read("old-ca.pem"), "first");
        let security = &mut node(&mut cluster, index).config_mut().security;
        [security.keys_dir, security.tls_cert, security.tls_key, security.tls_ca] =
            ["", "tls.pem", "tls.key", "ca.pem"]
                .map(|it| Some(workspace.path(&format!("{index}/{it}"))));
    }
    cluster.start_all().unwrap();
    let writer =
        client(cluster.coordinator(0).address(), "first", Some(workspace.path("both.pem"))).await;
    fill(&writer, (3, 3), 30, 2).await;

    for (age, authorities, api_key) in
        [("old", both, "second"), ("new", read("new-ca.pem"), "third")]
    {
        for index in 0..4 {
            give(index, age, &authorities, api_key);
            let (address, ca) = (
                node(&mut cluster, index).address().to_owned(),
                workspace.path(&format!("{age}-ca.pem")),
            );
            eventually("the node has the new files", async || {
                writer.upsert("c", &ids(0..30), cloud(2, 30, 2)).await.unwrap();
                // A worker takes the key, and then knows no such call.
                let listed = client(&address, api_key, Some(ca.clone())).await.list().await;
                listed.err().is_none_or(|it| it.message().contains("does not offer this call"))
            })
            .await;
            await_converged(&writer).await;
        }
    }
    cluster.worker(0).stop().unwrap();
    cluster.start_all().unwrap();
    await_converged(&writer).await;
}
