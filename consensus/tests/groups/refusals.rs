//! Calls meant for someone else, and folders that must not be opened.

use std::fs;

use dblsh_common::{Error, ErrorCode, NodeId};
use dblsh_consensus::{Channels, ClusterId, Group, GroupId, GroupOptions, Host, Member};

use crate::cluster::{CLUSTER, Cluster, GROUP, Node};
use crate::ledger::Ledger;

/// Why a learner can no longer reach its leader once `replace` has changed what runs there.
async fn refusal(replace: impl AsyncFnOnce(&mut Node)) -> String {
    let mut cluster = Cluster::start(1).await;
    cluster.add_node(GroupOptions::default()).await;
    cluster.nodes[0].group().add_learner(cluster.nodes[1].member()).await.unwrap();
    cluster.assert_all_agree().await;
    replace(&mut cluster.nodes[0]).await;
    cluster.nodes[1].group().read_barrier().await.unwrap_err().to_string()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_for_another_cluster_node_or_group_is_refused() {
    let (cluster, node, group) = tokio::join!(
        refusal(async |node| {
            node.cluster = Some(ClusterId(78));
            node.restart().await;
        }),
        refusal(async |node| {
            node.stop().await;
            fs::remove_dir_all(node.folder()).unwrap();
            node.id = NodeId(9);
            node.start().await;
        }),
        refusal(async |node| node.group().shutdown().await),
    );
    assert!(cluster.contains("this node is in cluster 78, not 77"), "{cluster}");
    assert!(node.contains("this is node 9, not node"), "{node}");
    assert!(group.contains("group 5 is not open"), "{group}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_takes_part_once_it_learns_its_cluster() {
    let mut cluster = Cluster::start(1).await;
    let mut late = Node::new(9, GroupOptions::default());
    late.cluster = None;
    late.start().await;
    cluster.nodes[0].group().add_learner(late.member()).await.unwrap();
    cluster.write(3, 100).await;
    assert_eq!(late.group().status().last_log_index, None);

    late.host().set_cluster_id(CLUSTER).unwrap();
    let error = late.host().set_cluster_id(ClusterId(78)).unwrap_err();
    assert_eq!(error.code(), ErrorCode::FailedPrecondition);
    cluster.nodes.push(late);
    cluster.assert_all_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_folder_in_use_or_of_another_replica_is_refused() {
    let cluster = Cluster::start(1).await;
    let node = &cluster.nodes[0];
    let open = async |host: &Host, id| -> Error {
        let ledger = Ledger::new(Group::files_folder(&node.folder()));
        Group::open(host, id, &node.folder(), ledger, node.options).await.unwrap_err()
    };
    let host = |id| Host::new(id, Some(CLUSTER), Channels::new());
    assert_eq!(open(node.host(), GROUP).await.code(), ErrorCode::AlreadyExists);
    for (error, expected) in [
        (open(&host(node.id), GROUP).await, "the log is in use"),
        (open(&host(NodeId(9)), GROUP).await, "not group 5 of node 9"),
        (open(&host(node.id), GroupId(6)).await, "not group 6"),
    ] {
        assert_eq!(error.code(), ErrorCode::FailedPrecondition);
        assert!(error.message().contains(expected), "{error}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_newer_or_incomplete_folder_is_refused_and_left_as_it_is() {
    let options = GroupOptions { tail_entries: 0, ..GroupOptions::default() };
    let mut cluster = Cluster::start_with(1, options).await;
    cluster.write(3, 100).await;
    let node = &mut cluster.nodes[0];
    node.group().checkpoint().await.unwrap();
    node.wait_until(|status| status.purged_index.is_some()).await;
    node.stop().await;

    for name in ["owner", "checkpoint"] {
        let path = node.folder().join(name);
        let mut record = fs::read(&path).unwrap();
        record[4] += 1;
        fs::write(&path, &record).unwrap();
        let error = node.try_start().await.unwrap_err();
        assert_eq!(error.code(), ErrorCode::FailedPrecondition);
        assert!(error.message().contains("format version 2"), "{error}");
        record[4] -= 1;
        fs::write(&path, &record).unwrap();
    }
    for name in ["log.redb", "checkpoint", &format!("files/{}", node.files()[0])] {
        let path = node.folder().join(name);
        let bytes = fs::read(&path).unwrap();
        fs::write(&path, &bytes[..bytes.len() / 2]).unwrap();
        let error = node.try_start().await.unwrap_err();
        assert_eq!(error.code(), ErrorCode::DataLoss, "{error}");
        fs::remove_file(&path).unwrap();
        let error = node.try_start().await.unwrap_err();
        assert_eq!(error.code(), ErrorCode::DataLoss, "{error}");
        fs::write(&path, bytes).unwrap();
    }
    node.start().await;
    cluster.assert_all_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_group_is_not_founded_on_a_bad_list() {
    let cluster = Cluster::uninitialized(2, GroupOptions::default()).await;
    let (own, other) = (cluster.nodes[0].member(), cluster.nodes[1].member());
    let with_scheme = Member { address: format!("http://{}", own.address), ..own.clone() };
    for members in [vec![], vec![other], vec![own.clone(), own], vec![with_scheme]] {
        let error = cluster.nodes[0].group().initialize(&members).await.unwrap_err();
        assert_eq!(error.code(), ErrorCode::InvalidArgument, "{members:?}");
    }
}
