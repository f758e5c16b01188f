//! The body of `GET /v1/cluster`.

use dblsh_proto::v1;
use serde::Serialize;
use utoipa::ToSchema;

use super::json::Id;

/// A cluster's nodes and shards.
#[derive(Serialize, ToSchema)]
pub struct Cluster {
    /// The advertised address of the catalog's leader; null if there is none.
    leader: Option<String>,
    coordinators: Vec<Node>,
    workers: Vec<Node>,
    shards: Vec<Shard>,
    traffic: Traffic,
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
}

impl From<v1::GetClusterResponse> for Cluster {
    fn from(cluster: v1::GetClusterResponse) -> Self {
        let some = |text: String| Some(text).filter(|text| !text.is_empty());
        let node = |v1::Node { id, address, up }| Node { id: Id(id), address, up };
        let replica = |v1::Replica {
                           worker,
                           problem,
                           rows,
                           unsealed_rows,
                           segments,
                           applied_index,
                           indexed,
                       }| Replica {
            worker,
            problem: some(problem),
            rows,
            unsealed_rows,
            segments,
            applied_index,
            indexed,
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
        Self {
            traffic: Traffic { requests_per_second, failed_share, median_seconds, p99_seconds },
            leader: some(cluster.leader),
            coordinators: cluster.coordinators.into_iter().map(node).collect(),
            workers: cluster.workers.into_iter().map(node).collect(),
            shards: cluster.shards.into_iter().map(shard).collect(),
        }
    }
}
