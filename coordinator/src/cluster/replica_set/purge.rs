//! The calls of a purge, which go to every replica of a shard.

use std::time::Duration;

use dblsh_common::{Error, Result};
use dblsh_consensus::Lane;
use dblsh_proto::cluster::v1::{PurgeRequest, PurgeResponse};
use futures::future::join_all;
use tonic::Request;

use super::{Call, CallOptions, ReplicaSet};

const OPTIONS: CallOptions =
    CallOptions { is_write: false, lane: Lane::Requests, expected: Duration::ZERO };

impl ReplicaSet {
    /// A place in the shard's log that covers every write acknowledged so far.
    pub(crate) async fn log_position(&self) -> Result<u64> {
        let call: Call<'_, _> = &|link, target| {
            let request = PurgeRequest { target, ..PurgeRequest::default() };
            Box::pin(async move { link.purge(Request::new(request)).await })
        };
        Ok(self.ask(OPTIONS, call).await?.applied_index)
    }

    /// Has all replicas go on with a purge up to `index`. Unless all are done, the error says what it is
    /// waiting for.
    pub(crate) async fn advance_purge(&self, index: u64) -> Result<()> {
        let placement = self.placement();
        let replicas =
            Vec::from_iter(placement.replicas.iter().copied().chain(placement.joining()));
        let ask_all = async |is_applied_by_all: bool| {
            let call: Call<'_, _> = &|link, target| {
                let request = PurgeRequest { target, index: Some(index), is_applied_by_all };
                Box::pin(async move { link.purge(Request::new(request)).await })
            };
            let calls = Vec::from_iter(replicas.iter().map(|&it| self.attempt(it, OPTIONS, call)));
            let replies = join_all(calls).await.into_iter().collect::<Result<Vec<PurgeResponse>>>();
            replies.map_err(|error| self.named(error))
        };
        let mut replies = ask_all(false).await?;
        // A replica that lacks a part of the log which the others have dropped needs all of their files.
        if replies.iter().all(|it| it.applied_index >= index) && replies.iter().any(|it| !it.done) {
            replies = ask_all(true).await?;
        }
        let unfinished = replicas.iter().zip(&replies).filter(|(_, reply)| !reply.done);
        let cause =
            match unfinished.max_by_key(|(_, it)| (it.applied_index < index, it.segments_left)) {
                Some((replica, reply)) => {
                    let doing = match reply.segments_left {
                        _ if reply.applied_index < index => "is catching up".to_owned(),
                        _ if self.monitor.is_full(replica.worker) => "has a full disk".to_owned(),
                        0 => "is at work".to_owned(),
                        left => format!("has {left} of its segments to rewrite"),
                    };
                    format!("the worker at {} {doing}", self.monitor.address(replica.worker))
                }
                None if placement.moving.is_some() => "it is being moved".to_owned(),
                None => return Ok(()),
            };
        Err(self.named(Error::unavailable(cause)))
    }
}
