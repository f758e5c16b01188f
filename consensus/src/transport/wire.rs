//! Converts between openraft's values and the proto's, refusing what would trip openraft up.

use dblsh_common::{Error, ErrorCode, Result};
use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse};
use openraft::{EntryPayload, LogIdOptionExt, StoredMembership};
use tonic::{Code, Status};

use super::proto::{self, entry::Payload, rejection::Reason};
use crate::raft_config::{self, Command, Entry, LogId, Membership, SnapshotMeta, Types, Vote};
use crate::state::{ListedFile, SavedCheckpoint, check_names};

pub(super) fn required<T>(field: Option<T>, name: &str) -> Result<T> {
    field.ok_or_else(|| Error::invalid(format!("the message lacks its {name}")))
}

pub(super) fn vote(field: Option<proto::Vote>) -> Result<Vote> {
    required(field, "vote").map(Into::into)
}

/// The vote of a leader that claims to have written `last`.
fn leader_vote(field: Option<proto::Vote>, last: Option<LogId>) -> Result<Vote> {
    let vote = vote(field)?;
    if !vote.committed || last.is_some_and(|last| last.leader_id > vote.leader_id) {
        return Err(Error::invalid("the sender's vote does not make it the leader of this log"));
    }
    Ok(vote)
}

pub(super) fn status(error: Error) -> Status {
    let code = match error.code() {
        ErrorCode::InvalidArgument => Code::InvalidArgument,
        ErrorCode::NotFound => Code::NotFound,
        ErrorCode::FailedPrecondition => Code::FailedPrecondition,
        ErrorCode::Unavailable => Code::Unavailable,
        ErrorCode::DataLoss => Code::DataLoss,
        _ => Code::Internal,
    };
    Status::new(code, error.message())
}

/// However a call failed, to the caller its peer is out of reach.
pub(super) fn failed_call(status: Status) -> Error {
    Error::unavailable(format!("{:?}: {}", status.code(), status.message()))
}

impl From<Vote> for proto::Vote {
    fn from(Vote { leader_id, committed }: Vote) -> Self {
        Self { term: leader_id.term, node_id: leader_id.node_id, committed }
    }
}

impl From<proto::Vote> for Vote {
    fn from(vote: proto::Vote) -> Self {
        raft_config::vote(vote.term, vote.node_id, vote.committed)
    }
}

impl From<LogId> for proto::LogId {
    fn from(LogId { leader_id, index }: LogId) -> Self {
        Self { term: leader_id.term, node_id: leader_id.node_id, index }
    }
}

pub(super) fn log_id(field: Option<proto::LogId>) -> Result<Option<LogId>> {
    match field {
        Some(id) if id.index > i64::MAX as u64 => Err(Error::invalid("a log index is too large")),
        _ => Ok(field.map(|id| raft_config::log_id(id.term, id.node_id, id.index))),
    }
}

impl From<&Membership> for proto::Membership {
    fn from(membership: &Membership) -> Self {
        let sets = membership.get_joint_config().iter();
        Self {
            voter_sets: sets
                .map(|set| proto::VoterSet { node_ids: set.iter().copied().collect() })
                .collect(),
            addresses: membership.nodes().map(|(id, address)| (*id, address.clone())).collect(),
        }
    }
}

fn membership(membership: proto::Membership) -> Result<Membership> {
    let sets = membership.voter_sets.into_iter().map(|set| set.node_ids.into_iter().collect());
    let addresses: std::collections::BTreeMap<_, _> = membership.addresses.into_iter().collect();
    Membership::new(sets.collect(), addresses).map_err(|cause| Error::invalid(cause.to_string()))
}

impl From<Entry> for proto::Entry {
    fn from(entry: Entry) -> Self {
        let payload = match entry.payload {
            EntryPayload::Blank => None,
            EntryPayload::Normal(command) => Some(Payload::Command(command.0)),
            EntryPayload::Membership(members) => Some(Payload::Membership((&members).into())),
        };
        Self { log_id: Some(entry.log_id.into()), payload }
    }
}

