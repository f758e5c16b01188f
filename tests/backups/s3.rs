//! Backups on a real S3 server: with few rights, over bad links, and against each other.

use std::time::Duration;

use dblsh_node::LocalCluster;

use super::{keep_two, round_trip};
use crate::background::Background;
use crate::s3::proxy::{Fault, Proxy, Trigger};
use crate::s3::seaweed::{Seaweed, workspace_for};
use crate::stories::{contents, fill};
use crate::workspace::Workspace;

/// A cluster with a collection `c` of 1 KiB a row, and an S3 server.
struct Site {
    cluster: LocalCluster,
    s3: Seaweed,
}

impl Site {
    async fn start(rows: usize) -> Self {
        let (s3, cluster) = (Seaweed::start().await, LocalCluster::start(1, 1).unwrap());
        fill(&cluster.client().await.unwrap(), (1, 1), rows, 256).await;
        Self { cluster, s3 }
    }

    fn direct(&self, key: &str) -> Workspace {
        workspace_for(&self.cluster.url(), &self.s3.url(), key)
    }

    async fn proxied(&self, key: &str) -> (Proxy, Workspace) {
        let proxy = Proxy::start(self.s3.address()).await;
        let workspace = workspace_for(&self.cluster.url(), &proxy.url(), key);
        (proxy, workspace)
    }

    async fn assert_is_a_copy(&self, name: &str) {
        let client = self.cluster.client().await.unwrap();
        assert!(contents(&client, name).await == contents(&client, "c").await, "{name}");
    }

    async fn assert_restores(&self, prefix: &str) {
        self.direct("reader").run(&format!("restore {prefix} s3://bucket/{prefix}"));
        self.assert_is_a_copy(prefix).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs weed, from conda-forge's seaweedfs, on the PATH"]
async fn a_backup_goes_to_s3_and_back_over_tls() {
    let s3 = Seaweed::start().await;
    let mut workspace = workspace_for("", &s3.tls_url(), "lister");
    workspace.variables.retain(|(name, _)| !["DBLSH_URL", "AWS_ALLOW_HTTP"].contains(name));
    workspace.variables.push(("SSL_CERT_FILE", s3.certificate_file()));
    assert_eq!(round_trip(workspace, "s3://bucket/first").await.files(), 0);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs weed, from conda-forge's seaweedfs, on the PATH"]
async fn a_key_that_may_not_list_backs_up_and_restores_but_never_overwrites() {
    let site = Site::start(100).await;
    site.direct("no-list").run("backup c s3://bucket/direct");
    site.assert_restores("direct").await;

    let (proxy, mut workspace) = site.proxied("no-list").await;
    proxy.hide_what_is_missing();
    workspace.refused("restore copy s3://bucket/first", 1, &["is missing, or", "s3:GetObject"]);
    workspace.run("backup c s3://bucket/first");
    workspace.run("create other --dim 2");
    workspace.refused("backup other s3://bucket/first", 1, &["holds a backup already"]);
    site.direct("writer").refused("backup other s3://bucket/first", 1, &["s3:GetObject"]);
    workspace.run("restore copy s3://bucket/first");
    site.assert_is_a_copy("copy").await;

    // A store may have no conditional writes.
    workspace.variables.push(("AWS_CONDITIONAL_PUT", "disabled".to_owned()));
    workspace.run("backup c s3://bucket/plain");
    workspace.refused("backup other s3://bucket/plain", 1, &["holds a backup already"]);
    site.assert_restores("plain").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs weed, from conda-forge's seaweedfs, on the PATH"]
async fn a_backup_tells_a_rivals_manifest_from_its_own() {
    let site = Site::start(100).await;
    let (proxy, workspace) = site.proxied("no-list").await;
    workspace.run("create other --dim 2");
    proxy.fail(Trigger::Request("PUT /bucket/race/manifest"), Fault::Reset);
    let overtaken = Background::start(&workspace, "backup other s3://bucket/race");
    proxy.await_failing().await;
    site.direct("no-list").run("backup c s3://bucket/race");
    proxy.mend();
    overtaken.ends(1, "another backup was finished here meanwhile").await;
    site.assert_restores("race").await;

    proxy.fail(Trigger::ReplyTo("PUT /bucket/alone/manifest"), Fault::Reset);
    let alone = Background::start(&workspace, "backup c s3://bucket/alone");
    proxy.await_failing().await;
    proxy.mend();
    alone.ends(0, "backed up").await;
    site.assert_restores("alone").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs weed, from conda-forge's seaweedfs, on the PATH"]
async fn transfers_outlast_a_minutes_outage_that_begins_in_the_middle_of_a_body() {
    let site = Site::start(1_000).await;
    site.direct("no-list").run("backup c s3://bucket/source");
    let faults = [
        ("refused", Fault::Refuse, "cannot reach"),
        ("reset", Fault::Reset, "broke"),
        ("silent", Fault::Silence, "silent"),
        ("busy", Fault::Answer(503, "<Code>SlowDown</Code>"), "SlowDown"),
    ];
    let mut transfers = Vec::new();
    for (name, fault, cause) in faults {
        for line in [
            format!("backup c s3://bucket/{name}"),
            format!("restore after-{name} s3://bucket/source"),
        ] {
            let (proxy, workspace) = site.proxied("no-list").await;
            proxy.fail(Trigger::Bytes(500_000), fault);
            transfers.push((Background::start(&workspace, &line), cause, proxy, workspace));
        }
    }
    for (_, _, proxy, _) in &transfers {
        proxy.await_failing().await;
    }
    tokio::time::sleep(Duration::from_secs(61)).await;
    for (command, cause, proxy, _) in &mut transfers {
        command.await_saying(cause).await;
        command.await_saying("waiting for S3").await;
        proxy.mend();
    }
    for (command, _, _, _workspace) in transfers {
        command.ends(0, "S3 answers again").await;
    }
    for (name, ..) in faults {
        site.assert_is_a_copy(&format!("after-{name}")).await;
        site.assert_restores(name).await;
    }
}

/// The part takes more than 30 seconds, which is longer than any limit on a request.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs weed, from conda-forge's seaweedfs, on the PATH"]
async fn a_slow_link_is_not_cut_off() {
    let site = Site::start(16_000).await;
    site.direct("no-list").run("backup c s3://bucket/source");
    let (proxy, workspace) = site.proxied("no-list").await;
    proxy.slow_down();
    let backup = Background::start(&workspace, "backup c s3://bucket/slow");
    let restore = Background::start(&workspace, "restore copy s3://bucket/source");
    backup.ends(0, "backed up 16000 rows").await;
    restore.ends(0, "restored 16000 rows").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs weed, from conda-forge's seaweedfs, on the PATH"]
async fn old_backups_are_removed_from_s3() {
    let site = Site::start(10).await;
    keep_two(&site.direct("lister"), &site.cluster.client().await.unwrap(), "s3://bucket/nightly")
        .await;
}
