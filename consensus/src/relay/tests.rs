//! Two followers of a leader that has fallen silent, with elections turned off.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use bytes::Bytes;
use dblsh_common::{Error, NodeId, Result};
use openraft::EntryPayload;
use tokio::net::TcpListener;

use super::*;
use crate::raft_config::{Command, Entry, log_id, vote};
use crate::{
    Channels, Checkpoint, CheckpointWriter, ClusterId, Group, GroupId, GroupOptions, Host, Machine,
};

#[derive(Default)]
struct Counter(AtomicUsize);

impl Machine for Counter {
    fn apply(&self, _: Bytes) -> Result<Bytes> {
        self.0.fetch_add(1, SeqCst);
        Ok(Bytes::new())
    }

    fn capture(&self) -> Result<CheckpointWriter> {
        Err(Error::internal("no checkpoint is due in these tests"))
    }

    fn restore(&self, _: &Checkpoint) -> Result<()> {
        Err(Error::internal("no checkpoint is sent in these tests"))
    }
}

/// Members 2 and 3, which the leader has sent so many commands, and told of no commit.
async fn followers(folder: &std::path::Path, commands: [usize; 2]) -> Vec<(Group, Arc<Counter>)> {
    let mut listeners = Vec::new();
    for _ in 0..3 {
        listeners.push(TcpListener::bind("127.0.0.1:0").await.unwrap());
    }
    let addresses: BTreeMap<u64, String> =
        (1..).zip(listeners.iter().map(|it| it.local_addr().unwrap().to_string())).collect();
    let members = Membership::new(vec![BTreeSet::from([1, 2, 3])], addresses).unwrap();
    let mut followers = Vec::new();
    for ((id, listener), commands) in (2..).zip(listeners.split_off(1)).zip(commands) {
        let (channels, counter) = (Channels::new(), Arc::new(Counter::default()));
        let host = Host::new(NodeId(id), Some(ClusterId(1)), channels.clone());
        let server = channels.server().add_routes(host.add_routes(Default::default()));
        tokio::spawn(server.serve_with_incoming(channels.incoming(listener)));
        let (folder, options) = (folder.join(id.to_string()), GroupOptions::default());
        let group =
            Group::open(&host, GroupId(1), &folder, counter.clone(), options).await.unwrap();
        group.replica.raft.runtime_config().elect(false);
        let payloads = [EntryPayload::Membership(members.clone()), EntryPayload::Blank];
        let payloads = payloads
            .into_iter()
            .chain((0..commands).map(|_| EntryPayload::Normal(Command(Bytes::new()))));
        let entries = (0..)
            .zip(payloads)
            .map(|(index, payload)| Entry { log_id: log_id(1, 1, index), payload })
            .collect();
        let append = AppendEntriesRequest {
            vote: vote(1, 1, true),
            prev_log_id: None,
            entries,
            leader_commit: None,
        };
        group.replica.raft.append_entries(append).await.unwrap();
        followers.push((group, counter));
    }
    followers
}

#[tokio::test(flavor = "multi_thread")]
async fn a_read_commits_what_the_leader_left_in_flight() {
    for commands in [[3, 3], [3, 1]] {
        let folder = tempfile::tempdir().unwrap();
        for (group, counter) in followers(folder.path(), commands).await.iter() {
            group.read_barrier().await.unwrap();
            assert_eq!((counter.0.load(SeqCst), group.status().term), (3, 1));
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_follower_that_may_lack_an_acknowledged_write_serves_no_read() {
    let folder = tempfile::tempdir().unwrap();
    let followers = followers(folder.path(), [3, 1]).await;
    followers[1].0.read_barrier().await.unwrap_err();
    assert_eq!(followers[1].1.0.load(SeqCst), 0);
}
