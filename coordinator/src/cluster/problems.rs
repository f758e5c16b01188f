//! What is wrong with the cluster, and what is being done about it, in plain words.

use std::collections::BTreeMap;

use dblsh_common::NodeId;
use dblsh_proto::v1::{self, GetClusterResponse};

use super::Coordinator;
use crate::catalog::{Catalog, Placement, Reason};
use crate::placement::{Layout, Shard, Site, Worker};

/// Sentences about single shards. One failed worker can be behind thousands.
const MOST_ABOUT_SHARDS: usize = 20;

impl Coordinator {
    pub(super) fn problems(&self, catalog: &Catalog, status: &GetClusterResponse) -> Vec<String> {
        let (layout, mut problems) = (self.layout(catalog), Vec::new());
        if status.leader.is_empty() {
            problems.push("The catalog has no leader. Searches and writes go on, but collections cannot be created or dropped, and nothing heals, until most coordinators are back. If they are gone for good, see `dblsh recover --help`.".into());
        }
        if catalog.is_unreconciled() {
            problems.push("The catalog was recovered, and waits for all workers to report or to count as lost. Until then collections cannot be created or dropped, and nothing heals.".into());
        }
        for node in status.coordinators.iter().filter(|node| !node.up) {
            problems.push(format!(
                "The coordinator at {} is down. Start it again, with an empty folder if its disk is lost, or remove it with `dblsh drain`.",
                node.address
            ));
        }
        if catalog.workers.is_empty() {
            problems.push("No worker has joined yet.".into());
        }
        problems.extend(
            catalog
                .workers
                .keys()
                .filter_map(|&worker| self.about_worker(catalog, &layout, worker)),
        );

        problems.extend(catalog.resizing().filter_map(|id| self.about_resize(catalog, id)));
        problems.extend(about_weak_spots(&layout));

        let mut about_shards = Vec::new();
        for (((.., placement), shard), told) in
            catalog.shards().zip(&layout.shards).zip(&status.shards)
        {
            let sentences = about_shard(catalog, &layout, (placement, shard), told);
            let name = format!("Shard {} of {}", told.shard, told.collection);
            about_shards.extend(
                sentences.into_iter().map(|rest| (shard.leader.is_some(), format!("{name}{rest}"))),
            );
        }
        about_shards.sort_by_key(|(has_leader, _)| *has_leader);
        let more = about_shards.len().saturating_sub(MOST_ABOUT_SHARDS);
        problems
            .extend(about_shards.into_iter().take(MOST_ABOUT_SHARDS).map(|(_, sentence)| sentence));
        problems
            .extend((more > 0).then(|| format!("There are {more} more such remarks on shards.")));
        problems
    }

    fn about_worker(&self, catalog: &Catalog, layout: &Layout, id: NodeId) -> Option<String> {
        let (worker, known) = (&layout.workers[&id], &catalog.workers[&id]);
        let held = layout.shards.iter().filter(|shard| shard.voters.contains(&id)).count();
        let can_be_rebuilt = layout
            .shards
            .iter()
            .all(|shard| !shard.voters.contains(&id) || layout.has_room_for(shard));
        let (up, since) = self.monitor.presence(id)?;
        let left = self.replace_after.saturating_sub(since).as_secs();
        let succeeds =
            catalog.workers.values().any(|it| it.superseded && it.address == known.address);
        let rest = match (up, held) {
            (true, _) if worker.full => "has a full disk. It takes no upserts and no new replicas until there is room; reads and deletes go on.".to_owned(),
            (true, 1..) if worker.draining => format!("is being drained, and has {held} replicas left to move."),
            (true, _) => return None,
            (false, 0) if worker.draining || worker.lost => return None,
            (false, 0) if succeeds => "has joined in the place of one that lost its disk, and has not been reached yet.".to_owned(),
            (false, 0) => format!("is down. It holds nothing, and will be forgotten in {left} s."),
            (false, _) if known.superseded => format!("has lost its disk, and rejoined as a new one. Its {held} replicas are to be rebuilt."),
            (false, _) if worker.lost => format!("has been down for {} s, and counts as lost. Its {held} replicas are to be rebuilt.", since.as_secs()),
            (false, _) if !can_be_rebuilt => format!("is down, and no other worker could take all of its {held} replicas. Start it again, with an empty folder if its disk is lost, or add a worker."),
            (false, _) => format!("is down. Unless it returns, its {held} replicas will be rebuilt elsewhere in {left} s."),
        };
        Some(format!("The worker at {} {rest}", known.address))
    }
}

