//! The faults of disks, of their power and of the files on them.

use std::time::{Duration, Instant};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Duty, Outage, Round};
use crate::alarms::Excuse;
use crate::cluster::COORDINATORS;
use crate::damage;
use crate::disk::{Condition, Loss};
use crate::faults::Fault;
use crate::logs::Sign;

/// How long a power loss waits for a sync to interrupt. Writes never pause for longer.
const SYNC_PATIENCE: Duration = Duration::from_millis(1_000);
/// How long a worker gets to come upon damage.
const DAMAGE_PATIENCE: Duration = Duration::from_secs(2);

impl Round<'_> {
    /// Syncs stop a moment before the power does, so that there is something to lose.
    pub(super) async fn cut_power(&mut self, fault: Fault) {
        let nodes = match fault {
            Fault::PowerLossAll => self.stage.cluster.nodes().collect(),
            _ => vec![self.busy_target()],
        };
        let (cluster, mut random) =
            (&mut self.stage.cluster, ChaCha8Rng::from_rng(&mut self.random));
        let disks = || nodes.iter().map(|&node| &cluster.servers[node].disk);
        let hits = || disks().map(|disk| disk.hits()).sum::<u32>();
        let (before, start) = (hits(), Instant::now());
        disks().for_each(|disk| disk.set(Condition::Slow { millis: u32::MAX }));
        while hits() == before && start.elapsed() < SYNC_PATIENCE {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        let moment = *[0, 20, 100, 300].choose(&mut random).unwrap();
        tokio::time::sleep(Duration::from_millis(moment)).await;
        nodes.iter().for_each(|&node| cluster.kill(node));

        let (loss, mut has_lost) = (*[Loss::All, Loss::Torn].choose(&mut random).unwrap(), false);
        for disk in nodes.iter().map(|&node| &cluster.servers[node].disk) {
            has_lost |= disk.lose_power(loss, &mut random);
            disk.set(Condition::Sound);
        }
        let kill = if fault == Fault::PowerLoss { Fault::Kill } else { Fault::KillAll };
        let fault = if has_lost { fault } else { kill };
        self.stage.tally.count(fault);
        self.stage.tell(&format!("{fault:?} of {nodes:?}, with {loss:?} for unsynced writes"));
        self.struck.extend(nodes.iter().filter(|_| nodes.len() == 1));
        self.outages.push(Outage::Down(nodes));
    }

    pub(super) fn impair_disk(&mut self, fault: Fault) {
        let node = self.busy_target();
        let millis = *[30, 200, 1_000].choose(&mut self.random).unwrap();
        let (one_in, reads_too) =
            (*[1, 3, 10].choose(&mut self.random).unwrap(), self.random.random());
        let (condition, excuse) = match fault {
            Fault::LowDisk => (Condition::Low, None),
            Fault::FullDisk => (Condition::Full, Some(Excuse::Errors)),
            Fault::SlowDisk => (Condition::Slow { millis }, None),
            Fault::HungDisk => (Condition::Hung, None),
            // A replica that cannot be read may be given up for good.
            _ if reads_too && std::mem::take(&mut self.can_spare_a_disk) => {
                (Condition::Unreadable { one_in }, Some(Excuse::Damage))
            }
            _ => (Condition::Unwritable { one_in }, Some(Excuse::Errors)),
        };
        if let Some(excuse) = excuse {
            self.stage.cluster.excuse(node, excuse);
        }
        self.set_disk(fault, node, condition);
    }

    pub(super) async fn hang_leader(&mut self) {
        let leader = &self.status.shards.choose(&mut self.random).unwrap().leader;
        let Some(node) = self.stage.cluster.node_at(leader) else {
            return self.miss(Fault::HungLeader);
        };
        self.set_disk(Fault::HungLeader, node, Condition::Hung);
        self.stage.cluster.await_service().await;
        self.stage.tell("every shard takes writes, though that disk hangs");
    }

    fn set_disk(&mut self, fault: Fault, node: usize, condition: Condition) {
        let server = &self.stage.cluster.servers[node];
        self.outages.push(Outage::Disk { fault, node, hits: server.disk.hits() });
        server.disk.set(condition);
        self.struck.insert(node);
        self.stage.tell(&format!("{fault:?}: the disk of {} is {condition:?}", server.name));
    }

    /// A worker has to recover by itself. A coordinator that could not write may stop.
    pub(super) async fn mend_disk(&mut self, fault: Fault, node: usize, hits_before: u32) {
        let cluster = &mut self.stage.cluster;
        cluster.servers[node].disk.set(Condition::Sound);
        let hits = cluster.servers[node].disk.hits() - hits_before;
        if hits > 0 {
            self.stage.tally.count(fault);
        }
        if COORDINATORS.contains(&node) && matches!(fault, Fault::FullDisk | Fault::FailingDisk) {
            cluster.servers[node].kill();
            cluster.launch(&[node]).await;
        }
        self.stage.tell(&format!("mended the disk of [{node}], after {hits} calls"));
    }

    /// Checksums are read when a replica opens, so only a cut is made under a running worker.
    pub(super) async fn damage(&mut self, fault: Fault) {
        let (node, mut random) = (self.holder(), ChaCha8Rng::from_rng(&mut self.random));
        let cluster = &mut self.stage.cluster;
        cluster.excuse(node, Excuse::Damage);
        if fault != Fault::CutInUse {
            cluster.kill(node);
        }
        let (mark, disk) = (cluster.logs.mark(), &cluster.servers[node].disk);
        let damage = match fault {
            Fault::FlippedBytes => damage::flip_bytes(disk, &mut random),
            Fault::CutShort => damage::cut_short(disk, &mut random),
            _ => damage::cut_pages(disk, &mut random),
        };
        self.stage.tell(&format!("{fault:?}: {}", damage.unwrap_or("no such file".into())));
        self.duty = Some(Duty::Notice { fault, node, mark });
        self.struck.insert(node);
        if fault == Fault::CutInUse {
            if self.has_noticed(node, mark).await {
                return;
            }
            // Damage that lay hidden could cost a shard its majority in a later round.
            self.stage.cluster.kill(node);
            self.duty = Some(Duty::Notice { fault: Fault::CutShort, node, mark });
        }
        self.stage.cluster.launch(&[node]).await;
    }

    /// Bytes that nothing uses may be damaged to no effect.
    pub(super) async fn count_damage(&mut self, fault: Fault, node: usize, mark: usize) {
        let fault = if self.has_noticed(node, mark).await { fault } else { Fault::Kill };
        self.note(fault, node, None);
    }

    async fn has_noticed(&self, node: usize, mark: usize) -> bool {
        let is_error = |it: &(usize, Sign)| it.0 == node && matches!(it.1, Sign::Error(_));
        self.stage.cluster.logs.await_sighting(mark, DAMAGE_PATIENCE, is_error).await.is_some()
    }

    /// The workers with replicas write far more than other nodes, and are likelier still.
    fn busy_target(&mut self) -> usize {
        self.target_with(self.stage.cluster.holders(&self.status))
    }
}
