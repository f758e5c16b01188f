//! What the catalog's leader does unasked: it begins and ends moves, evens out leadership, and
//! forgets lost workers. A move's state is all in the catalog, so the next leader carries it on.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use dblsh_common::{Error, NodeId, Result};
use dblsh_consensus::Lane;
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::reshape_response::Outcome;
use dblsh_proto::cluster::v1::{HandOverRequest, Member, ReshapeRequest};
use dblsh_proto::{Reply, from_status};
use futures::future::join_all;
use tonic::Request;

use super::Coordinator;
use crate::catalog::{Catalog, Change, Collection, Move, Placement, Reason, Replica, Step};
use crate::placement::{Layout, Shard, Worker};

const LOOK_EVERY: Duration = Duration::from_millis(250);
const CALL_TIMEOUT: Duration = Duration::from_secs(4);
/// A move to a worker that has been down this long is given up, if that is sooner than it is lost.
const JOINING_PATIENCE: Duration = Duration::from_secs(30);
/// A worker that has been drained, and is then down for this long, is not expected back.
const LEAVING: Duration = Duration::from_secs(5);
/// Leadership is left alone while any worker has come or gone more recently than this.
const SETTLING: Duration = Duration::from_secs(2);

impl Coordinator {
    pub(super) async fn heal(&self) -> Infallible {
        let mut leading_since = Instant::now();
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            if !self.catalog.group().is_ok_and(|group| group.status().is_leader) {
                leading_since = Instant::now();
            } else if self.catalog.cached().is_unreconciled() {
                if let Err(error) = self.reconcile(leading_since.elapsed()).await {
                    tracing::debug!(%error, "the catalog's recovery has to wait");
                }
            } else {
                let (members, shards, format) = tokio::join!(
                    self.catalog.match_members(),
                    self.tend_shards(),
                    self.upgrade_format()
                );
                if let Err(error) = members.and(shards).and(format) {
                    tracing::debug!(%error, "healing has to wait");
                }
            }
        }
    }

    /// The cluster as last heard. Its shards are in the order of [`Catalog::shards`].
    pub(super) fn layout(&self, catalog: &Catalog) -> Layout {
        let mut layout = Layout::default();
        for (&id, worker) in &catalog.workers {
            let presence = self.monitor.presence(id);
            let is_lost = |(up, since): (bool, Duration)| {
                let has_left = worker.draining && since >= LEAVING && !catalog.holds_any(id);
                !up && (worker.superseded || has_left || since >= self.replace_after)
            };
            let worker = Worker {
                zone: worker.zone.clone(),
                machine: self.monitor.machine(id),
                up: presence.is_some_and(|(up, _)| up),
                lost: presence.is_some_and(is_lost),
                draining: worker.draining,
                full: self.monitor.is_full(id),
                most_replicas: self.monitor.most_replicas(id),
            };
            layout.workers.insert(id, worker);
        }
        for (collection, _, placement) in catalog.shards() {
            let mut shard = Shard {
                collection: collection.id,
                wanted: collection.replicas as usize,
                voters: placement.workers().collect(),
                joining: placement.joining().map(|replica| replica.worker),
                leaving: placement.moving.and_then(|moving| moving.leaving),
                leader: self.monitor.leader(placement).0,
                ..Shard::default()
            };
            for &replica in &placement.replicas {
                let report = self.monitor.health(replica, placement.group).report;
                shard.serving.extend(report.problem.is_empty().then_some(replica.worker));
                shard.damaged.extend(report.damaged.then_some(replica.worker));
            }
            layout.shards.push(shard);
        }
        layout
    }

    async fn tend_shards(&self) -> Result<()> {
        let catalog = self.catalog.cached();
        let (layout, shards) = (self.layout(&catalog), Vec::from_iter(catalog.shards()));
        // Before format 4, a worker that gets a shard back has its old id in the group again. That
        // risk is not worth taking for balance.
        let may_balance = catalog.format() >= SegmentFormat::Four;
        let mut proposals = layout.next_moves();
        proposals.retain(|it| may_balance || !matches!(it.reason, Reason::Balance | Reason::Zones));
        proposals
            .retain(|it| it.reason != Reason::Surplus || catalog.format() >= SegmentFormat::Five);
        let begun = proposals.into_iter().map(|proposal| {
            let (joining, leaving, reason) = (proposal.joining, proposal.leaving, proposal.reason);
            let (collection, shard, placement) = shards[proposal.shard];
            self.record(
                &catalog,
                (collection, shard, placement),
                Step::Begin { joining, leaving, reason },
            )
        });
        let advanced = shards.iter().map(async |&(collection, shard, placement)| {
            let Some(moving) = placement.moving else { return Ok(()) };
            match self.advance(&catalog, &layout, placement, moving).await? {
                Some(step) => self.record(&catalog, (collection, shard, placement), step).await,
                None => Ok(()),
            }
        });
        let (begun, advanced) = tokio::join!(join_all(begun), join_all(advanced));

        for (&worker, _) in
            layout.workers.iter().filter(|(id, it)| it.lost && !catalog.holds_any(**id))
        {
            tracing::info!(%worker, address = catalog.address(worker), "forgetting a lost worker");
            self.catalog.change(&Change::Forget { worker }).await?;
        }
        let has_settled =
            |&worker: &NodeId| self.monitor.presence(worker).is_some_and(|it| it.1 >= SETTLING);
        if begun.is_empty() && catalog.workers.keys().all(has_settled) {
            let handovers = layout.next_handovers();
            for &(shard, successor) in &handovers {
                self.hand_over(&catalog, shards[shard].2, successor).await?;
            }
            if !handovers.is_empty() {
                self.monitor.sync_all(&catalog).await;
            }
        }
        begun.into_iter().chain(advanced).collect()
    }

    /// Has the shard's leader take a move further. Returns what the catalog should then record.
    async fn advance(
        &self,
        catalog: &Catalog,
        layout: &Layout,
        placement: &Placement,
        moving: Move,
    ) -> Result<Option<Step>> {
        if let Some(joining) = moving.joining.filter(|_| !moving.undoing) {
            let is_unfit = layout
                .workers
                .get(&joining.worker)
                .is_none_or(|it| it.lost || it.draining || it.full);
            let is_away = self
                .monitor
                .presence(joining.worker)
                .is_some_and(|(up, since)| !up && since >= JOINING_PATIENCE);
            if is_unfit || is_away || self.monitor.health(joining, placement.group).report.damaged {
                return Ok(Some(Step::Undo));
            }
        }
        let (link, target) =
            self.monitor.link(self.leader_of(placement)?, placement.group, Lane::Control)?;
        let id = |replica: Replica| catalog.member(replica).0;
        let member =
            |it: Replica| Member { id: id(it), address: catalog.address(it.worker).to_owned() };
        let request = ReshapeRequest {
            target,
            revision: placement.revision,
            voters: placement.replicas.iter().copied().map(id).collect(),
            joining: moving.joining.map(member),
            leaving: moving.leaving.and_then(|worker| placement.on(worker)).map(id),
            undo: moving.undoing,
        };
        Ok(match in_time(link.reshape(Request::new(request))).await?.outcome() {
            Outcome::Moved => Some(Step::Moved),
            Outcome::Undone => Some(Step::Undone),
            Outcome::Unspecified => None,
        })
    }

    async fn hand_over(
        &self,
        catalog: &Catalog,
        placement: &Placement,
        successor: NodeId,
    ) -> Result<()> {
        let (link, target) =
            self.monitor.link(self.leader_of(placement)?, placement.group, Lane::Control)?;
        tracing::debug!(
            group = placement.group,
            to = self.monitor.address(successor),
            "handing a shard's lead over"
        );
        let successor = placement.on(successor).map_or(successor, |it| catalog.member(it)).0;
        in_time(link.hand_over(Request::new(HandOverRequest { target, successor }))).await.map(drop)
    }

    async fn record(
        &self,
        catalog: &Catalog,
        (collection, shard, placement): (&Collection, u32, &Placement),
        step: Step,
    ) -> Result<()> {
        self.catalog
            .change(&Change::Move { group: placement.group, revision: placement.revision, step })
            .await?;
        let (collection, address) = (&collection.name, |worker: NodeId| catalog.address(worker));
        match step {
            Step::Begin { joining, leaving, reason } => {
                let (to, from) = (joining.map(address), leaving.map(address));
                tracing::info!(
                    collection,
                    shard,
                    to,
                    from,
                    because = reason.in_words(),
                    "moving a replica"
                );
            }
            Step::Undo => tracing::info!(collection, shard, "giving a move up"),
            Step::Moved => tracing::info!(collection, shard, "a move is done"),
            Step::Undone => tracing::info!(collection, shard, "a move is undone"),
        }
        Ok(())
    }

    fn leader_of(&self, placement: &Placement) -> Result<NodeId> {
        self.monitor
            .leader(placement)
            .0
            .ok_or_else(|| Error::unavailable("the shard has no leader"))
    }
}

async fn in_time<T>(call: impl Future<Output = Reply<T>>) -> Result<T> {
    let late = |_| Error::unavailable("the shard's leader does not answer");
    Ok(tokio::time::timeout(CALL_TIMEOUT, call)
        .await
        .map_err(late)?
        .map_err(from_status)?
        .into_inner())
}
