//! Coordinators that join a cluster after its founding, and those that leave it.
//!
//! Either wish is first recorded in the catalog. Whoever leads then changes the Raft group to match.

use std::collections::BTreeSet;

use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_consensus::{Lane, Member, Status};
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::catalog_service_client::CatalogServiceClient;
use dblsh_proto::cluster::v1::{self as wire, EnlistRequest};
use dblsh_proto::from_status;

use super::{CatalogGroup, Change, PATIENCE, RETRY_DELAY};

impl CatalogGroup {
    /// Asks the peers in turn until this coordinator has a vote.
    pub(super) async fn await_membership(&self) -> Result<()> {
        let (me, group) = (self.host.node_id(), self.group()?);
        let request = EnlistRequest {
            coordinator: Some(wire::Member { id: me.0, address: self.address.clone() }),
            cluster: self.host.cluster_id().map_or(0, |cluster| cluster.0),
            format: SegmentFormat::default() as u32,
        };
        let is_member = |status: &Status| status.voter_ids().contains(&me);
        for peer in self.peers.iter().filter(|peer| **peer != self.address).cycle() {
            if is_member(&group.status()) {
                break;
            }
            let mut client =
                CatalogServiceClient::new(self.host.channels().get(peer, Lane::Control)?);
            match tokio::time::timeout(PATIENCE, client.enlist(request.clone())).await {
                Ok(Ok(_)) => {
                    drop(tokio::time::timeout(PATIENCE, group.wait_until(is_member)).await)
                }
                Ok(Err(status)) => match from_status(status) {
                    error if error.code() == ErrorCode::FailedPrecondition => return Err(error),
                    error => tracing::debug!(peer, %error, "waiting to become a member"),
                },
                Err(_) => {}
            }
            tokio::time::sleep(RETRY_DELAY).await;
        }
        Ok(())
    }

    /// Records that a coordinator wants a vote. One that had its address has lost its disk.
    pub(super) async fn admit(&self, coordinator: NodeId, address: String) -> Result<()> {
        let (catalog, status) = (self.fresh().await?, self.group()?.status());
        if catalog.retired.contains(&coordinator) {
            return Err(removed());
        }
        self.host.set_address(coordinator, &address)?;
        if catalog.enlisted.get(&coordinator) == Some(&address) {
            return Ok(());
        }
        let members = status.voters.iter().map(|member| (&member.id, &member.address));
        let others =
            members.chain(catalog.enlisted.iter().filter(|it| !status.voter_ids().contains(it.0)));
        let replaced: Vec<NodeId> = others
            .filter(|other| *other.0 != coordinator && *other.1 == address)
            .map(|other| *other.0)
            .collect();
        for coordinator in replaced {
            self.change(&Change::Retire { coordinator }).await?;
        }
        tracing::info!(%coordinator, address, "a coordinator joins");
        self.change(&Change::Enlist { coordinator, address }).await.map(drop)
    }

    /// On the leader, brings the group's members a step nearer to what the catalog records.
    pub(crate) async fn match_members(&self) -> Result<()> {
        let (group, catalog) = (self.group()?, self.cached());
        let status = group.status();
        let mut voters: BTreeSet<NodeId> = &status.voter_ids() - &catalog.retired;
        for learner in
            status.learners.iter().filter(|learner| catalog.retired.contains(&learner.id))
        {
            group.remove_learner(learner.id).await?;
        }
        for (&id, address) in
            catalog.enlisted.iter().filter(|it| !status.voter_ids().contains(it.0))
        {
            if group.prepare_voter(Member { id, address: address.clone() }).await? {
                voters.insert(id);
            }
        }
        // Had this replica lost and regained the lead meanwhile, all the above could be out of date.
        if group.status().term == status.term && !voters.is_empty() {
            group.ensure_voters(&voters).await?;
        }
        Ok(())
    }

    /// Whether every coordinator that is a member, or about to be one, answers that it reads `format`.
    pub(crate) async fn all_members_read(&self, format: SegmentFormat) -> Result<bool> {
        let (status, catalog) = (self.group()?.status(), self.cached());
        let mut members = catalog.enlisted.clone();
        members
            .extend(status.voters.into_iter().chain(status.learners).map(|it| (it.id, it.address)));
        let addresses = Vec::from_iter(members.values().chain(&self.peers).cloned());
        let answers = self.identify_all(&addresses).await.into_iter().flatten();
        let readers = answers.filter(|answer| SegmentFormat::read_by(answer.format) >= format);
        let readers: BTreeSet<NodeId> =
            readers.filter_map(|answer| Some(NodeId(answer.member?.id))).collect();
        Ok(members.keys().all(|id| *id == self.host.node_id() || readers.contains(id)))
    }

    /// The retired coordinators that the group no longer needs for its quorum.
    pub(crate) fn removed(&self) -> BTreeSet<NodeId> {
        let status = self.group().map(|group| group.status()).ok();
        let settled = status.filter(|status| !status.changing_members);
        settled.map(|status| &self.cached().retired - &status.voter_ids()).unwrap_or_default()
    }
}

pub(super) fn removed() -> Error {
    let message = "this coordinator has been removed from its cluster; to join again, it needs an empty data folder";
    Error::new(ErrorCode::FailedPrecondition, message)
}
