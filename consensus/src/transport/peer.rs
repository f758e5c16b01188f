//! The calls that a replica makes to another member of its group.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use dblsh_common::{Error, NodeId, Result};
use openraft::async_runtime::WatchReceiver;
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::type_config::alias::WatchReceiverOf;
use openraft::{RaftNetworkFactory, RaftNetworkV2};
use tonic::{Response, Status};

use super::proto::{self, raft_service_client::RaftServiceClient};
use super::{Lane, wire};
use crate::folder::Folder;
use crate::lifecycle::Lifecycle;
use crate::raft_config::{LEASE, LogId, Metrics, Types, Vote, weight};
use crate::state::{SavedCheckpoint, Snapshot};
use crate::{GroupId, Host, reversion};

/// The limit for calls that wait for no bulk data. A read index may take the leader one lease.
const CALL_TIMEOUT: Duration = LEASE.saturating_add(Duration::from_millis(400));
/// The limit for an append or for one step of a transfer. It only has to catch a stuck disk, since
/// pings find a dead peer sooner. openraft would suggest one heartbeat interval.
pub(super) const STALL_TIMEOUT: Duration = Duration::from_secs(60);
/// Appends above this size go on the bulk lane.
const BULK_BYTES: u64 = 256 << 10;

/// One group's way to its members.
#[derive(Clone)]
pub(crate) struct Network {
    pub(super) host: Host,
    group: GroupId,
    me: NodeId,
    pub(super) folder: Folder,
    pub(super) lifecycle: Lifecycle,
    /// Unset while the replica starts.
    metrics: Arc<OnceLock<WatchReceiverOf<Types, Metrics>>>,
}

pub(crate) struct Peer {
    pub(super) network: Network,
    pub(crate) id: u64,
    stored_address: String,
    /// Whether openraft uses this peer for heartbeats, whose answers vouch for no entries.
    for_heartbeats: bool,
}

impl Network {
    pub(crate) fn new(
        host: Host,
        group: GroupId,
        me: NodeId,
        folder: Folder,
        lifecycle: Lifecycle,
    ) -> Self {
        Self { host, group, me, folder, lifecycle, metrics: Arc::default() }
    }

    pub(crate) fn follow(&self, metrics: WatchReceiverOf<Types, Metrics>) {
        self.metrics.get_or_init(|| metrics);
    }

    /// The last entry that a member has acknowledged to this replica as its leader.
    fn acknowledged_by(&self, member: u64) -> Option<LogId> {
        *self.metrics.get()?.borrow_watched().replication.as_ref()?.get(&member)?
    }

    pub(crate) fn peer(&self, id: u64, stored_address: &str) -> Peer {
        let stored_address = stored_address.to_owned();
        Peer { network: self.clone(), id, stored_address, for_heartbeats: false }
    }
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Peer;

    async fn new_client(&mut self, id: u64, address: &String) -> Peer {
        self.peer(id, address)
    }

    async fn new_heartbeat_client(&mut self, id: u64, address: &String) -> Peer {
        Peer { for_heartbeats: true, ..self.peer(id, address) }
    }
}

/// Gives a call, or a step of one, a time limit.
pub(super) async fn within<T>(
    limit: Duration,
    call: impl Future<Output = Result<T, Status>>,
) -> Result<T> {
    let late = |_| Error::unavailable(format!("no answer within {limit:?}"));
    tokio::time::timeout(limit, call).await.map_err(late)?.map_err(wire::failed_call)
}

impl Peer {
    /// Looks the address up for every call, so that an override takes effect at once.
    pub(super) fn connect(
        &self,
        lane: Lane,
    ) -> Result<(RaftServiceClient<super::Link>, proto::Route)> {
        let Network { host, group, .. } = &self.network;
        let cluster = host.cluster_id();
        let cluster =
            cluster.ok_or_else(|| Error::unavailable("the cluster id is not known yet"))?;
        let address = host.member(self.id, &self.stored_address).address;
        let route = proto::Route { cluster_id: cluster.0, node_id: self.id, group_id: group.0 };
        Ok((RaftServiceClient::new(host.channels().get(&address, lane)?), route))
    }

    pub(crate) async fn read_index(&self) -> Result<u64> {
        let (mut client, route) = self.connect(Lane::Control)?;
        let call = client.read_index(proto::ReadIndexRequest { route: Some(route) });
        Ok(within(CALL_TIMEOUT, call).await?.into_inner().index)
    }

    pub(crate) async fn has_log(&self) -> Result<bool> {
        Ok(self.position().await?.1.is_some())
    }

