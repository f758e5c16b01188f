//! How coordinators that start in any order become one cluster, exactly once.
//!
//! A coordinator with an empty folder asks all its peers who they are. If one has a cluster, it
//! joins that. Only if all answer and none has one does it found a cluster, from their ids alone, so
//! that all arrive at the same. A coordinator that lost its disk therefore never founds a second.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use dblsh_common::record::Format;
use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_consensus::{ClusterId, Lane, Member};
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::catalog_service_client::CatalogServiceClient;
use dblsh_proto::cluster::v1::{self as wire, IdentifyRequest, IdentifyResponse};
use dblsh_proto::v1::Usage;
use futures::future::join_all;
use serde::{Deserialize, Serialize};

use super::{CatalogGroup, RETRY_DELAY};

const FOUNDING: Format =
    Format { name: "record of the cluster's founding", magic: *b"DLFO", version: 1 };
const FILE: &str = "founding";
const CALL_TIMEOUT: Duration = Duration::from_secs(1);
const LOG_EVERY: Duration = Duration::from_secs(10);
/// The first founder gives the others a moment to open. They give it much longer.
const FIRST_FOUNDER_WAIT: Duration = Duration::from_millis(250);
const OTHER_FOUNDERS_WAIT: Duration = Duration::from_secs(3);

/// The coordinators that answer.
pub(crate) type Peers = BTreeMap<NodeId, Peer>;

#[derive(Clone)]
pub(crate) struct Peer {
    /// The nodes that it reaches, if it says.
    pub(crate) reached: Option<Vec<NodeId>>,
    pub(crate) usage: Option<Usage>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Founding {
    pub(super) cluster: ClusterId,
    /// By id.
    founders: Vec<(NodeId, String)>,
}

impl Founding {
    pub(super) fn load(folder: &Path) -> Result<Option<Self>> {
        FOUNDING.load(&folder.join(FILE))
    }

    pub(super) fn save_if_new(&self, folder: &Path) -> Result<()> {
        if Self::load(folder)?.as_ref() == Some(self) {
            return Ok(());
        }
        FOUNDING.save(&folder.join(FILE), self)
    }

    fn new(cluster: Option<u64>, founders: impl Iterator<Item = wire::Member>) -> Self {
        let mut founders: Vec<(NodeId, String)> =
            founders.map(|member| (NodeId(member.id), member.address)).collect();
        founders.sort();
        founders.dedup();
        // Node ids are random, and so then is this.
        let drawn = founders.iter().fold(0, |mixed: u64, (id, _)| mixed.rotate_left(7) ^ id.0);
        Self { cluster: ClusterId(cluster.unwrap_or(drawn)), founders }
    }
}

impl CatalogGroup {
    /// Returns once this coordinator is part of a cluster.
    pub(crate) async fn found(&self) -> Result<()> {
        let mut logged = Instant::now();
        while self.open.get().is_none() {
            let answers = self.identify_all(&self.peers).await;
            if let Some(founding) = self.agree(&answers)? {
                tracing::info!(cluster = %founding.cluster, "the coordinators have found each other");
                self.open(founding).await?;
                break;
            }
            if logged.elapsed() > LOG_EVERY {
                let silent: Vec<&String> = self
                    .peers
                    .iter()
                    .zip(&answers)
                    .filter(|peer| peer.1.is_none())
                    .map(|peer| peer.0)
                    .collect();
                tracing::info!(
                    ?silent,
                    "founding a cluster takes all of its coordinators, with the same cluster key and TLS; waiting"
                );
                logged = Instant::now();
            }
            tokio::time::sleep(RETRY_DELAY).await;
        }
        let Some((Founding { founders, .. }, group)) = self.open.get() else { return Ok(()) };
        if founders.iter().all(|(id, _)| *id != self.host.node_id()) {
            return self.await_membership().await;
        }
        let wait = match &founders[..] {
            [_] => Duration::ZERO,
            [(first, _), ..] if *first == self.host.node_id() => FIRST_FOUNDER_WAIT,
            _ => OTHER_FOUNDERS_WAIT,
        };
        if tokio::time::timeout(wait, group.wait_until(|status| !status.voters.is_empty()))
            .await
            .is_err()
        {
            let members: Vec<Member> = founders
                .iter()
                .map(|(id, address)| Member { id: *id, address: address.clone() })
                .collect();
            group.initialize(&members).await?;
        }
        Ok(())
    }

