//! What applying a write gives. The bytes go from the state machine to the call that waits for it,
//! and are never stored.

use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, Result};

use super::remembered::WINDOW_MS;

const CHANGED: u8 = 0;
const UPSERTED: u8 = 1;
const TOO_OLD: u8 = 2;
const REFUSED: u8 = 3;

/// The rows that a write changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Changed {
    pub(crate) rows: u64,
    /// For an upsert, how many of them replaced another, if that was counted.
    pub(crate) replaced: Option<u64>,
}

impl Changed {
    /// As the one number that a shard remembers of a request. An upsert has fewer than 2^32 rows, so the
    /// upper half is free for `replaced` plus one. Nodes before format 5 would misread that.
    pub(super) fn packed(self) -> u64 {
        self.rows | self.replaced.map_or(0, |replaced| (replaced + 1) << 32)
    }
}

pub(super) fn changed(packed: u64, is_upsert: bool) -> Bytes {
    [&[if is_upsert { UPSERTED } else { CHANGED }][..], &packed.to_le_bytes()].concat().into()
}

pub(super) fn too_old() -> Bytes {
    Bytes::from_static(&[TOO_OLD])
}

/// For an update that the rows, as they are, do not allow.
pub(super) fn refused(error: &Error) -> Bytes {
    [&[REFUSED], error.message().as_bytes()].concat().into()
}

pub(crate) fn decode_reply(reply: &[u8]) -> Result<Changed> {
    let packed = || reply.last_chunk().copied().map_or(0, u64::from_le_bytes);
    match reply {
        [CHANGED, ..] => Ok(Changed { rows: packed(), replaced: None }),
        [UPSERTED, ..] => Ok(Changed {
            rows: u64::from(packed() as u32),
            replaced: (packed() >> 32).checked_sub(1),
        }),
        [REFUSED, message @ ..] => Err(Error::invalid(String::from_utf8_lossy(message))),
        _ => {
            let message = format!(
                "the write was first sent too long ago to tell whether it has been applied, so it is not \
                 applied now; if that was less than {} minutes ago, check the clocks",
                WINDOW_MS / 60_000
            );
            Err(Error::new(ErrorCode::FailedPrecondition, message))
        }
    }
}
