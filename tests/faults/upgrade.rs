//! A rolling upgrade from an earlier binary, with a rollback on the way.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use dblsh_common::record::Format;
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::Assignments;
use prost::Message;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::cluster::{COORDINATORS, Cluster};
use crate::faults::Fault;
use crate::nemesis::Round;
use crate::trial::Stage;
use crate::waiting::eventually;

const ASSIGNMENTS: Format = Format { name: "list of assignments", magic: *b"DLAS", version: 1 };

/// The latest formats that a cluster uses.
struct Formats {
    /// The one that workers are told to write.
    assigned: SegmentFormat,
    /// Of the stored files, by magic number.
    versions: BTreeMap<[u8; 4], u32>,
}

/// The cluster has to be running `old`.
pub(crate) async fn play(stage: &mut Stage, old: &Path, new: &Path) {
    let mut random = ChaCha8Rng::seed_from_u64(stage.seed);
    // A move leaves the cluster with every sort of file that the old binary writes.
    drain(stage, &mut random).await;
    let old_formats = formats(&stage.cluster);

    // One worker alone has to hold the new formats back, and so does one coordinator.
    let last_worker = random.random_range(stage.cluster.workers());
    let upgraded = upgrade_all_but(stage, last_worker, new, &mut random).await;
    assert_no_later(&stage.cluster, &old_formats);
    for &node in &upgraded {
        restart(stage, node, old).await;
    }
    let last_coordinator = random.random_range(COORDINATORS);
    upgrade_all_but(stage, last_coordinator, new, &mut random).await;
    assert_no_later(&stage.cluster, &old_formats);
    for node in [*upgraded.iter().find(|&&node| node != last_coordinator).unwrap(), last_worker] {
        restart(stage, node, old).await;
        restart(stage, node, new).await;
    }

    restart(stage, last_coordinator, new).await;
    eventually("the latest format is written, and no segment of format 2 is left", async || {
        if formats(&stage.cluster).assigned < SegmentFormat::default() {
            return Err("workers are told an earlier format".into());
        }
        let mut files = stage.cluster.servers.iter().flat_map(|server| server.disk.files());
        let outdated = files.find(|path| {
            path.extension().is_some_and(|ending| ending == "segment")
                && header(path).is_some_and(|it| it.1 <= SegmentFormat::Two as u32)
        });
        outdated.map_or(Ok(()), |path| Err(path.display().to_string()))
    })
    .await;
    drain(stage, &mut random).await;
    Round::new(stage, random.random()).play(Some(Fault::KillAll), &[]).await;
}

/// Drains a worker halfway through, and another at the end. Returns the nodes, in their order.
async fn upgrade_all_but(
    stage: &mut Stage,
    last: usize,
    new: &Path,
    random: &mut ChaCha8Rng,
) -> Vec<usize> {
    let mut nodes = Vec::from_iter(stage.cluster.nodes().filter(|&node| node != last));
    nodes.shuffle(random);
    for half in nodes.chunks(nodes.len().div_ceil(2)) {
        for &node in half {
            restart(stage, node, new).await;
        }
        drain(stage, random).await;
    }
    nodes
}

/// As the manual says: SIGTERM, start, and wait for `/readyz`.
async fn restart(stage: &mut Stage, node: usize, binary: &Path) {
    let cluster = &mut stage.cluster;
    cluster.servers[node].signal("TERM");
    cluster.await_exit(node).await;
    cluster.servers[node].binary = binary.to_owned();
    cluster.launch(&[node]).await;
    cluster.await_ready(node).await;
    stage.assert_sound();
    stage.tell(&format!("{} runs {}", stage.cluster.servers[node].name, binary.display()));
}

/// Moves a worker's replicas away, and lets it take replicas again.
async fn drain(stage: &mut Stage, random: &mut ChaCha8Rng) {
    let cluster = &mut stage.cluster;
    let status = cluster.await_whole().await;
    let node = *cluster.holders(&status).choose(random).unwrap();
    cluster.drain(node).await;
    cluster.cancel_drain(node).await;
    stage.tally.count(Fault::Drain);
    stage.tell(&format!("drained {}", stage.cluster.servers[node].name));
}

fn assert_no_later(cluster: &Cluster, old: &Formats) {
    let now = formats(cluster);
    assert_eq!(now.assigned, old.assigned, "workers are told another format too early");
    for (magic, version) in now.versions {
        let (name, latest) =
            (String::from_utf8_lossy(&magic), old.versions.get(&magic).unwrap_or(&version));
        assert!(version <= *latest, "version {version} of {name} is written too early");
    }
}

fn formats(cluster: &Cluster) -> Formats {
    let files = cluster.servers.iter().flat_map(|server| server.disk.files());
    let mut headers = Vec::from_iter(files.filter_map(|path| header(&path)));
    headers.sort();
    let replicas = cluster.workers().flat_map(|node| {
        let stored =
            ASSIGNMENTS.load::<Vec<u8>>(&cluster.servers[node].disk.data.join("assignments"));
        Assignments::decode(&stored.unwrap().unwrap()[..]).unwrap().replicas
    });
    let assigned = replicas.map(|replica| SegmentFormat::read_by(replica.format)).max().unwrap();
    Formats { assigned, versions: headers.into_iter().collect() }
}

/// A record's magic number and version.
fn header(path: &Path) -> Option<([u8; 4], u32)> {
    let (mut file, mut magic, mut version) = (File::open(path).ok()?, [0; 4], [0; 4]);
    file.read_exact(&mut magic).and_then(|()| file.read_exact(&mut version)).ok()?;
    magic.starts_with(b"D").then_some((magic, u32::from_le_bytes(version)))
}
