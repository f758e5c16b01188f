//! The faults that stop, wipe or drain nodes.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Duty, Outage, Round};
use crate::ambush::{self, Killed};
use crate::cluster::{COORDINATORS, say};
use crate::faults::Fault;
use crate::waiting::eventually;
use crate::workload::SHARD_WITH_LONG_LOG;

impl Round<'_> {
    pub(super) fn stop(&mut self, fault: Fault) {
        let (node, cluster) = (self.target(), &mut self.stage.cluster);
        let outage = match fault {
            Fault::Terminate => {
                cluster.servers[node].signal("TERM");
                Outage::Stopping(node)
            }
            Fault::Pause => {
                cluster.servers[node].signal("STOP");
                Outage::Paused(node)
            }
            _ => {
                cluster.kill(node);
                Outage::Down(vec![node])
            }
        };
        self.note(fault, node, Some(outage));
    }

    pub(super) fn kill_all(&mut self) {
        let cluster = &mut self.stage.cluster;
        cluster.nodes().for_each(|node| cluster.kill(node));
        self.outages.push(Outage::Down(cluster.nodes().collect()));
        self.stage.tally.count(Fault::KillAll);
        self.stage.tell("KillAll");
    }

    pub(super) fn lose_worker(&mut self) {
        let node = self.holder();
        self.stage.cluster.kill(node);
        self.note(Fault::LoseWorker, node, None);
        self.struck.insert(node);
        self.duty = Some(Duty::Replace(node));
    }

    pub(super) async fn wipe(&mut self, fault: Fault) {
        let node = match fault {
            Fault::WipeCoordinator => self.random.random_range(COORDINATORS),
            _ => self.holder(),
        };
        self.stage.cluster.kill(node);
        self.stage.cluster.servers[node].disk.wipe();
        self.note(fault, node, None);
        self.stage.cluster.launch(&[node]).await;
    }

    pub(super) async fn drain(&mut self) {
        let node = self.holder();
        self.begin_drain(node).await;
        self.note(Fault::Drain, node, None);
        self.duty = Some(Duty::Drain(node));
    }

    pub(super) async fn kill_in(&mut self, fault: Fault) {
        let Some(Killed { node, in_time }) = self.ambush(fault).await else {
            return self.miss(fault);
        };
        self.note(if in_time { fault } else { Fault::Kill }, node, Some(Outage::Down(vec![node])));
    }

    /// A drain brings moves and snapshots about.
    async fn ambush(&mut self, fault: Fault) -> Option<Killed> {
        let (cluster, mut random) =
            (&mut self.stage.cluster, ChaCha8Rng::from_rng(&mut self.random));
        if let Some(sign) = fault.compaction() {
            return ambush::in_compaction(cluster, sign, &mut random).await;
        }
        let replicas = &self.status.shards[SHARD_WITH_LONG_LOG as usize].replicas;
        let holder = cluster.node_at(&replicas.choose(&mut random)?.worker)?;
        let mark = cluster.logs.mark();
        let leftovers = cluster.servers.iter().flat_map(|it| it.partial_files()).collect();
        self.begin_drain(holder).await;
        self.duty = Some(Duty::CancelDrain(holder));
        let cluster = &mut self.stage.cluster;
        match fault {
            Fault::KillInMove => ambush::in_move(cluster, mark, &self.status, &mut random).await,
            _ => ambush::in_snapshot(cluster, mark, &leftovers, &mut random).await,
        }
    }

    async fn begin_drain(&self, node: usize) {
        let cluster = &self.stage.cluster;
        let address = &cluster.servers[node].advertised;
        eventually("a drain begins", async || {
            let begun = tokio::sync::Notify::new();
            tokio::select! {
                done = cluster.client.drain(address, |_| begun.notify_one()) => done.map_err(say),
                () = begun.notified() => Ok(()),
            }
        })
        .await;
    }
}
