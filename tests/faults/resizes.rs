//! Resizes the collection again and again, and kills nodes in the middle of each.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::cluster::{COORDINATORS, say};
use crate::faults::Fault;
use crate::rows::{COLLECTION, REPLICAS, SHARDS};
use crate::trial::Stage;
use crate::waiting::{HUNG, eventually};

const KILLS_IN_ONE: u64 = 3;

/// Goes on until `kills` have struck during a resize. It ends with the shards and replicas of the start.
pub(crate) async fn play(stage: &mut Stage, kills: u64) {
    let mut random = ChaCha8Rng::seed_from_u64(!stage.seed);
    while stage.tally.total() < kills {
        let shards = *[1, 2, 4, 5, 7].choose(&mut random).unwrap();
        resize(stage, (shards, REPLICAS as u32), &mut random).await;
        if random.random_bool(0.3) {
            resize(stage, (shards, REPLICAS as u32 + 2), &mut random).await;
        }
        resize(stage, (SHARDS, REPLICAS as u32), &mut random).await;
        // Reads of single replicas go on with these shards, also after they have been replaced.
        stage.cluster.await_whole().await;
        stage.replicas.learn(&stage.cluster).await;
    }
}

async fn resize(stage: &mut Stage, (shards, replicas): (u32, u32), random: &mut ChaCha8Rng) {
    let client = stage.cluster.client.clone();
    let begin = async || client.resize(COLLECTION, Some(shards), Some(replicas)).await.map_err(say);
    eventually("a resize begins", begin).await;
    stage.tell(&format!("resizing to {shards} shards of {replicas} replicas"));
    for _ in 0..KILLS_IN_ONE {
        let Some((nodes, moment)) = await_moment(stage, random).await else { break };
        nodes.iter().for_each(|&node| stage.cluster.kill(node));
        stage.tally.count(Fault::Kill);
        stage.tell(&format!("killed {nodes:?} {moment}"));
        tokio::time::sleep(Duration::from_millis(random.random_range(0..1_500))).await;
        stage.cluster.launch(&nodes).await;
        stage.cluster.alarms.note_faults_ended();
        if random.random_bool(0.1) {
            client.clone().with_patience(HUNG).cancel_resize(COLLECTION).await.unwrap();
            stage.tell("cancelled, to begin again");
            eventually("a resize begins again", begin).await;
        }
    }
    eventually("the resize ends", async || {
        stage.assert_sound();
        let info = client.describe(COLLECTION).await.map_err(say)?;
        let has_ended = (info.resizing, info.shards, info.replicas) == (false, shards, replicas);
        has_ended.then_some(()).ok_or_else(|| format!("{info:?}"))
    })
    .await;
}

/// Waits for a while, or for the old shards to be frozen. Returns whom to kill, unless the resize has ended.
async fn await_moment(
    stage: &Stage,
    random: &mut ChaCha8Rng,
) -> Option<(Vec<usize>, &'static str)> {
    let (cluster, aims_at_switch) = (&stage.cluster, random.random_bool(0.5));
    if !aims_at_switch {
        tokio::time::sleep(Duration::from_millis(random.random_range(0..1_000))).await;
    }
    loop {
        let status = cluster.status().await;
        let about_it = status
            .problems
            .iter()
            .find(|it| it.starts_with(&format!("The collection {COLLECTION} ")))?;
        let is_switching = about_it.contains("switching over");
        if aims_at_switch && !is_switching && about_it.contains("rows have been copied") {
            tokio::time::sleep(Duration::from_millis(25)).await;
            continue;
        }
        let nodes = match random.random_range(0..10) {
            0 => cluster.nodes().collect(),
            1..=3 => vec![cluster.node_at(&status.leader).unwrap_or(COORDINATORS.start)],
            _ => vec![random.random_range(cluster.workers())],
        };
        return Some((nodes, if is_switching { "at the switch" } else { "during the copy" }));
    }
}
