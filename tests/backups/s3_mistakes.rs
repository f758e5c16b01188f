//! What `backup` and `restore` say when S3 cannot be used.

use dblsh_node::{LocalCluster, ReservedPort};

use crate::background::Background;
use crate::s3::proxy::{Fault, Proxy};
use crate::s3::seaweed::{SECRET, Seaweed, workspace_for};
use crate::stories::fill;
use crate::workspace::Workspace;

const BOTH: [&str; 2] = ["backup c s3://bucket/first", "restore copy s3://bucket/first"];

async fn cluster(rows: usize) -> LocalCluster {
    let cluster = LocalCluster::start(1, 1).unwrap();
    fill(&cluster.client().await.unwrap(), (1, 1), rows, 256).await;
    cluster
}

/// Every secret in these tests has "hush" in it.
async fn fails_at_once(workspace: &Workspace, lines: &[&str], words: &str) {
    for line in lines {
        let said = Background::start(workspace, line).ends(1, words).await;
        assert!(!said.contains("waiting") && !said.contains("hush"), "{line}: {said}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_setting_is_named() {
    let (cluster, nobody) = (cluster(1).await, ReservedPort::new().unwrap());
    let endpoint = format!("http://{}", nobody.address());
    let usual = || workspace_for(&cluster.url(), &endpoint, "key");
    for (name, value) in [
        ("AWS_ALLOW_HTTP", "false"),
        ("AWS_ENDPOINT_URL", nobody.address()),
        ("AWS_ENDPOINT_URL", &format!("{endpoint} ")),
        ("AWS_ENDPOINT_URL", &format!("http://key:{SECRET}@{}", nobody.address())),
        ("AWS_REGION", "eu-west-1\n"),
        ("AWS_ACCESS_KEY_ID", "key\n"),
        ("AWS_SECRET_ACCESS_KEY", "hush\n"),
        ("AWS_SESSION_TOKEN", "hush\n"),
        ("AWS_READ_TIMEOUT", "0s"),
        ("SSL_CERT_FILE", "no-such-file"),
    ] {
        let mut workspace = usual();
        workspace.variables.push((name, value.to_owned()));
        fails_at_once(&workspace, &BOTH, name).await;
    }
    let mut workspace = usual();
    let places = ["backup c s3://", "backup c s3://a<b/c", "backup c s3://key:hush/hush@bucket"];
    fails_at_once(&workspace, &places, "name of a bucket").await;
    for (unset, words) in [
        ("AWS_SECRET_ACCESS_KEY", "set both"),
        ("AWS_ACCESS_KEY_ID", "no credentials for S3; set AWS_ACCESS_KEY_ID"),
    ] {
        workspace.variables.retain(|(name, _)| *name != unset);
        fails_at_once(&workspace, &BOTH, words).await;
    }
}

/// SeaweedFS has no regions or sessions, so these are answers in the form that AWS gives them.
#[tokio::test(flavor = "multi_thread")]
async fn a_refusal_is_explained_without_the_secrets_that_it_repeats() {
    let cluster = cluster(1).await;
    let region = "<Code>AuthorizationHeaderMalformed</Code><Region>eu-west-1</Region>";
    for (status, fields, words) in [
        (400, region, "set AWS_REGION=eu-west-1"),
        (301, "<Code>PermanentRedirect</Code>", "not in us-east-1; set AWS_REGION"),
        (400, "<Code>ExpiredToken</Code><Token-0>hush</Token-0>", "renew AWS_SESSION_TOKEN"),
        (403, "<Code>RequestTimeTooSkewed</Code>", "clock"),
        (400, "<Code>Odd</Code><Message>no hush here</Message>", "Odd: no (hidden) here"),
        (405, "<p>a web page", "check AWS_ENDPOINT_URL"),
    ] {
        let proxy = Proxy::failing(Fault::Answer(status, fields)).await;
        let mut workspace = workspace_for(&cluster.url(), &proxy.url(), "key");
        workspace.variables.push(("AWS_SESSION_TOKEN", "hush".to_owned()));
        fails_at_once(&workspace, &BOTH, words).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outage_that_does_not_end_is_given_up_on() {
    let cluster = cluster(1).await;
    for fault in [Fault::Refuse, Fault::Reset, Fault::Silence, Fault::Answer(500, "")] {
        let proxy = Proxy::failing(fault).await;
        let mut workspace = workspace_for(&cluster.url(), &proxy.url(), "key");
        workspace.variables.push(("AWS_READ_TIMEOUT", "500ms".to_owned()));
        workspace.variables.push(("DBLSH_S3_RETRY_FOR", "1".to_owned()));
        for command in BOTH.map(|line| Background::start(&workspace, line)) {
            let said = command.ends(1, "gave up").await;
            assert!(said.contains("waiting for S3") && said.contains("AWS_ENDPOINT_URL"), "{said}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs weed, from conda-forge's seaweedfs, on the PATH"]
async fn what_a_real_server_refuses_is_explained() {
    let (s3, cluster) = (Seaweed::start().await, cluster(8_000).await);
    let with = |endpoint: &str, key| workspace_for(&cluster.url(), endpoint, key);
    fails_at_once(&with(&s3.url(), "stranger"), &BOTH, "check AWS_ACCESS_KEY_ID").await;
    fails_at_once(&with(&s3.url(), "reader"), &BOTH[..1], "s3:PutObject").await;
    fails_at_once(&with(&s3.tls_url(), "lister"), &BOTH, "is not trusted").await;
    let (plain_port, tls_port) =
        (s3.url().replace("http", "https"), s3.tls_url().replace("https", "http"));
    fails_at_once(&with(&plain_port, "lister"), &BOTH, "does not speak TLS").await;
    fails_at_once(&with(&tls_port, "lister"), &BOTH, "check AWS_ENDPOINT_URL").await;

    let mut workspace = with(&s3.url(), "lister");
    let elsewhere = ["backup c s3://other/first", "restore copy s3://other/first"];
    fails_at_once(&workspace, &elsewhere, "there is no bucket other").await;
    workspace.variables.push(("AWS_SECRET_ACCESS_KEY", "hush-wrong".to_owned()));
    fails_at_once(&workspace, &BOTH, "check AWS_SECRET_ACCESS_KEY").await;
}
