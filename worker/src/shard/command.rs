//! A write as the log holds it.

use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use dblsh_common::{Error, Result};
use dblsh_proto::cluster::v1::command::Change;
use dblsh_proto::cluster::v1::{Command, Stamp};
use prost::Message;

pub(super) struct LoggedWrite {
    pub(super) request_id: u64,
    pub(super) change: Change,
    pub(super) stamp: Option<Stamp>,
    /// The command as the coordinator sent it, which is the same in each retry.
    pub(super) unstamped: Bytes,
}

impl LoggedWrite {
    pub(super) fn decode(mut bytes: Bytes) -> Result<Self> {
        let Command { request_id, change, stamp } = Command::decode(bytes.clone())
            .map_err(|cause| Error::invalid(format!("not a write: {cause}")))?;
        let change = change
            .ok_or_else(|| Error::invalid("a write of a kind that this release does not know"))?;
        let stamp_bytes = Command { stamp, ..Command::default() }.encoded_len();
        bytes.truncate(bytes.len().saturating_sub(stamp_bytes));
        Ok(Self { request_id, change, stamp, unstamped: bytes })
    }
}

/// The command as it is to be logged now, which is with the time if it has a stamp.
pub(super) fn with_time(unstamped: Bytes, stamp: Option<Stamp>) -> Bytes {
    let Some(stamp) = stamp else { return unstamped };
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    let stamp = Some(Stamp { logged_ms: now.as_millis() as u64, ..stamp });
    // Protobuf merges messages that follow each other.
    [&unstamped[..], &Command { stamp, ..Command::default() }.encode_to_vec()].concat().into()
}
