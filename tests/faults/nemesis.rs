//! Injects faults in rounds: one to open, others on top of it, and then the end of each in turn.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use dblsh_client::ClusterStatus;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::ambush::{self, Killed};
use crate::cluster::{COORDINATORS, Cluster, NODES, WORKERS, say};
use crate::faults::{Fault, Tally};
use crate::history::History;
use crate::network::{Cut, Flow};
use crate::waiting::eventually;
use crate::workload::SHARD_WITH_LONG_LOG;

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
}

/// What the cluster has to finish by itself once the outages are over.
enum Duty {
    Replace(usize),
    Drain(usize),
    CancelDrain(usize),
}

pub(crate) struct Round<'a> {
    cluster: &'a mut Cluster,
    tally: &'a mut Tally,
    history: &'a History,
    random: ChaCha8Rng,
    /// As it was when the round began.
    status: ClusterStatus,
    outages: Vec<Outage>,
    duty: Option<Duty>,
    /// The nodes that are down, stopping or paused.
    struck: BTreeSet<usize>,
}

impl<'a> Round<'a> {
    pub(crate) fn new(
        cluster: &'a mut Cluster,
        tally: &'a mut Tally,
        history: &'a History,
        seed: u64,
    ) -> Self {
        let (random, status) = (ChaCha8Rng::seed_from_u64(seed), ClusterStatus::default());
        let (outages, struck) = (Vec::new(), BTreeSet::new());
        Self { cluster, tally, history, random, status, outages, duty: None, struck }
    }

    /// Returns once every shard takes writes again, though the cluster may still be healing.
    pub(crate) async fn play(mut self, opening: Fault, overlapping: &[Fault]) {
        self.status = if opening == Fault::KillAll || opening.compaction().is_some() {
            self.cluster.status().await
        } else {
            self.cluster.await_whole().await
        };
        self.inject(opening).await;
        if opening == Fault::KillAll {
            self.end_outages().await;
        }
        for &fault in overlapping {
            self.wait(MILLIS_BETWEEN_FAULTS).await;
            self.inject(fault).await;
        }
        if !self.outages.is_empty() {
            self.wait(MILLIS_HELD).await;
        }
        self.end_outages().await;
        self.await_duty().await;
        self.cluster.await_service().await;
        self.tell("every shard takes writes");
    }

    async fn inject(&mut self, fault: Fault) {
        let (target, holder) = (self.target(), self.holder());
        match fault {
            Fault::Kill => {
                self.cluster.kill(target);
                self.note(fault, target, Some(Outage::Down(vec![target])));
            }
            Fault::Terminate => {
                self.cluster.servers[target].signal("TERM");
                self.note(fault, target, Some(Outage::Stopping(target)));
            }
            Fault::Pause => {
                self.cluster.servers[target].signal("STOP");
                self.note(fault, target, Some(Outage::Paused(target)));
            }
            Fault::Partition | Fault::OneWayPartition => self.partition(fault, target),
            Fault::KillAll => {
                NODES.for_each(|node| self.cluster.kill(node));
                self.tally.count(fault);
                self.tell("KillAll");
                self.outages.push(Outage::Down(NODES.collect()));
            }
            Fault::LoseWorker => {
                self.cluster.kill(holder);
                self.note(fault, holder, None);
                self.struck.insert(holder);
                self.duty = Some(Duty::Replace(holder));
            }
            Fault::WipeWorker => self.wipe(fault, holder).await,
            Fault::WipeCoordinator => {
                let node = self.random.random_range(COORDINATORS);
                self.wipe(fault, node).await;
            }
            Fault::Drain => {
                self.begin_drain(holder).await;
                self.note(fault, holder, None);
                self.duty = Some(Duty::Drain(holder));
            }
            Fault::KillInSeal
            | Fault::KillInMerge
            | Fault::KillInRegionMerge
            | Fault::KillInSplit
            | Fault::KillInSnapshot
            | Fault::KillInMove => match self.ambush(fault).await {
                Some(Killed { node, in_time }) => {
                    let fault = if in_time { fault } else { Fault::Kill };
                    self.note(fault, node, Some(Outage::Down(vec![node])));
                }
                None => self.tell(&format!("no occasion for {fault:?}")),
            },
        }
    }

    async fn wipe(&mut self, fault: Fault, node: usize) {
        self.cluster.kill(node);
        self.cluster.servers[node].wipe();
        self.note(fault, node, None);
        self.cluster.launch(&[node]).await;
    }

    /// A drain brings moves and snapshots about.
    async fn ambush(&mut self, fault: Fault) -> Option<Killed> {
        let mut random = ChaCha8Rng::from_rng(&mut self.random);
        if let Some(sign) = fault.compaction() {
            return ambush::in_compaction(self.cluster, sign, &mut random).await;
        }
        let replicas = &self.status.shards[SHARD_WITH_LONG_LOG as usize].replicas;
        let holder = self.cluster.node_at(&replicas.choose(&mut random)?.worker)?;
        let mark = self.cluster.logs.mark();
        let leftovers = WORKERS.flat_map(|it| self.cluster.servers[it].partial_files()).collect();
        self.begin_drain(holder).await;
        self.duty = Some(Duty::CancelDrain(holder));
        match fault {
            Fault::KillInMove => {
                ambush::in_move(self.cluster, mark, &self.status, &mut random).await
            }
            _ => ambush::in_snapshot(self.cluster, mark, &leftovers, &mut random).await,
        }
    }