fn entry(entry: proto::Entry) -> Result<Entry> {
    let payload = match entry.payload {
        None => EntryPayload::Blank,
        Some(Payload::Command(command)) => EntryPayload::Normal(Command(command)),
        Some(Payload::Membership(members)) => EntryPayload::Membership(membership(members)?),
    };
    Ok(Entry { log_id: required(log_id(entry.log_id)?, "log id")?, payload })
}

pub(super) fn encode_append(
    route: proto::Route,
    append: AppendEntriesRequest<Types>,
) -> proto::AppendRequest {
    proto::AppendRequest {
        route: Some(route),
        vote: Some(append.vote.into()),
        previous: append.prev_log_id.map(Into::into),
        entries: append.entries.into_iter().map(Into::into).collect(),
        committed: append.leader_commit.map(Into::into),
    }
}

pub(super) fn decode_append(append: proto::AppendRequest) -> Result<AppendEntriesRequest<Types>> {
    let prev_log_id = log_id(append.previous)?;
    let entries = append.entries.into_iter().map(entry).collect::<Result<Vec<_>>>()?;
    let mut last = prev_log_id;
    for entry in &entries {
        if entry.log_id.index != last.next_index() || Some(entry.log_id) < last {
            return Err(Error::invalid("the entries are not consecutive"));
        }
        last = Some(entry.log_id);
    }
    let (vote, leader_commit) = (leader_vote(append.vote, last)?, log_id(append.committed)?);
    Ok(AppendEntriesRequest { vote, prev_log_id, entries, leader_commit })
}

pub(super) fn encode_rejection(response: AppendEntriesResponse<Types>) -> Option<proto::Rejection> {
    let reason = match response {
        AppendEntriesResponse::HigherVote(vote) => Reason::HigherVote(vote.into()),
        AppendEntriesResponse::Conflict => Reason::Conflict(true),
        // Only a transport that splits appends makes partial successes; openraft's core does not.
        AppendEntriesResponse::Success | AppendEntriesResponse::PartialSuccess(_) => return None,
    };
    Some(proto::Rejection { reason: Some(reason) })
}

pub(super) fn decode_rejection(
    rejection: Option<proto::Rejection>,
) -> Result<AppendEntriesResponse<Types>> {
    let Some(rejection) = rejection else {
        return Ok(AppendEntriesResponse::Success);
    };
    Ok(match required(rejection.reason, "reason")? {
        Reason::Conflict(_) => AppendEntriesResponse::Conflict,
        Reason::HigherVote(vote) => AppendEntriesResponse::HigherVote(vote.into()),
    })
}

pub(super) fn encode_offer(
    route: proto::Route,
    vote: Vote,
    saved: &SavedCheckpoint,
) -> proto::CheckpointOffer {
    let members = &saved.position.last_membership;
    let file =
        |file: &ListedFile| proto::CheckpointFile { name: file.name.clone(), size: file.size };
    proto::CheckpointOffer {
        route: Some(route),
        vote: Some(vote.into()),
        last_log_id: saved.position.last_log_id.map(Into::into),
        membership_log_id: members.log_id().map(Into::into),
        membership: Some(members.membership().into()),
        manifest: saved.manifest.clone(),
        files: saved.files.iter().map(file).collect(),
    }
}

pub(super) fn decode_offer(offer: proto::CheckpointOffer) -> Result<(Vote, SavedCheckpoint)> {
    check_names(offer.files.iter().map(|file| file.name.as_str()))?;
    let members = membership(required(offer.membership, "membership")?)?;
    let position = SnapshotMeta {
        last_log_id: log_id(offer.last_log_id)?,
        last_membership: StoredMembership::new(log_id(offer.membership_log_id)?, members),
    };
    let vote = leader_vote(offer.vote, position.last_log_id)?;
    let files = offer.files.into_iter().map(|file| ListedFile { name: file.name, size: file.size });
    Ok((vote, SavedCheckpoint { position, manifest: offer.manifest, files: files.collect() }))
}
