//! The bodies of the routes under `/v1/cluster`.

use dblsh_proto::v1;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Id;

/// A cluster's nodes and shards.
#[derive(Serialize, ToSchema)]
pub struct Cluster {
    /// The advertised address of the catalog's leader; null if there is none.
    leader: Option<String>,
    coordinators: Vec<Node>,
    workers: Vec<Node>,
    shards: Vec<Shard>,
    traffic: Traffic,
    /// What is wrong and what is being done about it, in sentences. None means that all is well.
    problems: Vec<String>,
    /// For each collection whose searches this coordinator has audited in the last hour.
    recalls: Vec<Recall>,
}

/// The means over a collection's latest audited queries.
#[derive(Serialize, ToSchema)]
struct Recall {
    collection: String,
    asked: f64,
    delivered: f64,
    /// How many queries those are: up to 1,000.
    audited: u32,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Drain {
    /// The node's advertised address.
    pub(crate) address: String,
    /// Let a worker hold replicas again instead.
    pub(crate) cancel: Option<bool>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Drained {
    /// Whether the node holds nothing, and every shard has all its replicas elsewhere, caught up.
    done: bool,
    /// If not, what is being waited for.
    waiting_for: Option<String>,
}

impl From<v1::DrainResponse> for Drained {
    fn from(v1::DrainResponse { done, waiting_for }: v1::DrainResponse) -> Self {
        Self { done, waiting_for: (!done).then_some(waiting_for) }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Recover {
    pub(crate) collection: String,
    /// The shards to bring back. With none, nothing changes.
    pub(crate) shards: Option<Vec<u32>>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Recovered {
    shards: Vec<LostShard>,
}

/// A shard of which most replicas are down or damaged.
#[derive(Serialize, ToSchema)]
struct LostShard {
    shard: u32,
    /// The address of the worker whose replica has the latest log; null if no replica is left.
    survivor: Option<String>,
    /// The rows of that replica.
    rows: u64,
    /// The addresses of the workers whose replicas are down or damaged.
    lost: Vec<String>,
    /// Whether this call has brought it back.
    recovered: bool,
}

impl From<v1::RecoverResponse> for Recovered {
    fn from(reply: v1::RecoverResponse) -> Self {
        let shard = |v1::LostShard { shard, survivor, rows, lost, recovered }| {
            let survivor = Some(survivor).filter(|survivor| !survivor.is_empty());
            LostShard { shard, survivor, rows, lost, recovered }
        };
        Self { shards: reply.shards.into_iter().map(shard).collect() }
    }
}

/// The searches, reads and writes of points that this coordinator answered in the last minute.
#[derive(Serialize, ToSchema)]
struct Traffic {
    requests_per_second: f64,
    /// The share of them that was refused or failed.
    failed_share: f64,
    /// Their latency, to within a tenth; 0 if there were none.
    median_seconds: f64,
    p99_seconds: f64,
}

#[derive(Serialize, ToSchema)]
struct Node {
    id: Id,
    address: String,
    /// Whether it answered lately.
    up: bool,
    /// A worker's zone, if it has one.
    zone: Option<String>,
    /// Whether it is to hold nothing.
    draining: bool,
    /// As last heard; null if the node has not said.
    usage: Option<Usage>,
}

/// In bytes; null stands for unknown, or for no limit.
#[derive(Serialize, ToSchema)]
struct Usage {
    /// The file system that holds the node's folder.
    disk_free: u64,
    disk_size: Option<u64>,
    /// The process's own memory, without the files that it has mapped.
    memory_used: Option<u64>,
    memory_limit: Option<u64>,
}

impl From<v1::Usage> for Usage {
    fn from(usage: v1::Usage) -> Self {
        let [disk_size, memory_used, memory_limit] =
            [usage.disk_size, usage.memory_used, usage.memory_limit]
                .map(|it| (it > 0).then_some(it));
        Self { disk_free: usage.disk_free, disk_size, memory_used, memory_limit }
    }
}

#[derive(Serialize, ToSchema)]
struct Shard {
    collection: String,
    shard: u32,
    rows: u64,
    /// The address of the worker that leads it; null if there is none.
    leader: Option<String>,
    /// Its Raft term, which rises with every election.
    term: u64,
    replicas: Vec<Replica>,
}

#[derive(Serialize, ToSchema)]
struct Replica {
    /// The worker's address.
    worker: String,
    /// Why it cannot serve; null if it can.
    problem: Option<String>,
    rows: u64,
    /// Rows that are not sealed yet, and so are scanned exactly.
    unsealed_rows: u64,
    /// Sealed segments.
    segments: u32,
    /// The position in the shard's log that it has applied.
    applied_index: u64,
    /// Whether sealing and merging have nothing left to do.
    indexed: bool,
    /// While the shard moves, `joining` or `leaving`.
    change: Option<String>,
}

impl From<v1::GetClusterResponse> for Cluster {
    fn from(cluster: v1::GetClusterResponse) -> Self {
        let some = |text: String| Some(text).filter(|text| !text.is_empty());
        let node = |v1::Node { id, address, up, zone, draining, usage }| Node {
            usage: usage.map(Into::into),
            id: Id(id),
            address,
            up,
            zone: some(zone),
            draining,
        };
        let replica = |v1::Replica {
                           worker,
                           problem,
                           rows,
                           unsealed_rows,
                           segments,
                           applied_index,
                           indexed,
                           change,
                       }| Replica {
            worker,
            problem: some(problem),
            rows,
            unsealed_rows,
            segments,
            applied_index,
            indexed,
            change: some(change),
        };
        let shard = |v1::Shard { collection, shard, rows, leader, term, replicas }| Shard {
            collection,
            shard,
            rows,
            leader: some(leader),
            term,
            replicas: replicas.into_iter().map(replica).collect(),
        };
        let v1::Traffic { requests_per_second, failed_share, median_seconds, p99_seconds } =
            cluster.traffic.unwrap_or_default();
        let recall = |v1::Recall { collection, asked, delivered, audited }| Recall {
            collection,
            asked,
            delivered,
            audited,
        };
        Self {
            recalls: cluster.recalls.into_iter().map(recall).collect(),
            traffic: Traffic { requests_per_second, failed_share, median_seconds, p99_seconds },
            problems: cluster.problems,
            leader: some(cluster.leader),
            coordinators: cluster.coordinators.into_iter().map(node).collect(),
            workers: cluster.workers.into_iter().map(node).collect(),
            shards: cluster.shards.into_iter().map(shard).collect(),
        }
    }
}
