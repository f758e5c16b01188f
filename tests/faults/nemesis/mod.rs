//! Injects faults in rounds: one to open, others on top of it, and then the end of each in turn.

mod disks;
mod links;
mod processes;

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use dblsh_client::ClusterStatus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::comeback;
use crate::faults::Fault;
use crate::network::Cut;
use crate::trial::Stage;
use crate::waiting::eventually;

const MILLIS_BETWEEN_FAULTS: RangeInclusive<u64> = 0..=600;
/// An election takes about 3 s, and a worker counts as lost after 4 s. Outages end on both sides.
const MILLIS_HELD: RangeInclusive<u64> = 200..=6_000;
const MILLIS_BETWEEN_ENDS: RangeInclusive<u64> = 0..=300;

/// What a fault leaves to be put right.
enum Outage {
    Down(Vec<usize>),
    Stopping(usize),
    Paused(usize),
    Cut(Fault, Arc<Cut>),
    /// With the disk's hits before it.
    Disk {
        fault: Fault,
        node: usize,
        hits: u32,
    },
}

/// What the cluster has to finish by itself once the outages are over.
enum Duty {
    Replace(usize),
    Drain(usize),
    CancelDrain(usize),
    /// With the place in the logs at which the file was damaged.
    Notice {
        fault: Fault,
        node: usize,
        mark: usize,
    },
}

pub(crate) struct Round<'a> {
    stage: &'a mut Stage,
    random: ChaCha8Rng,
    /// As it was when the round began.
    status: ClusterStatus,
    outages: Vec<Outage>,
    duty: Option<Duty>,
    /// The nodes that are down, stopping or paused, or whose disk is at fault.
    struck: BTreeSet<usize>,
    /// Whether every shard could lose a replica for good, and keep its majority.
    can_spare_a_disk: bool,
}

impl<'a> Round<'a> {
    pub(crate) fn new(stage: &'a mut Stage, seed: u64) -> Self {
        let (random, status) = (ChaCha8Rng::seed_from_u64(seed), ClusterStatus::default());
        let (outages, struck) = (Vec::new(), BTreeSet::new());
        Self { stage, random, status, outages, duty: None, struck, can_spare_a_disk: false }
    }

    /// Returns once every shard takes writes again, though the cluster may still be healing.
    pub(crate) async fn play(mut self, opening: Option<Fault>, overlapping: &[Fault]) {
        let strikes_all = matches!(opening, Some(Fault::KillAll | Fault::PowerLossAll));
        if strikes_all || opening.and_then(Fault::compaction).is_some() {
            self.status = self.stage.cluster.status().await;
        } else {
            self.status = self.stage.cluster.await_whole().await;
            self.can_spare_a_disk = !opening.is_some_and(Fault::loses_replicas);
        }
        if let Some(opening) = opening {
            self.inject(opening).await;
        }
        if strikes_all {
            self.end_outages().await;
        }
        for &fault in overlapping {
            self.wait(MILLIS_BETWEEN_FAULTS).await;
            self.inject(fault).await;
            self.stage.collections.iter().for_each(|client| client.note_faults(true));
        }
        if !self.outages.is_empty() {
            self.wait(MILLIS_HELD).await;
        }
        self.stage.collections.iter().for_each(|client| client.note_faults(false));
        self.end_outages().await;
        self.stage.cluster.alarms.note_faults_ended();
        self.await_duty().await;
        self.stage.cluster.await_service().await;
        self.stage.tell("every shard takes writes");
        self.stage.assert_sound();
    }

    async fn inject(&mut self, fault: Fault) {
        use Fault::*;
        match fault {
            Kill | Terminate | Pause => self.stop(fault),
            KillAll => self.kill_all(),
            LoseWorker => self.lose_worker(),
            WipeWorker | WipeCoordinator => self.wipe(fault).await,
            Drain => self.drain().await,
            KillInSeal | KillInMerge | KillInRegionMerge | KillInSplit | KillInSnapshot
            | KillInMove => self.kill_in(fault).await,
            Partition | OneWayPartition | SlowLink => self.hinder_links(fault),
            PowerLoss | PowerLossAll => self.cut_power(fault).await,
            LowDisk | FullDisk | SlowDisk | HungDisk | FailingDisk => self.impair_disk(fault),
            HungLeader => self.hang_leader().await,
            FlippedBytes | CutShort | CutInUse => self.damage(fault).await,
            ShardReturns => match comeback::play(self.stage, &mut self.random).await {
                Some(worker) => self.note(fault, worker, None),
                None => self.miss(fault),
            },
        }
    }

