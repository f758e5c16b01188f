//! What lets a shard tell a write from its retries.

use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, Result, record};
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::command::Change;
use dblsh_proto::cluster::v1::{Command, Stamp};
use prost::Message;

/// How far a client's clock may be ahead. A shard remembers a request for that much longer.
const CLOCK_LEAD_MS: u64 = 60_000;

/// A write's id, and when it was first sent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin {
    request_id: u64,
    first_sent_ms: u64,
}

impl Origin {
    /// From a request's fields, in which 0 means none.
    pub(crate) fn new(request_id: u64, first_sent_ms: u64) -> Result<Self> {
        let now_ms = now_ms();
        if first_sent_ms > now_ms + CLOCK_LEAD_MS {
            let message = format!(
                "first_sent_ms is {first_sent_ms}, and the coordinator's clock says {now_ms}; it has \
                 to be in milliseconds since 1970, and at most a minute ahead"
            );
            return Err(Error::new(ErrorCode::FailedPrecondition, message));
        }
        Ok(Self {
            request_id: if request_id == 0 { rand::random() } else { request_id },
            first_sent_ms: if first_sent_ms == 0 { now_ms } else { first_sent_ms },
        })
    }

    /// For a later part of a request, which may come after the request has grown too old to be taken.
    pub(super) fn renewed(self) -> Self {
        Self { first_sent_ms: self.first_sent_ms.max(now_ms()), ..self }
    }

    /// Gives the function that encodes each shard's part of a request with this `content`.
    ///
    /// The checksum is of the whole request, so it does not depend on the number of shards. With it,
    /// a client that reuses an id for another write loses nothing.
    pub(super) fn commands(
        self,
        format: SegmentFormat,
        content: &[&[u8]],
    ) -> impl Fn(Change) -> Bytes + use<> {
        let Self { request_id, first_sent_ms } = self;
        // A replica of an earlier release would ignore the stamp, and so could decide differently.
        let stamp = (format >= SegmentFormat::Four).then(|| Stamp {
            checksum: record::checksum(content),
            first_sent_ms,
            logged_ms: 0,
        });
        move |change| Command { request_id, change: Some(change), stamp }.encode_to_vec().into()
    }
}

pub(super) fn now_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}
