//! The moves to begin next: repairs first, and then those that even the workers out.

use std::collections::BTreeMap;

use dblsh_common::NodeId;

use super::{Layout, Loads, Shard};
use crate::catalog::Reason;

/// The replicas that one worker is being filled with at a time.
pub(super) const FILLING_AT_ONCE: usize = 2;

/// A move for the shard at this index of the layout.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Proposal {
    pub(crate) shard: usize,
    pub(crate) joining: Option<NodeId>,
    pub(crate) leaving: Option<NodeId>,
    pub(crate) reason: Reason,
}

struct Planner<'a> {
    layout: &'a Layout,
    loads: Loads,
    filling: BTreeMap<NodeId, usize>,
    proposals: Vec<Proposal>,
}

impl Layout {
    /// A shard can move only while it has a leader, and one step at a time.
    pub(crate) fn next_moves(&self) -> Vec<Proposal> {
        let mut planner = Planner {
            layout: self,
            loads: Loads::of(&self.shards),
            filling: BTreeMap::new(),
            proposals: Vec::new(),
        };
        for joining in self.shards.iter().filter_map(|shard| shard.joining) {
            *planner.filling.entry(joining).or_default() += 1;
        }
        let mut idle: Vec<(usize, &Shard)> = self
            .shards
            .iter()
            .enumerate()
            .filter(|(_, it)| it.leader.is_some() && !it.is_moving())
            .collect();
        idle.sort_by_key(|(_, shard)| shard.serving.len() as i64 - shard.wanted as i64);
        idle.retain(|&(index, shard)| !planner.repair(index, shard) && shard.is_whole());
        // Moves that also even out a collection go first, since its searches wait for its fullest worker.
        for siblings_apart in [2, i64::MIN] {
            idle.retain(|&(index, shard)| !planner.even_out(index, shard, siblings_apart));
        }
        planner.proposals
    }

    /// What a shard needs mended, and the replica that has to go for it.
    pub(crate) fn fault(&self, shard: &Shard) -> Option<(Reason, Option<NodeId>)> {
        let voter = |is: fn(&super::Worker) -> bool| {
            shard.voters.iter().copied().find(|voter| self.workers.get(voter).is_none_or(is))
        };
        let least_use = |&voter: &NodeId| {
            let is_staying = self.workers.get(&voter).is_some_and(|it| !it.draining);
            let crowding = self.burden(&Loads::default(), shard, voter, None).neighbours;
            (!shard.serving.contains(&voter), !is_staying, shard.leader != Some(voter), crowding)
        };
        let faults = [
            (shard.voters.len() > shard.wanted)
                .then(|| (Reason::Surplus, shard.voters.iter().copied().max_by_key(least_use))),
            shard.damaged.first().map(|&worker| (Reason::Damaged, Some(worker))),
            voter(|worker| worker.lost).map(|worker| (Reason::Lost, Some(worker))),
            (shard.voters.len() < shard.wanted).then_some((Reason::Short, None)),
            voter(|worker| worker.draining).map(|worker| (Reason::Draining, Some(worker))),
        ];
        faults.into_iter().flatten().next()
    }

    /// Whether any worker could take another replica of the shard.
    pub(crate) fn has_room_for(&self, shard: &Shard) -> bool {
        self.candidates(&Loads::default(), shard, None).next().is_some()
    }
}

impl Planner<'_> {
    /// Returns whether the shard has a fault, be it one that has to wait.
    fn repair(&mut self, index: usize, shard: &Shard) -> bool {
        let Some((reason, leaving)) = self.layout.fault(shard) else { return false };
        // Sooner an uneven cluster than a shard that waits, but never a worse zone.
        let candidates = self.layout.candidates(&self.loads, shard, leaving);
        let best =
            candidates.min_by_key(|&(burden, id)| (burden.neighbours, self.is_busy(id), burden));
        let joining = best.map(|(_, worker)| worker).filter(|_| reason != Reason::Surplus);
        // With no other worker to go to, a damaged replica leaves, and then returns as a new one.
        if joining.map_or(reason.needs_no_room(), |worker| !self.is_busy(worker)) {
            self.propose(shard, Proposal { shard: index, joining, leaving, reason });
        }
        true
    }

    /// Every such move makes the layout strictly better, so they come to an end.
    fn even_out(&mut self, index: usize, shard: &Shard, siblings_apart: i64) -> bool {
        let (layout, loads) = (self.layout, &self.loads);
        let options = shard.voters.iter().filter_map(|&from| {
            let old = layout.burden(loads, shard, from, None);
            let (new, to) = layout.candidates(loads, shard, Some(from)).min()?;
            let gain = (
                old.neighbours.cmp(&new.neighbours),
                old.replicas - new.replicas,
                old.siblings - new.siblings,
            );
            let is_better =
                gain.0.is_gt() || (gain.0.is_eq() && gain.1 >= 2 && gain.2 >= siblings_apart);
            is_better.then_some((gain, shard.leader != Some(from), from, to))
        });
        let Some((gain, _, from, to)) = options.max().filter(|best| !self.is_busy(best.3)) else {
            return false;
        };
        let reason = if gain.0.is_gt() { Reason::Zones } else { Reason::Balance };
        self.propose(
            shard,
            Proposal { shard: index, joining: Some(to), leaving: Some(from), reason },
        );
        true
    }

    fn is_busy(&self, worker: NodeId) -> bool {
        self.filling.get(&worker).is_some_and(|&filling| filling >= FILLING_AT_ONCE)
    }

    fn propose(&mut self, shard: &Shard, proposal: Proposal) {
        if let Some(joining) = proposal.joining {
            self.loads.add(joining, shard, 1);
            *self.filling.entry(joining).or_default() += 1;
        }
        proposal.leaving.iter().for_each(|&leaving| self.loads.add(leaving, shard, -1));
        self.proposals.push(proposal);
    }
}