    async fn end_outages(&mut self) {
        self.outages.shuffle(&mut self.random);
        // A stopping node waits for its requests, and so for the other outages.
        self.outages.sort_by_key(|outage| matches!(outage, Outage::Stopping(_)));
        for outage in std::mem::take(&mut self.outages) {
            let cluster = &mut self.stage.cluster;
            match outage {
                Outage::Down(nodes) => {
                    cluster.launch(&nodes).await;
                    self.stage.tell(&format!("started {nodes:?}"));
                }
                Outage::Stopping(node) => {
                    cluster.await_exit(node).await;
                    cluster.launch(&[node]).await;
                    self.stage.tell(&format!("started [{node}]"));
                }
                Outage::Paused(node) => {
                    cluster.servers[node].signal("CONT");
                    self.stage.tell(&format!("resumed [{node}]"));
                }
                Outage::Cut(fault, cut) => {
                    if cluster.network.mend(&cut) {
                        self.stage.tally.count(fault);
                    }
                    self.stage.tell(&format!("mended a {fault:?}"));
                }
                Outage::Disk { fault, node, hits } => self.mend_disk(fault, node, hits).await,
            }
            self.wait(MILLIS_BETWEEN_ENDS).await;
        }
    }

    async fn await_duty(&mut self) {
        let cluster = &mut self.stage.cluster;
        match self.duty {
            None => {}
            Some(Duty::Replace(node)) => {
                eventually("a lost worker's replicas are rebuilt", async || {
                    cluster.assert_sound();
                    let status = cluster.status().await;
                    let is_replaced = !cluster.holders(&status).contains(&node);
                    is_replaced.then_some(()).ok_or_else(|| format!("{status:#?}"))
                })
                .await;
                cluster.launch(&[node]).await;
            }
            Some(Duty::Drain(node)) => {
                cluster.drain(node).await;
                cluster.cancel_drain(node).await;
            }
            Some(Duty::CancelDrain(node)) => cluster.cancel_drain(node).await,
            Some(Duty::Notice { fault, node, mark }) => self.count_damage(fault, node, mark).await,
        }
    }

    /// A node that has not been struck yet. Leaders are likelier.
    fn target(&mut self) -> usize {
        self.target_with(Vec::new())
    }

    /// The same, with one more chance for each mention among `likelier`.
    fn target_with(&mut self, likelier: Vec<usize>) -> usize {
        let cluster = &self.stage.cluster;
        let leaders = self.status.shards.iter().map(|it| &it.leader).chain([&self.status.leader]);
        let leaders = leaders.filter_map(|address| cluster.node_at(address));
        let nodes = cluster.nodes().chain(leaders).chain(likelier);
        self.one_of(&Vec::from_iter(nodes.filter(|it| !self.struck.contains(it))))
    }

    fn holder(&mut self) -> usize {
        self.one_of(&self.stage.cluster.holders(&self.status))
    }

    /// It takes one draw however many nodes there are, so later draws do not depend on the cluster.
    fn one_of(&mut self, nodes: &[usize]) -> usize {
        nodes[(self.random.random::<f64>() * nodes.len() as f64) as usize]
    }

    fn note(&mut self, fault: Fault, node: usize, outage: Option<Outage>) {
        self.stage.tally.count(fault);
        self.stage.tell(&format!("{fault:?} of {}", self.stage.cluster.servers[node].name));
        self.struck.extend(outage.is_some().then_some(node));
        self.outages.extend(outage);
    }

    fn miss(&self, fault: Fault) {
        self.stage.tell(&format!("no occasion for {fault:?}"));
    }

    async fn wait(&mut self, millis: RangeInclusive<u64>) {
        tokio::time::sleep(Duration::from_millis(self.random.random_range(millis))).await;
    }
}