    async fn begin_drain(&self, node: usize) {
        let address = &self.cluster.servers[node].advertised;
        eventually("a drain begins", async || {
            let begun = tokio::sync::Notify::new();
            tokio::select! {
                done = self.cluster.client.drain(address, |_| begun.notify_one()) => done.map_err(say),
                () = begun.notified() => Ok(()),
            }
        })
        .await;
    }

    /// Parts `target`, alone or with others, from all the rest or from some of them.
    fn partition(&mut self, fault: Fault, target: usize) {
        let mut others: Vec<usize> = NODES.filter(|&node| node != target).collect();
        others.shuffle(&mut self.random);
        let mut near =
            others.split_off(others.len() - [0, 0, 1, 3].choose(&mut self.random).unwrap());
        near.push(target);
        others.truncate(*[3, NODES.len(), NODES.len()].choose(&mut self.random).unwrap());
        let (from, to) = if self.random.random() { (near, others) } else { (others, near) };
        let one_way = self.random.random();
        let (what, flows): (_, fn(usize, usize) -> Vec<Flow>) = match (fault, one_way) {
            (Fault::Partition, _) => ("anything between", |one, other| {
                [Flow::calls(one, other), Flow::calls(other, one)].concat()
            }),
            (_, true) => ("calls from", |from, to| Flow::calls(from, to).into()),
            (_, false) => ("bytes from", |from, to| Flow::bytes(from, to).into()),
        };
        self.tell(&format!("{fault:?} holds {what} {from:?} -> {to:?}"));
        let flows = from.iter().flat_map(|&from| to.iter().flat_map(move |&to| flows(from, to)));
        self.outages.push(Outage::Cut(fault, self.cluster.network.cut(flows.collect())));
    }

    async fn end_outages(&mut self) {
        self.outages.shuffle(&mut self.random);
        // A stopping node waits for its requests, and so for the other outages.
        self.outages.sort_by_key(|outage| matches!(outage, Outage::Stopping(_)));
        for outage in std::mem::take(&mut self.outages) {
            match outage {
                Outage::Down(nodes) => {
                    self.cluster.launch(&nodes).await;
                    self.tell(&format!("started {nodes:?}"));
                }
                Outage::Stopping(node) => {
                    self.cluster.await_exit(node).await;
                    self.cluster.launch(&[node]).await;
                    self.tell(&format!("started [{node}]"));
                }
                Outage::Paused(node) => {
                    self.cluster.servers[node].signal("CONT");
                    self.tell(&format!("resumed [{node}]"));
                }
                Outage::Cut(fault, cut) => {
                    if self.cluster.network.mend(&cut) {
                        self.tally.count(fault);
                    }
                    self.tell(&format!("mended a {fault:?}"));
                }
            }
            self.wait(MILLIS_BETWEEN_ENDS).await;
        }
    }

    async fn await_duty(&mut self) {
        let cluster = &mut *self.cluster;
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
                let address = cluster.servers[node].advertised.clone();
                let drain = async || cluster.client.drain(&address, |_| {}).await.map_err(say);
                eventually("a drain ends", drain).await;
                cancel_drain(cluster, node).await;
            }
            Some(Duty::CancelDrain(node)) => cancel_drain(cluster, node).await,
        }
    }

    /// A node that has not been struck yet. Leaders are likelier.
    fn target(&mut self) -> usize {
        let leaders = self.status.shards.iter().map(|it| &it.leader).chain([&self.status.leader]);
        let leaders = leaders.filter_map(|address| self.cluster.node_at(address));
        let nodes = Vec::from_iter(NODES.chain(leaders).filter(|it| !self.struck.contains(it)));
        nodes[(self.random.random::<f64>() * nodes.len() as f64) as usize]
    }

    fn holder(&mut self) -> usize {
        let holders = self.cluster.holders(&self.status);
        holders[(self.random.random::<f64>() * holders.len() as f64) as usize]
    }

    fn note(&mut self, fault: Fault, node: usize, outage: Option<Outage>) {
        self.tally.count(fault);
        self.tell(&format!("{fault:?} of {}", self.cluster.servers[node].name));
        self.struck.extend(outage.is_some().then_some(node));
        self.outages.extend(outage);
    }

    fn tell(&self, what: &str) {
        println!(
            "{:8.2} s {:4} faults: {what}",
            self.history.now().as_secs_f64(),
            self.tally.total()
        );
    }

    async fn wait(&mut self, millis: RangeInclusive<u64>) {
        tokio::time::sleep(Duration::from_millis(self.random.random_range(millis))).await;
    }
}

async fn cancel_drain(cluster: &Cluster, node: usize) {
    let cancel =
        async || cluster.client.cancel_drain(&cluster.servers[node].advertised).await.map_err(say);
    eventually("a drain is cancelled", cancel).await;
}