fn about_weak_spots(layout: &Layout) -> Vec<String> {
    let mut spots: BTreeMap<(Site, &str), usize> = BTreeMap::new();
    for spot in layout.shards.iter().filter_map(|shard| layout.weak_spot(shard)) {
        *spots.entry(spot).or_default() += 1;
    }
    let sentence = |((site, name), shards): ((Site, &str), usize)| {
        let (place, another) = match site {
            Site::Zone => ("in the zone", "in another zone"),
            Site::Machine => ("on the machine", "on another machine"),
        };
        let shards = if shards == 1 {
            "1 shard has most of its".to_owned()
        } else {
            format!("{shards} shards have most of their")
        };
        format!(
            "{shards} replicas {place} {name}, whose loss would stop searches and writes. Replicas are spread as soon as a worker {another} has room."
        )
    };
    spots.into_iter().map(sentence).collect()
}

/// Sentences that follow the shard's name.
fn about_shard(
    catalog: &Catalog,
    layout: &Layout,
    (placement, shard): (&Placement, &Shard),
    told: &v1::Shard,
) -> Vec<String> {
    let mut sentences = Vec::new();
    let is_up = |worker: &NodeId| layout.workers.get(worker).is_some_and(|worker| worker.up);
    if shard.leader.is_none() {
        let alive = shard
            .voters
            .iter()
            .filter(|voter| is_up(voter) && !shard.damaged.contains(voter))
            .count();
        sentences.push(if 2 * alive > shard.voters.len() {
            " has no leader, and is electing one.".to_owned()
        } else {
            " has no leader, and cannot be searched, written or rebuilt until most of its replicas are back. If they are gone for good, `dblsh recover` brings it back from the one that is left.".to_owned()
        });
    }
    for worker in &shard.voters {
        if let Some(replica) = told.replicas.iter().find(|it| it.worker == catalog.address(*worker))
            && is_up(worker)
            && !replica.problem.is_empty()
            && (shard.leader.is_some() || shard.damaged.contains(worker))
        {
            sentences.push(format!(
                ": the replica at {} cannot serve: {}.",
                replica.worker, replica.problem
            ));
        }
    }
    if let Some(moving) = placement.moving {
        let what = match (
            shard.joining.map(|it| catalog.address(it)),
            shard.leaving.map(|it| catalog.address(it)),
        ) {
            (Some(to), _) if moving.undoing => {
                format!("is giving up its move to {to}, which began")
            }
            (Some(to), Some(from)) if to == from => format!("is rebuilding its replica at {to},"),
            (Some(to), Some(from)) => format!("is moving a replica from {from} to {to},"),
            (Some(to), None) => format!("is building a replica at {to},"),
            (None, Some(from)) if moving.reason == Reason::Surplus => {
                format!("is dropping its replica at {from},")
            }
            (None, from) => format!(
                "is dropping its replica at {}, to build it anew,",
                from.unwrap_or_default()
            ),
        };
        sentences.push(format!(" {what} because {}.", moving.reason.in_words()));
    } else if let Some((reason, _)) = layout.fault(shard).filter(|_| shard.leader.is_some()) {
        let because = reason.in_words();
        let is_expected = |(id, it): (&NodeId, &Worker)| {
            !it.up && !it.lost && !it.draining && !shard.voters.contains(id)
        };
        sentences.push(if layout.has_room_for(shard) || reason.needs_no_room() {
            format!(" awaits its turn to move, because {because}.")
        } else if layout.workers.iter().any(is_expected) {
            format!(" will move once a free worker answers, because {because}.")
        } else {
            format!(" needs another worker, because {because}, and none is free to take a replica. Add one.")
        });
    }
    sentences
}
