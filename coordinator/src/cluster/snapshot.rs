//! A scan that sees each shard as of one instant.
//!
//! An entry in a shard's log has all its replicas keep the shard as it then is, so the scan outlives any
//! of them. The client carries all else from page to page, so it outlives the coordinator too.

use dblsh_common::{Error, ErrorCode, Result};
use dblsh_proto::cluster::v1::command::Change;
use dblsh_proto::cluster::v1::{Held, Hold};
use futures::future::{join_all, try_join_all};

use super::origin::now_ms;
use super::replica_set::ReplicaSet;

/// What asks for a snapshot to be taken.
pub(super) const NEW: &str = "new";
const HOLD_SECONDS: u32 = 900;
const RENEW_AFTER_MS: u64 = 60_000;
/// After the last page, whose reply may be lost.
const LAST_HOLD_SECONDS: u32 = 30;

pub(super) struct Snapshot {
    token: u64,
    renewed_ms: u64,
    /// For each shard, its group and its writes.
    shards: Vec<[u64; 2]>,
}

impl Snapshot {
    /// Takes a snapshot, or reads what [`Self::pass_on`] gave, and has the reads of `shards` go to it.
    pub(super) async fn open(text: &str, shards: &mut [ReplicaSet]) -> Result<Self> {
        let snapshot = if text == NEW { Self::take(shards).await? } else { Self::parse(text)? };
        if !snapshot.shards.iter().map(|it| it[0]).eq(shards.iter().map(ReplicaSet::group)) {
            return Err(lost("the collection has other shards now"));
        }
        for (shard, &[_, writes]) in shards.iter_mut().zip(&snapshot.shards) {
            shard.held = Some(Held { token: snapshot.token, writes });
        }
        Ok(snapshot)
    }

    /// Renews it if that is due, and returns what the next page has to be asked with.
    pub(super) async fn pass_on(mut self, shards: &[ReplicaSet], is_last_page: bool) -> String {
        if is_last_page || now_ms().abs_diff(self.renewed_ms) > RENEW_AFTER_MS {
            let seconds = if is_last_page { LAST_HOLD_SECONDS } else { HOLD_SECONDS };
            let hold = Hold { token: self.token, seconds, is_renewal: true };
            if join_all(shards.iter().map(|it| it.tell(Change::Hold(hold))))
                .await
                .iter()
                .all(Result::is_ok)
            {
                self.renewed_ms = now_ms();
            }
        }
        let numbers = [[self.token, self.renewed_ms]].into_iter().chain(self.shards).flatten();
        Vec::from_iter(numbers.map(|it| format!("{it:x}"))).join(".")
    }

    async fn take(shards: &[ReplicaSet]) -> Result<Self> {
        let hold = Hold { token: rand::random(), seconds: HOLD_SECONDS, is_renewal: false };
        let replies = try_join_all(shards.iter().map(|it| it.tell(Change::Hold(hold)))).await?;
        let shards =
            shards.iter().zip(replies).map(|(shard, reply)| [shard.group(), reply.rows]).collect();
        Ok(Self { token: hold.token, renewed_ms: now_ms(), shards })
    }

    fn parse(text: &str) -> Result<Self> {
        let numbers: Option<Vec<u64>> =
            text.split('.').map(|it| u64::from_str_radix(it, 16).ok()).collect();
        match numbers.as_deref().map(<[u64]>::as_chunks) {
            Some((&[[token, renewed_ms], ref shards @ ..], [])) => {
                Ok(Self { token, renewed_ms, shards: shards.to_vec() })
            }
            _ => Err(Error::invalid("snapshot takes \"new\", or what the last page gave")),
        }
    }
}

pub(super) fn lost(cause: &str) -> Error {
    Error::new(ErrorCode::FailedPrecondition, format!("the snapshot is no longer held: {cause}"))
}
