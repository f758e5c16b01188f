//! Writes and reads, through failures and restarts.

use std::fs;

use dblsh_common::ErrorCode;
use dblsh_consensus::{Group, GroupError, GroupId, GroupOptions, MAX_COMMAND_BYTES};
use futures::future::{join_all, try_join_all};

use crate::cluster::{Cluster, eventually};
use crate::ledger::{Ledger, POISON};

#[tokio::test(flavor = "multi_thread")]
async fn writes_survive_the_loss_of_their_leader() {
    let mut cluster = Cluster::start(3).await;
    cluster.write(10, 100).await;
    cluster.write(2, 5 << 20).await;
    let old = cluster.leader().await;
    cluster.nodes[old].stop().await;
    cluster.write(10, 100).await;
    cluster.nodes[old].start().await;
    cluster.assert_all_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_survive_a_restart_of_every_node() {
    let mut cluster = Cluster::start(3).await;
    cluster.write(5, 100).await;
    cluster.nodes[1].group().checkpoint().await.unwrap();
    cluster.write(5, 300 << 10).await;
    join_all(cluster.nodes.iter_mut().map(|node| node.stop())).await;
    join_all(cluster.nodes.iter_mut().map(|node| node.start())).await;
    cluster.assert_all_agree().await;
    cluster.write(1, 100).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sole_voter_leads_as_soon_as_it_opens() {
    let mut cluster = Cluster::start(1).await;
    assert!(cluster.nodes[0].group().status().is_leader);
    cluster.write(5, 100).await;
    cluster.nodes[0].restart().await;
    assert!(cluster.nodes[0].group().status().is_leader);
    assert_eq!(cluster.nodes[0].ledger().rows(), cluster.written);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_folder_as_a_crash_leaves_it_holds_every_acknowledged_write() {
    let mut cluster = Cluster::start(1).await;
    cluster.write(3, 300 << 10).await;
    cluster.write(3, 100).await;
    let node = &mut cluster.nodes[0];
    let (log, torn) = (node.folder().join("log.redb"), node.folder().join("commands/99"));
    let image = fs::read(&log).unwrap();
    node.stop().await;
    fs::write(&log, image).unwrap();
    fs::write(&torn, "half of a command").unwrap();
    node.start().await;
    assert!(!torn.exists());
    cluster.assert_all_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_reads_every_acknowledged_write() {
    let mut cluster = Cluster::start(3).await;
    let leader = cluster.leader().await;
    for round in 1..=20 {
        let command = cluster.command(100);
        cluster.nodes[leader].group().write(command).await.unwrap();
        let follower = &cluster.nodes[(leader + 1 + round % 2) % 3];
        follower.group().read_barrier().await.unwrap();
        assert_eq!(follower.ledger().rows().len(), round);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_that_missed_a_write_reads_it_even_without_the_leader() {
    let mut cluster = Cluster::start(3).await;
    cluster.write(1, 100).await;
    cluster.assert_all_agree().await;
    let leader = cluster.leader().await;
    let behind = (leader + 1) % 3;
    cluster.nodes[behind].stop().await;
    cluster.write(1, 100).await;
    cluster.nodes[leader].stop().await;
    cluster.nodes[behind].start().await;
    let node = &cluster.nodes[behind];
    eventually(async { while node.group().read_barrier().await.is_err() {} }).await;
    assert_eq!(node.ledger().rows(), cluster.written);
}

#[tokio::test(flavor = "multi_thread")]
async fn concurrent_writes_each_get_their_own_reply() {
    let mut cluster = Cluster::start(3).await;
    let commands: Vec<_> = (0..500).map(|_| cluster.command(100)).collect();
    let leader = &cluster.nodes[cluster.leader().await];
    let writes = commands.iter().map(|command| leader.group().write(command.clone()));
    let replies = eventually(try_join_all(writes)).await.unwrap();
    cluster.written = leader.ledger().rows();
    for (command, reply) in commands.iter().zip(replies) {
        let row: usize = str::from_utf8(&reply).unwrap().parse().unwrap();
        assert_eq!(&cluster.written[row], command);
    }
    cluster.assert_all_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_largest_command_replicates_and_a_larger_one_is_refused() {
    let mut cluster = Cluster::start(2).await;
    cluster.write(1, MAX_COMMAND_BYTES).await;
    let command = cluster.command(MAX_COMMAND_BYTES + 1);
    let error = cluster.nodes[0].group().write(command).await.unwrap_err();
    assert_eq!(dblsh_common::Error::from(error).code(), ErrorCode::TooLarge);
    cluster.assert_all_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_names_its_leader() {
    let cluster = Cluster::start(3).await;
    let leader = cluster.leader().await;
    let follower = &cluster.nodes[(leader + 1) % 3];
    follower.group().read_barrier().await.unwrap();
    let expected = GroupError::NotLeader { leader: Some(cluster.nodes[leader].member()) };
    assert_eq!(follower.group().write("row".into()).await, Err(expected));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_leader_without_a_quorum_serves_nothing_and_its_stray_write_is_dropped() {
    let mut cluster = Cluster::start(3).await;
    cluster.write(3, 100).await;
    let old = cluster.leader().await;
    let others = [(old + 1) % 3, (old + 2) % 3];
    for other in others {
        cluster.nodes[other].stop().await;
    }
    let stray = cluster.command(300 << 10);
    let group = cluster.nodes[old].group();
    let (write, read) =
        eventually(async { tokio::join!(group.write(stray), group.read_barrier()) }).await;
    assert_eq!(dblsh_common::Error::from(write.unwrap_err()).code(), ErrorCode::Unavailable);
    assert_eq!(read.unwrap_err().code(), ErrorCode::Unavailable);

    cluster.nodes[old].stop().await;
    for other in others {
        cluster.nodes[other].start().await;
    }
    cluster.write(3, 300 << 10).await;
    cluster.nodes[old].start().await;
    cluster.assert_all_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_machine_stops_its_replica_and_says_why() {
    let cluster = Cluster::start(1).await;
    let group = cluster.nodes[0].group();
    assert!(eventually(group.write(POISON)).await.is_err());
    let error = eventually(group.wait_until(|_| false)).await.unwrap_err();
    assert!(error.message().contains("poisoned"), "{error}");
    let status = group.status();
    assert_eq!((status.is_leader, status.failure.unwrap().code()), (false, ErrorCode::DataLoss));
}

#[tokio::test(flavor = "multi_thread")]
async fn groups_on_one_host_keep_apart() {
    let mut cluster = Cluster::start(2).await;
    let mut seconds = Vec::new();
    for node in &cluster.nodes {
        let folder = node.folder().with_file_name("second");
        let (ledger, options) =
            (Ledger::new(Group::files_folder(&folder)), GroupOptions::default());
        let group = Group::open(node.host(), GroupId(6), &folder, ledger.clone(), options).await;
        seconds.push((group.unwrap(), ledger));
    }
    seconds[1].0.initialize(&cluster.members()).await.unwrap();
    eventually(seconds[1].0.wait_until(|status| status.is_leader)).await.unwrap();
    seconds[1].0.write("second".into()).await.unwrap();
    cluster.write(3, 100).await;
    seconds[0].0.read_barrier().await.unwrap();
    assert_eq!(seconds[0].1.rows(), ["second"]);

    seconds[0].0.shutdown().await;
    assert_eq!(std::sync::Arc::strong_count(&seconds[0].1), 1);
    cluster.assert_all_agree().await;
}
