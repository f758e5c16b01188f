//! Changing a part of stored points: their payloads, or their vectors.
//!
//! A changed row is written anew, and stays in memory until it is sealed. So each shard gets its share
//! of an update in parts of bounded size, one after the other, and may make a part wait for room.
//! Parts by id are cut from the whole request, so that a retry has the same ones after a resize.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use dblsh_common::{
    ErrorCode, Filter, Ids, PayloadUpdate, PointId, Points, Result, Selector, record,
};
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::command::Change;
use dblsh_proto::cluster::v1::read_request::Which;
use dblsh_proto::cluster::v1::{self as wire, LoggedFilter, Update, WriteResponse};
use dblsh_proto::v1;
use futures::future::join_all;
use prost::Message;
use tokio::time::{Instant, sleep};

use super::origin::Origin;
use super::points::{Counted, check_ids};
use super::replica_set::ReplicaSet;
use super::writes::{self, Upserted, check_batch, check_filter};
use super::{Coordinator, Deadline, offload, scan};

/// The rows of one part, as they are and again as what is set in them.
const PART_BYTES: usize = 4 << 20;
/// Nobody knows the size of the payloads that ids stand for. This many take 64 MiB at most.
const IDS_IN_A_PART: usize = 1024;
/// How long a part waits for room. Failing at once would have the client start over, and never finish.
const PATIENCE: Duration = Duration::from_secs(120);
const RETRY_DELAY: Duration = Duration::from_millis(200);

/// One shard's share of an update.
struct Share<'a> {
    shard: &'a ReplicaSet,
    update: &'a PayloadUpdate,
    origin: Origin,
    /// The most rows in a part.
    rows: usize,
}

impl Coordinator {
    /// [`Self::upsert`], under which a stored point keeps its payload.
    pub(crate) async fn upsert_vectors(
        &self,
        name: &str,
        points: Points,
        origin: Origin,
        deadline: Deadline,
    ) -> Result<Upserted> {
        self.require_format_5("keep_payloads").await?;
        let given = &Arc::new(points);
        self.on_collection("upsert", name, deadline, |collection, shards| async move {
            let given = given.clone();
            let convert = move || {
                let Some(vectors) = check_batch(&collection.settings, &given)? else {
                    return Ok(given);
                };
                let mut points = Points::clone(&given);
                points.vectors = vectors;
                Ok(Arc::new(points))
            };
            let points = offload(usize::MAX, convert).await?;
            let (points, checksums) = offload(usize::MAX, move || {
                let encode = |rows| v1::Points::from(points.slice(rows)).encode_to_vec();
                let checksums = Vec::from_iter(
                    parts(points.len(), IDS_IN_A_PART)
                        .map(|rows| record::checksum(&[&encode(rows)])),
                );
                Ok((points, checksums))
            })
            .await?;
            let shares =
                shards.iter().zip(PointId::rows_by_shard(&points.ids, shards.len() as u32));
            let writes = shares
                .map(|(shard, rows)| write_vectors(shard, (&points, &checksums), rows, origin));
            let replies = join_all(writes).await.into_iter().collect::<Result<Vec<_>>>()?;
            Ok(Upserted::of(&replies.concat()))
        })
        .await
    }

    /// Counts the points that existed.
    pub(crate) async fn update(
        &self,
        name: &str,
        (which, update): (&Selector, &PayloadUpdate),
        origin: Origin,
        deadline: Deadline,
    ) -> Result<Counted> {
        self.require_format_5("an update").await?;
        self.on_collection("update", name, deadline, |collection, shards| async move {
            let settings = &collection.settings;
            let rows = PART_BYTES.div_ceil(settings.row_bytes() + update.set().len() + 32);
            let shares = shards.iter().map(|shard| Share { shard, update, origin, rows });
            // Every shard is waited for even if one fails, so that no write is left in flight.
            let (replies, absent_fields) = match which {
                Selector::Ids(ids) => {
                    check_ids(settings, ids)?;
                    let ids = ids.clone().distinct();
                    let bytes = |rows| wire::Ids::from(&ids.select(rows)).encode_to_vec();
                    let checksums = parts(ids.len(), rows.min(IDS_IN_A_PART))
                        .map(|it| record::checksum(&[&bytes(it)]));
                    let all = (&ids, &Vec::from_iter(checksums)[..]);
                    let shares = shares.zip(ids.rows_by_shard(shards.len() as u32));
                    (join_all(shares.map(|(share, own)| share.of_ids(all, own))).await, Vec::new())
                }
                Selector::Filter(filter) => {
                    let absent_fields = check_filter(settings, &shards, filter).await?;
                    (join_all(shares.map(|share| share.of_matching(filter))).await, absent_fields)
                }
            };
            let replies = replies.into_iter().collect::<Result<Vec<_>>>()?;
            Ok(Counted { rows: writes::rows(&replies.concat()), absent_fields })
        })
        .await
    }
}

