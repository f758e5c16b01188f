//! Calls single replicas, past the coordinators, through the calls that workers offer those.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use dblsh_client::{ClusterStatus, Id, IdKind, PointId, Points};
use dblsh_proto::cluster::v1::catalog_service_client::CatalogServiceClient;
use dblsh_proto::cluster::v1::command::Change;
use dblsh_proto::cluster::v1::read_request::{Page, Which};
use dblsh_proto::cluster::v1::worker_service_client::WorkerServiceClient;
use dblsh_proto::cluster::v1::{
    Command, IdentifyRequest, ReadRequest, ReplicaReport, SyncRequest, Target, WriteRequest,
};
use dblsh_proto::{from_status, v1, write_start};
use prost::Message;
use tonic::transport::Channel;

use crate::cluster::{COORDINATORS, Cluster, say};
use crate::logs::Logs;
use crate::naming;
use crate::rows::{self, Contents, SHARDS};
use crate::security::Security;
use crate::waiting::eventually;

pub(crate) struct Replicas {
    cluster_id: u64,
    /// By shard.
    groups: [AtomicU64; SHARDS as usize],
    /// By node.
    channels: Vec<Channel>,
    security: Security,
    logs: Logs,
    ids: IdKind,
}

impl Replicas {
    /// Every shard has to hold a row, by which its Raft group is recognised.
    pub(crate) async fn find(cluster: &Cluster) -> Self {
        let (channels, security) = (cluster.channels.clone(), cluster.security.clone());
        let mut coordinator = CatalogServiceClient::new(channels[COORDINATORS.start].clone());
        let identity = coordinator
            .identify(security.as_node(IdentifyRequest::default()))
            .await
            .unwrap()
            .into_inner();
        let (cluster_id, logs) = (identity.cluster.unwrap(), cluster.logs.clone());
        let replicas = Self {
            cluster_id,
            groups: Default::default(),
            channels,
            security,
            logs,
            ids: cluster.ids,
        };
        replicas.learn(cluster).await;
        replicas
    }

    /// Finds each shard's group, which a resize changes.
    pub(crate) async fn learn(&self, cluster: &Cluster) {
        for node in cluster.workers() {
            eventually("a worker shows its replicas", async || self.learn_groups(node).await).await;
        }
    }

    async fn learn_groups(&self, node: usize) -> Result<(), String> {
        for report in self.reports(node).await? {
            let first = Which::Page(Page { limit: 1, ..Page::default() });
            let points = self.read(node, report.group, first).await.map_err(say)?;
            self.groups[points.ids[0].shard(SHARDS).0 as usize].store(report.group, Relaxed);
        }
        Ok(())
    }

    fn group(&self, shard: u32) -> u64 {
        self.groups[shard as usize].load(Relaxed)
    }

    async fn reports(&self, node: usize) -> Result<Vec<ReplicaReport>, String> {
        let request = SyncRequest { target: self.target(node, 0), ..SyncRequest::default() };
        let reply = self.worker(node).sync(self.security.as_node(request)).await;
        Ok(reply.map_err(say)?.into_inner().replicas)
    }

    /// Whether a worker says that it leads the shard.
    pub(crate) async fn leads(&self, node: usize, shard: u32) -> bool {
        let mut reports = self.reports(node).await.into_iter().flatten();
        reports.any(|report| report.group == self.group(shard) && report.is_leader)
    }

    /// Asks one worker to write rows of one shard, and returns whether it acknowledged them.
    pub(crate) async fn upsert(&self, node: usize, points: Points) -> bool {
        let target = self.target(node, self.group(points.ids[0].shard(SHARDS).0));
        let mut command = Command::default();
        (command.request_id, command.change) =
            (rand::random(), Some(Change::Upsert(points.into())));
        let request = WriteRequest { target, command: command.encode_to_vec().into() };
        self.worker(node).write(self.security.as_node(request)).await.is_ok()
    }

    /// Reads ids of one shard from one worker, which may well hold no replica of it.
    pub(crate) async fn get(&self, node: usize, ids: &[PointId]) -> dblsh_client::Result<Points> {
        let group = self.group(ids[0].shard(SHARDS).0);
        self.read(node, group, Which::Ids((&naming::named(self.ids, ids)).into())).await
    }

    /// Waits until each shard's replicas are at one place in its log, and panics unless they then
    /// hold the same rows. Returns all rows.
    pub(crate) async fn await_converged(&self, cluster: &mut Cluster) -> Contents {
        let (status, copies) = eventually("the replicas have applied the same", async || {
            let status = cluster.await_whole().await;
            let before = positions(&status);
            if before.iter().any(|shard| shard.iter().any(|it| it.1 != shard[0].1)) {
                return Err(format!("{before:?}"));
            }
            let mut copies = Vec::new();
            for shard in &status.shards {
                let mut of_shard = Vec::new();
                for replica in &shard.replicas {
                    let node = cluster.node_at(&replica.worker).unwrap();
                    of_shard.push(self.contents(node, shard.shard).await.map_err(say)?);
                }
                copies.push(of_shard);
            }
            // A write whose client gave up on it may land even now.
            tokio::time::sleep(Duration::from_millis(300)).await;
            let status = cluster.status().await;
            if positions(&status) == before { Ok((status, copies)) } else { Err("moved".into()) }
        })
        .await;
        for (shard, copies) in status.shards.iter().zip(&copies) {
            for (replica, copy) in shard.replicas.iter().zip(copies) {
                let differs = |id: &&PointId| copy.get(id) != copies[0].get(id);
                let id = copy.keys().chain(copies[0].keys()).find(differs);
                assert_eq!(id, None, "{} differs from the first in {shard:#?}", replica.worker);
                assert_eq!(replica.rows, copy.len() as u64, "{} miscounts", replica.worker);
            }
        }
        copies.into_iter().flat_map(|mut copies| copies.swap_remove(0)).collect()
    }

    async fn contents(&self, node: usize, shard: u32) -> dblsh_client::Result<Contents> {
        let (mut contents, mut from) = (Contents::new(), None);
        loop {
            let (from_id, from_text_id) = write_start(from.as_ref());
            let page = Which::Page(Page { from_id, from_text_id, limit: 2_000, ..Page::default() });
            let points = self.read(node, self.group(shard), page).await?;
            let Some(last) = points.len().checked_sub(1) else { return Ok(contents) };
            from = Some(match points.id(last) {
                Id::Number(id) => Id::Number(PointId(id.0 + 1)),
                Id::Text(id) => Id::Text(id + "\0"),
            });
            contents.extend(rows::contents(&points));
        }
    }

    async fn read(&self, node: usize, group: u64, which: Which) -> dblsh_client::Result<Points> {
        let request =
            ReadRequest { target: self.target(node, group), which: Some(which), held: None };
        let reply = self.worker(node).read(self.security.as_node(request)).await;
        v1::Points::unpack(reply.map_err(from_status)?.into_inner().points)
    }

    fn worker(&self, node: usize) -> WorkerServiceClient<Channel> {
        WorkerServiceClient::new(self.channels[node].clone())
    }

    fn target(&self, node: usize, group: u64) -> Option<Target> {
        Some(Target { cluster: self.cluster_id, node: self.logs.id_of(node)?, group })
    }
}

/// For each shard, its replicas' workers and applied indexes.
fn positions(status: &ClusterStatus) -> Vec<Vec<(String, u64)>> {
    let of_shard = |shard: &v1::Shard| {
        shard.replicas.iter().map(|it| (it.worker.clone(), it.applied_index)).collect()
    };
    status.shards.iter().map(of_shard).collect()
}
