//! Founding a group, changing its members and handing it over.

use dblsh_common::{Error, ErrorCode, NodeId};
use dblsh_consensus::GroupOptions;
use futures::future::try_join_all;

use crate::cluster::Cluster;

#[tokio::test(flavor = "multi_thread")]
async fn every_voter_may_initialize_and_do_so_again() {
    let mut cluster = Cluster::uninitialized(3, GroupOptions::default()).await;
    let members = cluster.members();
    for _ in 0..2 {
        let calls = cluster.nodes.iter().map(|node| node.group().initialize(&members));
        try_join_all(calls).await.unwrap();
        for node in &cluster.nodes {
            node.wait_until(|status| status.applied_index.is_some()).await;
        }
        cluster.write(2, 100).await;
    }
    cluster.assert_all_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_voter_that_initializes_late_leaves_the_leader_alone() {
    let mut cluster = Cluster::uninitialized(3, GroupOptions::default()).await;
    cluster.nodes.sort_by_key(|node| node.id);
    let members = cluster.members();
    cluster.nodes[2].stop().await;
    cluster.nodes[0].group().initialize(&members).await.unwrap();
    cluster.write(2, 100).await;
    let before = cluster.nodes[0].group().status();
    cluster.nodes[2].start().await;
    cluster.nodes[2].group().initialize(&members).await.unwrap();
    cluster.assert_all_agree().await;
    let after = cluster.nodes[2].group().status();
    assert_eq!((after.term, after.leader), (before.term, before.leader));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_group_moves_to_other_nodes() {
    let mut cluster = Cluster::start(1).await;
    cluster.write(3, 100).await;
    let group = cluster.nodes[0].group().clone();
    let mut successors = Vec::new();
    for _ in 0..2 {
        let added = cluster.add_node(GroupOptions::default()).await;
        let member = cluster.nodes[added].member();
        group.add_learner(member.clone()).await.unwrap();
        assert!(group.status().learners.contains(&member));
        cluster.nodes[0]
            .wait_until(|status| status.progress[&member.id].matched_index == status.last_log_index)
            .await;
        successors.push(member.id);
    }
    group.set_voters(&successors).await.unwrap();
    cluster.nodes[0].wait_until(|status| !status.is_leader).await;
    cluster.nodes[0].stop().await;
    cluster.write(3, 100).await;
    cluster.assert_all_agree().await;

    let status = cluster.nodes[1].wait_until(|status| !status.changing_members).await;
    successors.sort();
    assert_eq!(status.voters.iter().map(|voter| voter.id).collect::<Vec<_>>(), successors);
    assert_eq!(status.learners, []);
}

#[tokio::test(flavor = "multi_thread")]
async fn impossible_changes_are_refused() {
    let mut cluster = Cluster::start(1).await;
    cluster.add_node(GroupOptions::default()).await;
    let (group, learner) = (cluster.nodes[0].group(), cluster.nodes[1].member());
    group.add_learner(learner.clone()).await.unwrap();
    let portless = dblsh_consensus::Member { id: NodeId(1), address: "127.0.0.1".into() };
    for outcome in [
        group.set_voters(&[]).await,
        group.set_voters(&[NodeId(1)]).await,
        group.add_learner(portless).await,
        group.remove_learner(cluster.nodes[0].id).await,
        group.transfer_leadership(learner.id).await,
    ] {
        assert_eq!(Error::from(outcome.unwrap_err()).code(), ErrorCode::InvalidArgument);
    }
    group.remove_learner(learner.id).await.unwrap();
    assert_eq!(group.status().learners, []);
}

#[tokio::test(flavor = "multi_thread")]
async fn leadership_goes_where_it_is_sent() {
    let mut cluster = Cluster::start(3).await;
    for _ in 0..3 {
        cluster.write(2, 100).await;
        let leader = cluster.leader().await;
        let next = (leader + 1) % 3;
        cluster.nodes[leader].group().transfer_leadership(cluster.nodes[next].id).await.unwrap();
        assert_eq!(cluster.leader().await, next);
    }
    cluster.assert_all_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_comes_back_elsewhere_is_reached_there() {
    let mut cluster = Cluster::start(2).await;
    cluster.write(2, 100).await;
    cluster.nodes[1].stop().await;
    cluster.nodes[1].move_to_another_port();
    cluster.nodes[1].start().await;
    let moved = cluster.nodes[1].member();
    cluster.nodes[0].host().set_address(moved.id, &moved.address).unwrap();
    cluster.write(2, 100).await;
    cluster.assert_all_agree().await;
    assert!(cluster.nodes[0].group().status().voters.contains(&moved));
}
