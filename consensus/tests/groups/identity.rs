//! Replicas that return with less than they had, and the last replica of a group.

use std::path::Path;
use std::process::Command;

use dblsh_common::{ErrorCode, NodeId};
use dblsh_consensus::{Group, GroupOptions};

use crate::cluster::{Cluster, GROUP, eventually};

fn copy(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-r").args([from, to]).status().unwrap().success());
}

/// Leaves the leader as the only voter, with all three stopped and the last one's folder gone.
/// Returns the places of the leader, of a member that missed all this, and of the emptied one.
async fn shrink_behind_a_members_back(cluster: &mut Cluster) -> [usize; 3] {
    cluster.write(2, 100).await;
    cluster.assert_all_agree().await;
    let leader = cluster.leader().await;
    let (stale, emptied) = ((leader + 1) % 3, (leader + 2) % 3);
    cluster.nodes[stale].stop().await;
    cluster.nodes[leader].group().set_voters(&[cluster.nodes[leader].id]).await.unwrap();
    cluster.nodes[emptied].stop().await;
    cluster.write(2, 100).await;
    cluster.nodes[leader].stop().await;
    std::fs::remove_dir_all(cluster.nodes[emptied].folder()).unwrap();
    [leader, stale, emptied]
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_joins_again_does_not_elect_a_member_that_missed_its_removal() {
    let rejoin = async |has_new_id: bool| {
        let mut cluster = Cluster::start(3).await;
        let [leader, stale, again] = shrink_behind_a_members_back(&mut cluster).await;
        match has_new_id {
            true => cluster.nodes[again].id = NodeId(1),
            false => cluster.nodes[again].options.joining = true,
        }
        // To the stale member, it and the node with the empty replica are two of three voters.
        cluster.nodes[again].start().await;
        cluster.nodes[stale].start().await;
        cluster.nodes[stale].group().read_barrier().await.unwrap_err();
        assert!(!cluster.nodes[stale].group().status().is_leader);
        cluster.nodes[stale].stop().await;

        // Once it has caught up, its vote counts, also after a restart.
        cluster.nodes[leader].start().await;
        let group = cluster.nodes[leader].group();
        while !group.prepare_voter(cluster.nodes[again].member()).await.unwrap() {}
        group.set_voters(&[cluster.nodes[leader].id, cluster.nodes[again].id]).await.unwrap();
        cluster.nodes[leader].stop().await;
        cluster.nodes[again].restart().await;
        cluster.nodes[leader].start().await;
        cluster.write(2, 100).await;
        cluster.assert_all_agree().await;
    };
    tokio::join!(rejoin(true), rejoin(false));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_leader_does_not_count_a_new_replica_on_the_node_of_an_old_one() {
    let mut cluster = Cluster::start(2).await;
    cluster.write(2, 100).await;
    let leader = cluster.leader().await;
    let node = &mut cluster.nodes[1 - leader];
    node.stop().await;
    std::fs::remove_dir_all(node.folder()).unwrap();
    node.id = NodeId(1);
    node.start().await;
    let command = cluster.command(100);
    cluster.nodes[leader].group().write(command).await.unwrap_err();
    assert_eq!(cluster.nodes[1 - leader].group().status().last_log_index, None);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_whose_folder_went_back_in_time_stops_as_damaged() {
    // With a sole voter, no election can come between the acknowledgement and its loss.
    let mut cluster = Cluster::start(1).await;
    cluster.add_node(GroupOptions::default()).await;
    let member = cluster.nodes[1].member();
    cluster.nodes[0].group().add_learner(member.clone()).await.unwrap();
    cluster.write(2, 100).await;
    cluster.assert_all_agree().await;
    let (scratch, folder) = (tempfile::tempdir().unwrap(), cluster.nodes[1].folder());
    cluster.nodes[1].stop().await;
    copy(&folder, &scratch.path().join("old"));
    cluster.nodes[1].start().await;
    cluster.write(2, 100).await;
    let end = cluster.nodes[0].wait_until(|it| it.applied_index >= Some(6)).await.last_log_index;
    cluster.nodes[0].wait_until(|it| it.progress[&member.id].matched_index >= end).await;
    cluster.nodes[1].stop().await;
    std::fs::remove_dir_all(&folder).unwrap();
    copy(&scratch.path().join("old"), &folder);

    cluster.write(2, 100).await;
    cluster.nodes[1].start().await;
    eventually(cluster.nodes[1].group().wait_until(|_| false)).await.unwrap_err();
    let failure = cluster.nodes[1].group().status().failure.unwrap();
    assert!(
        failure.code() == ErrorCode::DataLoss && failure.message().contains("had acknowledged"),
        "{failure}"
    );
    cluster.nodes[1].stop().await;
    cluster.write(2, 100).await;
    cluster.assert_all_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_last_replica_takes_over_and_the_others_cannot_take_it_back() {
    let mut cluster = Cluster::start(3).await;
    cluster.write(3, 100).await;
    cluster.assert_all_agree().await;
    cluster.nodes[0].group().checkpoint().await.unwrap();
    cluster.write(2, 100).await;
    cluster.assert_all_agree().await;
    for node in &mut cluster.nodes {
        node.stop().await;
    }
    let mut former = cluster.nodes.split_off(1);
    let survivor = &mut cluster.nodes[0];
    survivor.id = NodeId(1);
    for _ in 0..2 {
        Group::take_over(&survivor.folder(), GROUP, &survivor.member()).await.unwrap();
    }
    survivor.start().await;
    for node in &mut former {
        node.start().await;
    }
    former[0].wait_until(|status| status.leader.is_some()).await;
    eventually(async { while former[0].group().read_barrier().await.is_err() {} }).await;

    cluster.write(2, 100).await;
    let added = cluster.add_node(GroupOptions::default()).await;
    while !cluster.nodes[0].group().prepare_voter(cluster.nodes[added].member()).await.unwrap() {}
    cluster.nodes[0].group().set_voters(&[NodeId(1), cluster.nodes[added].id]).await.unwrap();
    cluster.write(2, 100).await;
    cluster.assert_all_agree().await;
}
