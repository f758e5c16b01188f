//! Gives a worker a shard back, where only a leader from before it left can reach it.
//!
//! To that leader, the two of them are still a majority. If the worker answers as the member that it
//! once was, the leader serves stale reads, and acknowledges writes that the shard never sees.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use crate::cluster::Cluster;
use crate::network::Flow;
use crate::trial::Stage;

/// The first shard is the first that an empty worker is given.
const SHARD: u32 = 0;
const PATIENCE: Duration = Duration::from_secs(10);
/// Long enough for the old leader to connect again, and to send a snapshot.
const EXPOSURE: Duration = Duration::from_secs(4);

/// Needs a whole cluster. Returns the worker, if it was given the shard back.
pub(crate) async fn play(stage: &mut Stage, random: &mut ChaCha8Rng) -> Option<usize> {
    let status = stage.cluster.status().await;
    let (cluster, shard) = (&stage.cluster, &status.shards[SHARD as usize]);
    let followers = Vec::from_iter(shard.replicas.iter().filter(|it| it.worker != shard.leader));
    let worker = cluster.node_at(&followers.choose(random)?.worker)?;
    let leader = cluster.node_at(&shard.leader)?;
    let between = |node: usize, others: std::ops::Range<usize>| -> BTreeSet<Flow> {
        let others = others.filter(|other| ![leader, worker].contains(other));
        others.flat_map(|other| Flow::between(node, other)).collect()
    };

    let network = &cluster.network;
    let leader_from_rest = network.cut(between(leader, cluster.nodes()));
    let leader_from_worker = network.cut(Flow::between(leader, worker).into());
    let still_leads = stage.replicas.leads(leader, SHARD).await;
    stage.tell(&format!("cut off {leader}, which leads shard {SHARD}, and draining {worker}"));
    cluster.drain(worker).await;

    let worker_from_rest = network.cut(between(worker, cluster.workers()));
    network.mend(&leader_from_worker);
    cluster.cancel_drain(worker).await;
    let has_returned = still_leads && await_return(cluster, worker).await;
    if has_returned {
        stage.workload.aim_at(leader, SHARD, &stage.replicas, EXPOSURE).await;
    }
    network.mend(&worker_from_rest);
    network.mend(&leader_from_rest);
    has_returned.then_some(worker)
}

async fn await_return(cluster: &Cluster, worker: usize) -> bool {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        let replicas = &cluster.status().await.shards[SHARD as usize].replicas;
        if replicas.iter().any(|it| cluster.node_at(&it.worker) == Some(worker)) {
            return true;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    false
}
