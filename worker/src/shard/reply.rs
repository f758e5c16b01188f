//! What applying a write gives. The bytes go from the state machine to the call that waits for it,
//! and are never stored.

use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, Result};
use dblsh_proto::cluster::v1::{Applied, EarlierWrite, WriteResponse};
use prost::Message;

use super::remembered::WINDOW_MS;

const CHANGED: u8 = 0;
const FROZEN: u8 = 1;
const TOO_OLD: u8 = 2;
const REFUSED: u8 = 3;
const LATE_PARCEL: u8 = 4;

/// The rows that a write changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Changed {
    pub(super) rows: u64,
    /// For an upsert, how many of them replaced another, if that was counted.
    pub(super) replaced: Option<u64>,
}

impl Changed {
    /// As the one number that a shard remembers of a request. An upsert has fewer than 2^32 rows, so the
    /// upper half is free for `replaced` plus one. Nodes before format 5 would misread that.
    pub(super) fn packed(self) -> u64 {
        self.rows | self.replaced.map_or(0, |replaced| (replaced + 1) << 32)
    }

    fn unpacked(packed: u64, is_upsert: bool) -> Self {
        match is_upsert {
            true => {
                Self { rows: u64::from(packed as u32), replaced: (packed >> 32).checked_sub(1) }
            }
            false => Self { rows: packed, replaced: None },
        }
    }
}

/// `earlier` is what shards before a resize have done of the same request.
pub(super) fn changed(packed: u64, is_upsert: bool, earlier: &[Applied]) -> Bytes {
    let earlier_write = |&Applied { checksum, shard, shards, reply, .. }: &Applied| {
        let Changed { rows, replaced } = Changed::unpacked(reply, is_upsert);
        EarlierWrite { checksum, shard, shards, rows, replaced }
    };
    let Changed { rows, replaced } = Changed::unpacked(packed, is_upsert);
    let earlier = earlier.iter().map(earlier_write).collect();
    [vec![CHANGED], WriteResponse { rows, replaced, earlier, size: None }.encode_to_vec()]
        .concat()
        .into()
}

/// For a command that changes no rows of a client's.
pub(super) fn done() -> Bytes {
    changed(0, false, &[])
}

pub(super) fn frozen() -> Bytes {
    Bytes::from_static(&[FROZEN])
}

/// It is `NotFound`, as it will be once the shard is gone, so that a coordinator looks for its successors.
pub(crate) fn frozen_error() -> Error {
    Error::new(ErrorCode::NotFound, "it is about to be replaced by a resize")
}

pub(super) fn late_parcel() -> Bytes {
    Bytes::from_static(&[LATE_PARCEL])
}

pub(super) fn too_old() -> Bytes {
    Bytes::from_static(&[TOO_OLD])
}

/// For an update that the rows, as they are, do not allow.
pub(super) fn refused(error: &Error) -> Bytes {
    [&[REFUSED], error.message().as_bytes()].concat().into()
}

pub(crate) fn decode_reply(reply: &[u8]) -> Result<WriteResponse> {
    match reply {
        [CHANGED, rest @ ..] => {
            WriteResponse::decode(rest).map_err(|it| Error::internal(it.to_string()))
        }
        [FROZEN] => Err(frozen_error()),
        [LATE_PARCEL] => {
            Err(Error::new(ErrorCode::FailedPrecondition, "later rows have arrived already"))
        }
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
