//! Checkpoints, their files, and catching up from them.

use std::fs;
use std::os::unix::fs::MetadataExt;

use dblsh_common::ErrorCode;
use dblsh_consensus::{Group, GroupOptions};

use crate::cluster::{Cluster, Node};

fn no_tail() -> GroupOptions {
    GroupOptions { tail_entries: 0, ..GroupOptions::default() }
}

/// Takes a checkpoint and waits until the whole log is gone.
async fn compact(node: &Node) {
    node.group().checkpoint().await.unwrap();
    node.wait_until(|status| status.purged_index == status.checkpoint_index).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replica_catches_up_from_the_files_that_it_lacks() {
    let mut cluster = Cluster::start_with(1, no_tail()).await;
    cluster.write(3, 1 << 20).await;
    compact(&cluster.nodes[0]).await;
    cluster.write(3, 100).await;
    cluster.add_node(no_tail()).await;
    cluster.nodes[0].group().add_learner(cluster.nodes[1].member()).await.unwrap();
    cluster.assert_all_agree().await;
    assert_eq!(cluster.nodes[1].files(), cluster.nodes[0].files());
    let first = Group::files_folder(&cluster.nodes[1].folder()).join(&cluster.nodes[1].files()[0]);
    let inode = fs::metadata(&first).unwrap().ino();

    // A file of its own, which the leader's next checkpoint will not list.
    cluster.nodes[1].group().checkpoint().await.unwrap();
    cluster.nodes[1].stop().await;
    cluster.write(3, 100).await;
    compact(&cluster.nodes[0]).await;
    cluster.nodes[1].start().await;
    cluster.assert_all_agree().await;
    cluster.nodes[1].wait_until(|status| status.applied_index == status.last_log_index).await;
    assert_eq!(cluster.nodes[1].ledger().book.lock().restores, 2);
    assert_eq!(cluster.nodes[1].files(), cluster.nodes[0].files());
    assert_eq!(fs::metadata(&first).unwrap().ino(), inode);

    cluster.write(1, 100).await;
    cluster.nodes[1].restart().await;
    cluster.assert_all_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replica_catches_up_while_the_leader_keeps_replacing_its_files() {
    let mut cluster = Cluster::start_with(1, no_tail()).await;
    cluster.write(6, 1 << 20).await;
    compact(&cluster.nodes[0]).await;
    cluster.add_node(no_tail()).await;
    cluster.nodes[0].group().add_learner(cluster.nodes[1].member()).await.unwrap();
    for _ in 0..5 {
        cluster.write(1, 100).await;
        cluster.nodes[0].ledger().merge();
        cluster.nodes[0].group().checkpoint().await.unwrap();
    }
    cluster.assert_all_agree().await;
    assert_eq!(cluster.nodes[0].files().len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_within_the_tail_needs_no_checkpoint() {
    let mut cluster = Cluster::start(3).await;
    cluster.write(3, 100).await;
    cluster.assert_all_agree().await;
    let leader = cluster.leader().await;
    let follower = (leader + 1) % 3;
    cluster.nodes[follower].stop().await;
    cluster.write(3, 100).await;
    cluster.nodes[leader].group().checkpoint().await.unwrap();
    cluster.nodes[follower].start().await;
    cluster.assert_all_agree().await;
    assert_eq!(cluster.nodes[follower].ledger().book.lock().restores, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_checkpoint_on_demand_needs_no_new_entry() {
    let mut cluster = Cluster::start(1).await;
    for _ in 0..2 {
        cluster.write(2, 100).await;
        cluster.nodes[0].group().checkpoint().await.unwrap();
    }
    let node = &mut cluster.nodes[0];
    let before = node.files();
    node.ledger().merge();
    node.group().checkpoint().await.unwrap();
    let merged = node.files();
    assert!(before.len() == 2 && merged.len() == 1 && !before.contains(&merged[0]));

    fs::write(Group::files_folder(&node.folder()).join("half-sealed"), "rows").unwrap();
    node.group().checkpoint().await.unwrap();
    assert_eq!(node.files().len(), 2);
    node.restart().await;
    assert_eq!(node.files(), merged);
    assert_eq!(node.ledger().book.lock().applies, 0);
    cluster.assert_all_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn checkpoints_come_by_entries_and_by_bytes() {
    let defaults = GroupOptions::default();
    let by_entries = GroupOptions { checkpoint_entries: 10, tail_entries: 2, ..defaults };
    let by_bytes = GroupOptions { checkpoint_bytes: 2_000_000, tail_bytes: 500_000, ..defaults };
    for options in [by_entries, by_bytes] {
        let mut cluster = Cluster::start_with(1, options).await;
        cluster.write(10, 200_000).await;
        let status = cluster.nodes[0].wait_until(|status| status.purged_index.is_some()).await;
        assert_eq!(status.checkpoint_index.unwrap() - status.purged_index.unwrap(), 2);
        cluster.nodes[0].restart().await;
        cluster.assert_all_agree().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_checkpoint_is_refused_and_the_group_goes_on() {
    let mut cluster = Cluster::start(1).await;
    for name in ["../owner", "/owner", "..", "", "a/b", "missing"] {
        cluster.write(1, 100).await;
        let node = &cluster.nodes[0];
        node.ledger().book.lock().extra_name = Some(name.into());
        let expected =
            if name == "missing" { ErrorCode::NotFound } else { ErrorCode::InvalidArgument };
        assert_eq!(node.group().checkpoint().await.unwrap_err().code(), expected, "{name}");
    }
    cluster.nodes[0].restart().await;
    cluster.assert_all_agree().await;
}
