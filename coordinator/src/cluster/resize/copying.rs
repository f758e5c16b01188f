//! One step of copying an old shard to the new ones that take its ids.

use dblsh_common::{Error, PointId, Result};
use dblsh_proto::cluster::v1::command::Change;
use dblsh_proto::cluster::v1::read_request::Which;
use dblsh_proto::cluster::v1::{self as wire, Export, Parcel};
use dblsh_proto::v1;
use futures::future::try_join_all;

use crate::catalog::Resize;
use crate::cluster::offload;
use crate::cluster::replica_set::ReplicaSet;

/// The old and the new shards, at one epoch of a resize.
pub(super) struct Copying {
    pub(super) resize: Resize,
    pub(super) old: Vec<ReplicaSet>,
    pub(super) new: Vec<ReplicaSet>,
}

/// How an old shard stands after a step.
pub(super) struct Progress {
    pub(super) page_bytes: usize,
    /// Whether the new shards now have all that it had when the step began.
    pub(super) is_complete: bool,
    pub(super) was_idle: bool,
}

impl Copying {
    /// Passes on what has changed in an old shard, and its next page of up to `page_bytes`.
    pub(super) async fn step(
        &self,
        shard: usize,
        page_bytes: u64,
        is_last: bool,
    ) -> Result<Progress> {
        let source = &self.old[shard];
        let Export { phase, parcel, copied, entries_taken, entries_left, page_bytes } =
            source.ask_to_read(Which::Export(page_bytes)).await?.export.unwrap_or_default();
        if phase.unwrap_or_default().epoch != self.resize.epoch {
            return Err(Error::unavailable("the shard is at another step of the resize"));
        }
        let (copied, parcel) = (copied.unwrap_or_default(), parcel.unwrap_or_default());
        let (counts, is_complete) = (
            (self.old.len() as u32, self.new.len() as u32),
            copied.has_all_pages && entries_left == 0,
        );
        let parcels = offload(usize::MAX, move || split(parcel, counts)).await?;
        let deliver = async |(target, parcel): (usize, Parcel)| {
            self.new[target].check_room()?;
            self.new[target].tell(Change::Parcel(parcel)).await
        };
        try_join_all(Vec::from_iter(parcels.into_iter().map(deliver))).await?;
        let was_idle = entries_taken == 0 && page_bytes == 0 && is_complete;
        if !(is_last && is_complete) {
            source.tell(Change::Copied(copied)).await?;
        }
        Ok(Progress { page_bytes: page_bytes as usize, is_complete, was_idle })
    }
}

/// The parcel for each new shard that has something to get. Shards are ranges of the ids' hashes.
fn split(mut whole: Parcel, (old, new): (u32, u32)) -> Result<Vec<(usize, Parcel)>> {
    let (points, deleted) =
        (v1::Points::unpack(whole.points.take())?, wire::Ids::read(whole.deleted.take())?);
    let sharing_ids =
        (whole.source * new / old) as usize..((whole.source + 1) * new).div_ceil(old) as usize;
    let parts =
        PointId::rows_by_shard(&points.ids, new).into_iter().zip(deleted.rows_by_shard(new));
    let has_news = !whole.applied.is_empty() || whole.horizon_ms > 0;
    let parcel = |(target, (rows, gone)): (usize, (Vec<usize>, Vec<usize>))| {
        let is_needed =
            !rows.is_empty() || !gone.is_empty() || (has_news && sharing_ids.contains(&target));
        is_needed.then(|| {
            let (points, deleted) =
                (Some(points.select(&rows).into()), Some((&deleted.select(gone)).into()));
            (target, Parcel { points, deleted, ..whole.clone() })
        })
    };
    Ok(parts.enumerate().filter_map(parcel).collect())
}
