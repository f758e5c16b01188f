//! Which workers hold a new collection's shards. No I/O.

use std::collections::BTreeMap;

use dblsh_common::NodeId;

/// What a worker holds already.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Load {
    pub(crate) replicas: usize,
    /// The shards that it was the first founder of, and so led at first.
    pub(crate) leads: usize,
}

/// For each shard, `replicas` distinct workers, the one that is to lead it first. There have to be
/// that many workers.
///
/// The workers stand in a ring, least loaded first, and each shard takes the next few.
pub(crate) fn place(
    loads: &BTreeMap<NodeId, Load>,
    shards: u32,
    replicas: u32,
) -> Vec<Vec<NodeId>> {
    let mut ring: Vec<NodeId> = loads.keys().copied().collect();
    ring.sort_by_key(|worker| (loads[worker].replicas, loads[worker].leads));
    let replicas = replicas as usize;
    // After this many shards the same sets of workers come again, and then get another leader.
    let period = (1..ring.len())
        .find(|shards| (shards * replicas).is_multiple_of(ring.len()))
        .unwrap_or(ring.len());
    let place_shard = |shard: usize| {
        let mut workers: Vec<NodeId> =
            (0..replicas).map(|index| ring[(shard * replicas + index) % ring.len()]).collect();
        workers.rotate_left(shard % ring.len() / period);
        workers
    };
    (0..shards as usize).map(place_shard).collect()
}

/// Adds one shard, held by `workers`, to the loads of those that have one.
pub(crate) fn count(loads: &mut BTreeMap<NodeId, Load>, workers: &[NodeId]) {
    for (index, worker) in workers.iter().enumerate() {
        if let Some(load) = loads.get_mut(worker) {
            load.replicas += 1;
            load.leads += usize::from(index == 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn idle(workers: u64) -> BTreeMap<NodeId, Load> {
        (0..workers).map(|worker| (NodeId(worker), Load::default())).collect()
    }

    #[test]
    fn replicas_are_distinct_and_spread_evenly() {
        for (workers, shards, replicas) in
            [(3, 4, 3), (5, 7, 3), (6, 12, 3), (4, 9, 1), (7, 30, 2), (6, 9, 4)]
        {
            let mut loads = idle(workers);
            for shard in place(&idle(workers), shards, replicas) {
                assert_eq!(shard.iter().collect::<BTreeSet<_>>().len(), replicas as usize);
                count(&mut loads, &shard);
            }
            for measure in [|load: &Load| load.replicas, |load: &Load| load.leads] {
                let counts = || loads.values().map(measure);
                assert!(counts().max().unwrap() - counts().min().unwrap() <= 1, "{loads:?}");
            }
        }
    }

    #[test]
    fn a_small_collection_goes_to_the_least_loaded() {
        let mut loads = idle(3);
        count(&mut loads, &[NodeId(0), NodeId(2)]);
        assert_eq!(place(&loads, 1, 1), [[NodeId(1)]]);
    }
}
