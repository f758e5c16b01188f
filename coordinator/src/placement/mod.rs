//! Which workers should hold and lead each shard. No I/O.

mod leaders;
mod moves;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use dblsh_common::NodeId;

/// A cluster's workers and shards at one moment.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    pub(crate) workers: BTreeMap<NodeId, Worker>,
    pub(crate) shards: Vec<Shard>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Worker {
    /// Empty if it shares a zone with no other.
    pub(crate) zone: String,
    /// Empty if it shares a machine with no other.
    pub(crate) machine: String,
    pub(crate) up: bool,
    /// Whether it is not expected back.
    pub(crate) lost: bool,
    pub(crate) draining: bool,
    pub(crate) full: bool,
    /// The replicas that it can hold, if it has said.
    pub(crate) most_replicas: Option<u32>,
}

impl Worker {
    pub(crate) fn takes_replicas(&self) -> bool {
        self.up && !self.draining && !self.full
    }
}

/// Something that workers share, and may lose together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Site {
    Zone,
    Machine,
}

impl Site {
    const ALL: [Self; 2] = [Self::Zone, Self::Machine];
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Shard {
    pub(crate) collection: u64,
    /// The replicas that it should have.
    pub(crate) wanted: usize,
    pub(crate) voters: Vec<NodeId>,
    /// Those of them that can serve.
    pub(crate) serving: Vec<NodeId>,
    pub(crate) damaged: Vec<NodeId>,
    pub(crate) leader: Option<NodeId>,
    /// A move under way: who is joining, and who is leaving.
    pub(crate) joining: Option<NodeId>,
    pub(crate) leaving: Option<NodeId>,
}

impl Shard {
    pub(crate) fn is_moving(&self) -> bool {
        self.joining.or(self.leaving).is_some()
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.leader.is_some() && !self.is_moving() && self.serving.len() == self.wanted
    }
}

/// The replicas that each worker will hold once the moves under way have ended.
#[derive(Default)]
struct Loads {
    all: BTreeMap<NodeId, i64>,
    by_collection: BTreeMap<(NodeId, u64), i64>,
}

impl Loads {
    fn of(shards: &[Shard]) -> Self {
        let mut loads = Self::default();
        for shard in shards {
            shard
                .voters
                .iter()
                .chain(&shard.joining)
                .for_each(|&worker| loads.add(worker, shard, 1));
            shard.leaving.iter().for_each(|&worker| loads.add(worker, shard, -1));
        }
        loads
    }

    fn add(&mut self, worker: NodeId, shard: &Shard, replicas: i64) {
        *self.all.entry(worker).or_default() += replicas;
        *self.by_collection.entry((worker, shard.collection)).or_default() += replicas;
    }
}

/// How badly a worker suits a replica of a shard. The fields are in the order of their weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Burden {
    /// The shard's other replicas in its zone, and on its machine.
    neighbours: [i64; 2],
    replicas: i64,
    /// Of the shard's collection.
    siblings: i64,
}

impl Layout {
    /// For each shard of a new collection, `replicas` distinct workers, the one that is to lead it
    /// first. A shard for which too few workers have room gets fewer.
    pub(crate) fn place(&self, collection: u64, shards: u32, replicas: u32) -> Vec<Vec<NodeId>> {
        let (mut loads, mut leads) = (Loads::of(&self.shards), self.leads());
        let mut placed = Self { workers: self.workers.clone(), shards: Vec::new() };
        for _ in 0..shards {
            let mut shard = Shard { collection, wanted: replicas as usize, ..Shard::default() };
            for _ in 0..replicas {
                let best = self
                    .candidates(&loads, &shard, None)
                    .min_by_key(|&(burden, id)| (burden, leads[&id]));
                let Some((_, worker)) = best else { break };
                loads.add(worker, &shard, 1);
                shard.voters.push(worker);
            }
            shard.leader = shard.voters.iter().copied().min_by_key(|worker| leads[worker]);
            shard.leader.iter().for_each(|&leader| *leads.entry(leader).or_default() += 1);
            placed.shards.push(Shard { serving: shard.voters.clone(), ..shard });
        }
        while let handovers @ [_, ..] = &placed.next_handovers()[..] {
            handovers
                .iter()
                .for_each(|&(shard, successor)| placed.shards[shard].leader = Some(successor));
        }
        let leader_first = |Shard { mut voters, leader, .. }| {
            voters.sort_by_key(|&worker| Some(worker) != leader);
            voters
        };
        placed.shards.into_iter().map(leader_first).collect()
    }

    /// The workers that could take a replica of `shard`, in the place of the one `leaving`.
    fn candidates<'a>(
        &'a self,
        loads: &'a Loads,
        shard: &'a Shard,
        leaving: Option<NodeId>,
    ) -> impl Iterator<Item = (Burden, NodeId)> + 'a {
        let free = self
            .workers
            .iter()
            .filter(|(id, it)| it.takes_replicas() && !shard.voters.contains(id))
            .filter(|(id, it)| {
                it.most_replicas
                    .is_none_or(|most| loads.all.get(id).is_none_or(|&held| held < most.into()))
            });
        free.map(move |(&id, _)| (self.burden(loads, shard, id, leaving), id))
    }

    fn site(&self, site: Site, worker: NodeId) -> Option<&str> {
        let Worker { zone, machine, .. } = self.workers.get(&worker)?;
        Some(if site == Site::Zone { zone.as_str() } else { machine }).filter(|it| !it.is_empty())
    }

    /// The machine, or else the zone, that has several of the shard's replicas, and without which the
    /// others are no majority.
    pub(crate) fn weak_spot(&self, shard: &Shard) -> Option<(Site, &str)> {
        Site::ALL.into_iter().rev().find_map(|site| {
            let names = || shard.voters.iter().filter_map(|&voter| self.site(site, voter));
            let is_weak = |name: &&str| {
                let there = names().filter(|other| other == name).count();
                there > 1 && 2 * there >= shard.voters.len()
            };
            Some((site, names().find(is_weak)?))
        })
    }

    fn burden(
        &self,
        loads: &Loads,
        shard: &Shard,
        worker: NodeId,
        leaving: Option<NodeId>,
    ) -> Burden {
        let others =
            shard.voters.iter().filter(|&&other| other != worker && Some(other) != leaving);
        let sharing = |site: Site| {
            let own = self.site(site, worker);
            others.clone().filter(|&&other| own.is_some() && self.site(site, other) == own).count()
                as i64
        };
        Burden {
            neighbours: Site::ALL.map(sharing),
            replicas: loads.all.get(&worker).copied().unwrap_or(0),
            siblings: loads.by_collection.get(&(worker, shard.collection)).copied().unwrap_or(0),
        }
    }
}