    /// Learns where the other coordinators are now, and returns those that answered. Fails if most
    /// belong to another cluster, or if this one has been removed.
    pub(crate) async fn greet_peers(&self) -> Result<Peers> {
        let mut peers = self.peers.clone();
        let others =
            self.group()?.status().voters.into_iter().filter(|it| it.id != self.host.node_id());
        peers.extend(others.map(|voter| voter.address));
        peers.sort();
        peers.dedup();
        let own = self.host.cluster_id().map(|cluster| cluster.0);
        let answers = self
            .identify_all(&peers)
            .await
            .into_iter()
            .flatten()
            .filter(|answer| answer.cluster.is_some());
        let (ours, foreign): (Vec<_>, Vec<_>) = answers.partition(|answer| answer.cluster == own);
        if 2 * foreign.len() > peers.len() {
            let message = "this data folder belongs to another cluster than its peers do";
            return Err(
                Error::new(ErrorCode::FailedPrecondition, message).context(self.folder.display())
            );
        }
        if ours.iter().any(|answer| answer.removed.contains(&self.host.node_id().0)) {
            return Err(super::members::removed());
        }
        let mut answering = Peers::new();
        for IdentifyResponse { member, reached, judges, usage, .. } in ours {
            let Some(member) = member else { continue };
            self.host.set_address(NodeId(member.id), &member.address)?;
            let reached = judges.then(|| reached.into_iter().map(NodeId).collect());
            answering.insert(NodeId(member.id), Peer { reached, usage });
        }
        Ok(answering)
    }

    pub(super) fn identity(&self) -> IdentifyResponse {
        let member =
            |id: NodeId, address: &str| wire::Member { id: id.0, address: address.to_owned() };
        let founding = self.open.get().map(|(founding, _)| founding);
        let reached = Vec::from_iter(self.reached.lock().iter().map(|id| id.0));
        IdentifyResponse {
            member: Some(member(self.host.node_id(), &self.address)),
            format: SegmentFormat::default() as u32,
            cluster: founding.map(|founding| founding.cluster.0),
            founders: founding
                .iter()
                .flat_map(|founding| &founding.founders)
                .map(|(id, address)| member(*id, address))
                .collect(),
            peers: self.peers.clone(),
            removed: self.removed().iter().map(|id| id.0).collect(),
            locations: self.host.channels().locations(),
            version: self.cached().version,
            usage: self.host.usage(),
            judges: !reached.is_empty(),
            reached,
        }
    }

    pub(crate) async fn identify_all(&self, peers: &[String]) -> Vec<Option<IdentifyResponse>> {
        let identify = async |peer: &String| {
            if *peer == self.address {
                return Some(self.identity());
            }
            let channels = self.host.channels();
            let mut client = CatalogServiceClient::new(channels.get(peer, Lane::Control).ok()?);
            let call = client.identify(IdentifyRequest { locations: channels.locations() });
            let mut answer =
                tokio::time::timeout(CALL_TIMEOUT, call).await.ok()?.ok()?.into_inner();
            channels.learn(std::mem::take(&mut answer.locations));
            Some(answer)
        };
        join_all(peers.iter().map(identify)).await
    }

    /// The founding that the peers' answers settle, if they settle one yet.
    fn agree(&self, answers: &[Option<IdentifyResponse>]) -> Result<Option<Founding>> {
        let refuse = |message: String| Err(Error::new(ErrorCode::FailedPrecondition, message));
        let is_founder = |founding: &Founding| {
            founding.founders.iter().any(|(id, _)| *id == self.host.node_id())
        };
        if let Some(founded) = answers.iter().flatten().find(|answer| answer.cluster.is_some()) {
            return Ok(Some(Founding::new(founded.cluster, founded.founders.iter().cloned())));
        }
        if answers.iter().any(Option::is_none) {
            return Ok(None);
        }
        let answers = || answers.iter().flatten();
        let sorted = |peers: &[String]| {
            peers.iter().cloned().collect::<std::collections::BTreeSet<String>>()
        };
        if let Some(other) = answers().find(|answer| sorted(&answer.peers) != sorted(&self.peers)) {
            return refuse(format!(
                "all coordinators need the same --peers, but one was given {}",
                other.peers.join(",")
            ));
        }
        let founding = Founding::new(None, answers().filter_map(|answer| answer.member.clone()));
        if !is_founder(&founding) {
            return refuse(format!("--peers has to list this coordinator, {}, too", self.address));
        }
        Ok(Some(founding))
    }
}
