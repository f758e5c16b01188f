//! Clusters in which every move and handover succeeds at once.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::catalog::Reason;

impl Layout {
    fn add_worker(&mut self, zone: &str) {
        let id = NodeId(self.workers.len() as u64);
        self.workers.insert(id, Worker { zone: zone.into(), up: true, ..Worker::default() });
    }

    fn of(zones: &[&str], shards: u32, replicas: u32) -> Self {
        let mut layout = Self::default();
        zones.iter().for_each(|zone| layout.add_worker(zone));
        layout.create(shards, replicas);
        layout
    }

    fn create(&mut self, shards: u32, replicas: u32) {
        let (collection, wanted) = (self.shards.len() as u64, replicas as usize);
        for voters in self.place(collection, shards, replicas) {
            let (leader, serving) = (Some(voters[0]), voters.clone());
            self.shards.push(Shard {
                collection,
                wanted,
                voters,
                serving,
                leader,
                ..Shard::default()
            });
        }
    }

    fn worker(&mut self, id: u64) -> &mut Worker {
        self.workers.get_mut(&NodeId(id)).unwrap()
    }

    /// Returns the reasons of all moves.
    fn settle(&mut self) -> Vec<Reason> {
        let mut reasons = Vec::new();
        while let proposals @ [_, ..] = &self.next_moves()[..] {
            for proposal in proposals {
                let filling = proposals
                    .iter()
                    .filter(|it| it.joining.is_some() && it.joining == proposal.joining);
                assert!(filling.count() <= moves::FILLING_AT_ONCE && reasons.len() < 1_000);
                let shard = &mut self.shards[proposal.shard];
                for workers in [&mut shard.voters, &mut shard.damaged] {
                    workers.retain(|&worker| Some(worker) != proposal.leaving);
                }
                shard.voters.extend(proposal.joining);
                shard.serving.clone_from(&shard.voters);
                shard.leader =
                    shard.leader.filter(|it| shard.voters.contains(it)).or(Some(shard.voters[0]));
                reasons.push(proposal.reason);
            }
        }
        while let handovers @ [_, ..] = &self.next_handovers()[..] {
            handovers.iter().for_each(|&(shard, to)| self.shards[shard].leader = Some(to));
        }
        reasons
    }

    fn held(&self) -> Vec<usize> {
        self.workers
            .keys()
            .map(|id| self.shards.iter().filter(|it| it.voters.contains(id)).count())
            .collect()
    }
}

fn spread(counts: impl IntoIterator<Item = usize>) -> usize {
    let counts = BTreeSet::from_iter(counts);
    counts.last().unwrap() - counts.first().unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn growing_and_draining_end_even(workers in 3..7usize, added in 1..6usize, collections in prop::collection::vec((1..20u32, 1..4u32), 1..4)) {
        let mut layout = Layout::of(&vec![""; workers], 0, 1);
        collections.iter().for_each(|&(shards, replicas)| layout.create(shards, replicas));
        prop_assert_eq!(layout.next_moves(), []);
        (0..added).for_each(|_| layout.add_worker(""));
        layout.settle();
        prop_assert!(spread(layout.held()) <= 1, "{:?}", layout.held());
        (0..added as u64).for_each(|id| layout.worker(id).draining = true);
        layout.settle();
        let held = layout.held();
        prop_assert!(held[..added].iter().all(|&held| held == 0) && spread(held[added..].to_vec()) <= 1, "{:?}", held);
        prop_assert!(layout.shards.iter().all(|it| BTreeSet::from_iter(&it.voters).len() == it.wanted));
    }

    #[test]
    fn leaders_start_even(workers in 4..9usize, shards in 1..40u32, replicas in 1..5u32) {
        prop_assert!(spread(Layout::of(&vec![""; workers], shards, replicas).leads().into_values()) <= 1);
    }
}

#[test]
fn replicas_spread_over_zones_as_those_appear() {
    let mut layout = Layout::of(&["a", "a", "a", "b"], 6, 3);
    assert_eq!(layout.held(), [4, 4, 4, 6]);
    layout.add_worker("c");
    assert!(layout.settle().contains(&Reason::Zones));
    assert_eq!(layout.held(), [2, 2, 2, 6, 6]);
}

#[test]
fn a_worker_that_is_down_keeps_its_replicas_until_it_is_lost() {
    let mut layout = Layout::of(&[""; 4], 4, 3);
    layout.worker(0).up = false;
    layout.shards.iter_mut().for_each(|shard| shard.serving.retain(|&it| it != NodeId(0)));
    assert_eq!(layout.settle(), []);
    layout.worker(0).lost = true;
    assert_eq!((layout.settle(), layout.held()), (vec![Reason::Lost; 3], vec![0, 4, 4, 4]));
}

#[test]
fn a_damaged_replica_with_nowhere_else_to_go_is_rebuilt_in_place() {
    let mut layout = Layout::of(&[""; 3], 1, 3);
    layout.shards[0].damaged.push(NodeId(2));
    assert_eq!(
        (layout.settle(), layout.held()),
        (vec![Reason::Damaged, Reason::Short], vec![1; 3])
    );
}

#[test]
fn a_shard_without_a_leader_stays_and_a_full_worker_neither_takes_nor_leads() {
    let mut layout = Layout::of(&[""; 3], 6, 3);
    layout.add_worker("");
    (layout.worker(0).full, layout.worker(3).full) = (true, true);
    assert_eq!(
        (layout.settle(), Vec::from_iter(layout.leads().into_values())),
        (vec![], vec![0, 3, 3, 0])
    );
    layout.worker(3).full = false;
    layout.shards.iter_mut().for_each(|shard| shard.leader = None);
    assert_eq!(layout.next_moves(), []);
}
