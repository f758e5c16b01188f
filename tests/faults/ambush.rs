//! Kills a node in the middle of something, and finds out afterwards whether it really was.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use dblsh_client::ClusterStatus;
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use crate::cluster::Cluster;
use crate::logs::Sign;

/// An ambush that has seen nothing for this long is called off, and tried in a later round.
const PATIENCE: Duration = Duration::from_secs(20);
/// How long after its sender's sign a snapshot's first file may take to show.
const ARRIVAL: Duration = Duration::from_secs(2);

pub(crate) struct Killed {
    pub(crate) node: usize,
    /// Whether the work was still unfinished.
    pub(crate) in_time: bool,
}

/// `sign` is that of a seal, a merge or a split.
pub(crate) async fn in_compaction(
    cluster: &mut Cluster,
    sign: Sign,
    random: &mut ChaCha8Rng,
) -> Option<Killed> {
    let logs = cluster.logs.clone();
    let (place, (node, _)) = logs.await_sighting(logs.mark(), PATIENCE, |it| it.1 == sign).await?;
    // The later kills fall on writing the segment and its checkpoint, and not on building it.
    std::thread::sleep(Duration::from_millis(*[0, 2, 5, 10, 20].choose(random)?));
    cluster.kill(node);
    Some(Killed { node, in_time: !logs.since(place).contains(&(node, Sign::Compacted)) })
}

/// Kills the sender or the receiver of a snapshot that begins after `mark`.
pub(crate) async fn in_snapshot(
    cluster: &mut Cluster,
    mark: usize,
    leftovers: &BTreeSet<PathBuf>,
    random: &mut ChaCha8Rng,
) -> Option<Killed> {
    let sighting = cluster.logs.await_sighting(mark, PATIENCE, |it| it.1 == Sign::SendingFiles);
    let ((_, (sender, _)), start) = (sighting.await?, Instant::now());
    let is_receiving = |cluster: &Cluster, node: usize| {
        !cluster.servers[node].partial_files().is_subset(leftovers)
    };
    while start.elapsed() < ARRIVAL {
        if let Some(receiver) = cluster.workers().find(|&node| is_receiving(cluster, node)) {
            let node = if random.random() { sender } else { receiver };
            cluster.kill(node);
            // A receiver that lives removes the partial file as soon as its sender is gone.
            return Some(Killed { node, in_time: node == sender || is_receiving(cluster, node) });
        }
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    None
}

/// Kills the catalog's leader, the shard's leader or the joining worker, in a move that begins
/// after `mark`.
pub(crate) async fn in_move(
    cluster: &mut Cluster,
    mark: usize,
    status: &ClusterStatus,
    random: &mut ChaCha8Rng,
) -> Option<Killed> {
    let logs = cluster.logs.clone();
    let sighting = logs.await_sighting(mark, PATIENCE, |it| matches!(it.1, Sign::Moving { .. }));
    let (place, (catalog_leader, Sign::Moving { shard, to })) = sighting.await? else {
        return None;
    };
    let workers = [Some(status.shards[shard as usize].leader.clone()), to].into_iter().flatten();
    let mut parties: Vec<usize> = workers.filter_map(|it| cluster.node_at(&it)).collect();
    parties.push(catalog_leader);
    let node = *parties.choose(random)?;
    // The later kills fall on the change of members.
    tokio::time::sleep(Duration::from_millis(random.random_range(0..2_000))).await;
    cluster.kill(node);
    let has_ended = logs.since(place).iter().any(|it| it.1 == Sign::MoveEnded { shard });
    Some(Killed { node, in_time: !has_ended })
}
