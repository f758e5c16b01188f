//! The gRPC service: checks whom a call is meant for, and hands it to that group.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use dblsh_common::{Error, ErrorCode, Result};
use futures::channel::mpsc::{self, UnboundedReceiver};
use openraft::raft::{AppendEntriesResponse, TransferLeaderRequest, VoteRequest};
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};

use super::peer::{STALL_TIMEOUT, within};
use super::proto::install_checkpoint_request::Step;
use super::proto::raft_service_server::{RaftService, RaftServiceServer};
use super::receive_checkpoint::Reception;
use super::{MAX_MESSAGE_BYTES, proto, wire};
use crate::raft_config::Vote;
use crate::replica::Replica;
use crate::{GroupId, Host};

type Answer<T> = Result<Response<T>, Status>;

pub(crate) fn routes(host: Host, routes: Routes) -> Routes {
    routes.add_service(
        RaftServiceServer::new(Service(host)).max_decoding_message_size(MAX_MESSAGE_BYTES),
    )
}

struct Service(Host);

impl Service {
    fn replica(&self, route: Option<proto::Route>) -> Result<Arc<Replica>> {
        let proto::Route { cluster_id, node_id, group_id } = wire::required(route, "route")?;
        let misdirected = |message| Err(Error::new(ErrorCode::FailedPrecondition, message));
        let node = self.0.node_id();
        let Some(cluster) = self.0.cluster_id() else {
            return Err(Error::unavailable(format!("node {node} has not joined a cluster yet")));
        };
        if cluster.0 != cluster_id {
            return misdirected(format!("this node is in cluster {cluster}, not {cluster_id}"));
        }
        let replica = self.0.replica(GroupId(group_id));
        let me = replica.as_ref().map_or(node, |replica| replica.me);
        if me.0 != node_id {
            return misdirected(format!("this is node {me}, not node {node_id}"));
        }
        let missing = || Error::new(ErrorCode::NotFound, format!("group {group_id} is not open"));
        replica.ok_or_else(missing)
    }

    /// Runs `work` on the replica that `route` names, until that stops.
    async fn serve<T, F: Future<Output = Result<T>>>(
        &self,
        route: Option<proto::Route>,
        work: impl FnOnce(Arc<Replica>) -> F,
    ) -> Answer<T> {
        let replica = self.replica(route).map_err(wire::status)?;
        let outcome = replica.lifecycle.until_stopped(work(replica.clone())).await;
        outcome.map(Response::new).map_err(wire::status)
    }
}

/// A replica that was shown a leader's vote in its own name would take the lead unelected.
fn check_sender(replica: &Replica, leader: Vote) -> Result<()> {
    if leader.leader_id.node_id == replica.me.0 {
        return Err(Error::invalid("the sender's vote names the receiver as the leader"));
    }
    Ok(())
}

#[tonic::async_trait]
impl RaftService for Service {
    type InstallCheckpointStream =
        UnboundedReceiver<Result<proto::InstallCheckpointResponse, Status>>;

    async fn append(
        &self,
        request: Request<proto::AppendRequest>,
    ) -> Answer<proto::AppendResponse> {
        let append = request.into_inner();
        self.serve(append.route, |replica| async move {
            let append = wire::decode_append(append)?;
            check_sender(&replica, append.vote)?;
            let response = replica.raft.append_entries(append).await;
            let response = response.map_err(|cause| replica.halted(cause.unwrap_fatal()))?;
            Ok(proto::AppendResponse { rejection: wire::encode_rejection(response) })
        })
        .await
    }

    async fn heartbeat(
        &self,
        request: Request<proto::HeartbeatRequest>,
    ) -> Answer<proto::HeartbeatResponse> {
        let append = request.into_inner().append.unwrap_or_default();
        self.serve(append.route, |replica| async move {
            let append = wire::decode_append(append)?;
            check_sender(&replica, append.vote)?;
            replica.check_acknowledged(append.vote, append.prev_log_id).await?;
            replica.has_had_heartbeat.store(true, Relaxed);
            // openraft answers only after all earlier entries are synced, which can outlast the
            // leader's lease. The leader just needs to know that no higher vote has been seen.
            let vote = append.vote;
            let following = replica.raft.with_raft_state(move |state| *state.vote_ref() == vote);
            let response = tokio::select! {
                biased;
                response = replica.raft.append_entries(append) => {
                    response.map_err(|cause| replica.halted(cause.unwrap_fatal()))?
                }
                Ok(true) = following => AppendEntriesResponse::Success,
            };
            Ok(proto::HeartbeatResponse { rejection: wire::encode_rejection(response) })
        })
        .await
    }

    async fn request_vote(
        &self,
        request: Request<proto::RequestVoteRequest>,
    ) -> Answer<proto::RequestVoteResponse> {
        let request = request.into_inner();
        self.serve(request.route, |replica| async move {
            let ballot = VoteRequest {
                vote: wire::vote(request.vote)?,
                last_log_id: wire::log_id(request.last_log_id)?,
                leadership_transfer: request.leadership_transfer,
            };
            // A pre-vote changes nothing, and so also makes the reply to a refused candidate.
            let is_admitted = replica.may_vote();
            let response = if request.pre_vote || !is_admitted {
                replica.raft.pre_vote(ballot).await
            } else {
                replica.raft.vote(ballot).await
            };
            let response = response.map_err(|cause| replica.halted(cause.unwrap_fatal()))?;
            Ok(proto::RequestVoteResponse {
                vote: Some(response.vote.into()),
                granted: response.vote_granted && is_admitted,
                last_log_id: response.last_log_id.map(Into::into),
            })
        })
        .await
    }

    async fn transfer_leader(
        &self,
        request: Request<proto::TransferLeaderRequest>,
    ) -> Answer<proto::TransferLeaderResponse> {
        let request = request.into_inner();
        self.serve(request.route, |replica| async move {
            let (vote, last) = (wire::vote(request.vote)?, wire::log_id(request.last_log_id)?);
            let notice = TransferLeaderRequest::new(vote, request.successor_id, last);
            let taken = replica.raft.handle_transfer_leader(notice).await;
            let taken = taken.map_err(|cause| replica.halted(cause))?;
            taken.map_err(|cause| Error::unavailable(cause.to_string()))?;
            Ok(proto::TransferLeaderResponse {})
        })
        .await
    }

    async fn read_index(
        &self,
        request: Request<proto::ReadIndexRequest>,
    ) -> Answer<proto::ReadIndexResponse> {
        self.serve(request.into_inner().route, |replica| async move {
            Ok(proto::ReadIndexResponse { index: replica.confirm_leadership().await? })
        })
        .await
    }

    async fn install_checkpoint(
        &self,
        request: Request<Streaming<proto::InstallCheckpointRequest>>,
    ) -> Answer<Self::InstallCheckpointStream> {
        let mut requests = request.into_inner();
        let first = within(STALL_TIMEOUT, requests.message()).await.map_err(wire::status)?;
        let Some(Step::Offer(offer)) = first.and_then(|first| first.step) else {
            return Err(Status::invalid_argument("a transfer starts with an offer"));
        };
        self.serve(offer.route, |replica| async move {
            let (vote, offered) = wire::decode_offer(offer)?;
            check_sender(&replica, vote)?;
            // There are two replies at most.
            let (replies, stream) = mpsc::unbounded();
            Reception { replica, requests, replies }.spawn(vote, offered);
            Ok(stream)
        })
        .await
    }
}
