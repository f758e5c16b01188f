//! Spreading leadership, since a shard's leader takes all its writes.

use std::collections::{BTreeMap, VecDeque};

use dblsh_common::NodeId;

use super::Layout;

impl Layout {
    /// The shards that each worker leads.
    pub(super) fn leads(&self) -> BTreeMap<NodeId, usize> {
        let mut leads: BTreeMap<NodeId, usize> = self.workers.keys().map(|&id| (id, 0)).collect();
        for leader in self.shards.iter().filter_map(|shard| shard.leader) {
            *leads.entry(leader).or_default() += 1;
        }
        leads
    }

    /// Shards, by index, and who should lead them instead; none if leadership is as even as can be.
    ///
    /// A busy worker may share no shard with an idle one, so this is a chain of handovers, after
    /// which only its two ends lead more or less than before.
    pub(crate) fn next_handovers(&self) -> Vec<(usize, NodeId)> {
        let leads = self.leads();
        let is_fit =
            |worker: &NodeId| self.workers.get(worker).is_some_and(|it| it.takes_replicas());
        let mut successors: BTreeMap<NodeId, Vec<(usize, NodeId)>> = BTreeMap::new();
        for (index, shard) in self.shards.iter().enumerate().filter(|(_, shard)| !shard.is_moving())
        {
            let Some(leader) = shard.leader else { continue };
            let fit =
                shard.serving.iter().copied().filter(|worker| *worker != leader && is_fit(worker));
            successors.entry(leader).or_default().extend(fit.map(|worker| (index, worker)));
        }
        // A leader whose disk is full refuses writes that the other replicas could take.
        let unfit = successors.iter().filter(|(leader, _)| !is_fit(leader));
        if let Some(&handover) = unfit.flat_map(|(_, them)| them).min_by_key(|(_, to)| leads[to]) {
            return vec![handover];
        }
        let mut busiest: Vec<NodeId> = successors.keys().copied().collect();
        busiest.sort_by_key(|worker| std::cmp::Reverse(leads[worker]));
        for start in busiest {
            let (mut chains, mut queue) =
                (BTreeMap::from([(start, Vec::new())]), VecDeque::from([start]));
            while let Some(from) = queue.pop_front() {
                for &(shard, to) in successors.get(&from).into_iter().flatten() {
                    if chains.contains_key(&to) {
                        continue;
                    }
                    let chain = [&chains[&from][..], &[(shard, to)]].concat();
                    if leads[&to] + 2 <= leads[&start] {
                        return chain;
                    }
                    chains.insert(to, chain);
                    queue.push_back(to);
                }
            }
        }
        Vec::new()
    }
}