    /// The peer's vote and last entry, found out through a pre-vote, which changes nothing there.
    pub(crate) async fn position(&self) -> Result<(Vote, Option<LogId>)> {
        let request = VoteRequest::new(Vote::new(0, self.network.me.0), None);
        self.request_vote(request, true).await.map(|answer| (answer.vote, answer.last_log_id))
    }

    /// Whether the peer has synced these entries, under the vote that they come with.
    pub(crate) async fn takes(&self, append: AppendEntriesRequest<Types>) -> bool {
        matches!(self.append(append).await, Ok(None))
    }

    async fn append(
        &self,
        append: AppendEntriesRequest<Types>,
    ) -> Result<Option<proto::Rejection>> {
        let bulky = append.entries.iter().map(weight).sum::<u64>() > BULK_BYTES;
        let (mut client, route) = self.connect(if bulky { Lane::Bulk } else { Lane::Requests })?;
        let response = within(STALL_TIMEOUT, client.append(wire::encode_append(route, append)));
        Ok(response.await?.into_inner().rejection)
    }

    async fn heartbeat(
        &self,
        append: AppendEntriesRequest<Types>,
    ) -> Result<Option<proto::Rejection>> {
        let (mut client, route) = self.connect(Lane::Control)?;
        let request = proto::HeartbeatRequest { append: Some(wire::encode_append(route, append)) };
        // openraft gives up after one interval. In a task of its own, a late heartbeat is not
        // cancelled with that, and still keeps a busy follower from standing for election.
        let lifecycle = self.network.lifecycle.clone();
        let call = tokio::spawn(async move {
            lifecycle.until_stopped(within(CALL_TIMEOUT, client.heartbeat(request))).await
        });
        let response = call.await.map_err(|cause| Error::internal(cause.to_string()))??;
        Ok(response.into_inner().rejection)
    }

    async fn request_vote(
        &self,
        request: VoteRequest<Types>,
        pre_vote: bool,
    ) -> Result<VoteResponse<Types>> {
        let (mut client, route) = self.connect(Lane::Control)?;
        let call = client.request_vote(proto::RequestVoteRequest {
            route: Some(route),
            vote: Some(request.vote.into()),
            last_log_id: request.last_log_id.map(Into::into),
            pre_vote,
            leadership_transfer: request.leadership_transfer,
        });
        let response = within(CALL_TIMEOUT, call).await.map(Response::into_inner)?;
        let (vote, last) = (wire::vote(response.vote)?, wire::log_id(response.last_log_id)?);
        Ok(VoteResponse::new(vote, last, response.granted))
    }

    async fn announce_transfer(&self, request: TransferLeaderRequest<Types>) -> Result<()> {
        let (mut client, route) = self.connect(Lane::Control)?;
        let call = client.transfer_leader(proto::TransferLeaderRequest {
            route: Some(route),
            vote: Some((*request.from_leader()).into()),
            successor_id: *request.to_node_id(),
            last_log_id: request.last_log_id().copied().map(Into::into),
        });
        within(CALL_TIMEOUT, call).await.map(drop)
    }

    /// The one error after which openraft backs off.
    fn unreachable<E: From<Unreachable<Types>>>(&self, error: Error) -> E {
        let member = self.network.host.member(self.id, &self.stored_address);
        Unreachable::new(&error.context(member)).into()
    }
}

impl RaftNetworkV2<Types> for Peer {
    type SnapshotData = Arc<SavedCheckpoint>;

    async fn append_entries(
        &mut self,
        append: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Result<AppendEntriesResponse<Types>, RPCError<Types>> {
        let previous = append.prev_log_id;
        let (rejection, acknowledged) = if self.for_heartbeats {
            (self.heartbeat(append).await, previous)
        } else {
            (self.append(append).await, self.network.acknowledged_by(self.id))
        };
        let response = rejection.and_then(wire::decode_rejection);
        response
            .and_then(|response| reversion::screen(response, previous, acknowledged))
            .map_err(|error| self.unreachable(error))
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        self.request_vote(request, false).await.map_err(|error| self.unreachable(error))
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        self.request_vote(request, true).await.map_err(|error| self.unreachable(error))
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Result<TransferLeaderResponse<Types>, RPCError<Types>> {
        self.announce_transfer(request).await.map(Ok).map_err(|error| self.unreachable(error))
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        tokio::select! {
            closed = cancel => Err(closed.into()),
            outcome = self.send_checkpoint(vote, snapshot.snapshot) => {
                outcome.map(SnapshotResponse::new).map_err(|error| self.unreachable(error))
            }
        }
    }
}