impl Share<'_> {
    /// Takes all ids with the checksum of each part of them, and the rows that are this shard's.
    async fn of_ids(
        mut self,
        (ids, checksums): (&Ids, &[u32]),
        own: Vec<usize>,
    ) -> Result<Vec<WriteResponse>> {
        let (step, mut replies) = (self.rows.min(IDS_IN_A_PART), Vec::new());
        for rows in own.chunk_by(|left, right| left / step == right / step) {
            let ids = Some((&ids.select(rows.iter().copied())).into());
            replies.push(
                self.write(Update { ids, ..Update::default() }, checksums[rows[0] / step]).await?,
            );
        }
        Ok(replies)
    }

    /// The parts are ranges of ids. Each changes the rows that match when it is applied.
    async fn of_matching(mut self, filter: &Filter) -> Result<Vec<WriteResponse>> {
        let (mut from, mut replies) = (None, Vec::new());
        loop {
            let page = scan::request(from.as_ref(), Some(filter), self.rows, PART_BYTES);
            let until = self.shard.read(Which::PageEnd(page)).await?.next;
            let part = Update {
                filter: Some(LoggedFilter::new(filter)),
                from: from.map(Into::into),
                until: until.clone().map(Into::into),
                ..Update::default()
            };
            replies.push(self.write(part, 0).await?);
            from = until;
            if from.is_none() {
                return Ok(replies);
            }
        }
    }

    /// `ids` is the checksum of the part's ids in all shards.
    async fn write(&mut self, mut rows: Update, ids: u32) -> Result<WriteResponse> {
        let (set, unset, own_ids) =
            (self.update.set().to_owned(), self.update.unset().to_vec(), rows.ids.take());
        let part = Update { set, unset, ..rows };
        let content = [&b"update"[..], &ids.to_le_bytes(), &part.encode_to_vec()];
        write_part(
            self.shard,
            &mut self.origin,
            &content,
            Change::Update(Update { ids: own_ids, ..part }),
        )
        .await
    }
}

fn parts(rows: usize, step: usize) -> impl Iterator<Item = Range<usize>> {
    (0..rows).step_by(step).map(move |first| first..rows.min(first + step))
}

/// Takes all points with the checksum of each part of them, and the rows that are this shard's.
async fn write_vectors(
    shard: &ReplicaSet,
    (points, checksums): (&Points, &[u32]),
    own: Vec<usize>,
    mut origin: Origin,
) -> Result<Vec<WriteResponse>> {
    let mut replies = Vec::new();
    for rows in own.chunk_by(|left, right| left / IDS_IN_A_PART == right / IDS_IN_A_PART) {
        let (number, part) = (rows[0] / IDS_IN_A_PART, v1::Points::from(points.select(rows)));
        let content =
            [&b"vectors"[..], &(number as u32).to_le_bytes(), &checksums[number].to_le_bytes()];
        replies.push(write_part(shard, &mut origin, &content, Change::UpsertVectors(part)).await?);
    }
    Ok(replies)
}

/// `content` tells the part from the others of its request.
async fn write_part(
    shard: &ReplicaSet,
    origin: &mut Origin,
    content: &[&[u8]],
    change: Change,
) -> Result<WriteResponse> {
    let (command, give_up) =
        (origin.commands(SegmentFormat::Five, content)(change), Instant::now() + PATIENCE);
    loop {
        shard.check_room()?;
        match shard.write(command.clone()).await {
            Err(error)
                if error.code() == ErrorCode::ResourceExhausted && Instant::now() < give_up =>
            {
                sleep(RETRY_DELAY).await;
            }
            outcome => {
                *origin = origin.renewed();
                return outcome;
            }
        }
    }
}
