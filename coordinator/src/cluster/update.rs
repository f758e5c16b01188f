//! Changing a part of stored points: their payloads, or their vectors.
//!
//! A changed row is written anew, and stays in memory until it is sealed. So each shard gets its share
//! of an update in parts of bounded size, one after the other, and may make a part wait for room.

use std::sync::Arc;
use std::time::Duration;

use dblsh_common::{ErrorCode, Filter, Ids, PayloadUpdate, PointId, Points, Result, Selector};
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::command::Change;
use dblsh_proto::cluster::v1::read_request::Which;
use dblsh_proto::cluster::v1::{LoggedFilter, Update, WriteResponse};
use dblsh_proto::v1;
use futures::future::join_all;
use prost::Message;
use tokio::time::{Instant, sleep};

use super::origin::Origin;
use super::points::{Counted, check_ids, ids_by_shard};
use super::replica_set::ReplicaSet;
use super::writes::{Upserted, check_batch, check_filter};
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
            let shares =
                shards.iter().zip(PointId::rows_by_shard(&points.ids, shards.len() as u32));
            let writes = shares.map(|(shard, rows)| write_vectors(shard, &points, rows, origin));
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
            let (counts, absent_fields) = match which {
                Selector::Ids(ids) => {
                    check_ids(settings, ids)?;
                    let shares = shares.zip(ids_by_shard(ids, shards.len()));
                    (
                        join_all(shares.map(|(share, ids)| share.of_ids(ids.distinct()))).await,
                        Vec::new(),
                    )
                }
                Selector::Filter(filter) => {
                    let absent_fields = check_filter(settings, &shards, filter).await?;
                    (join_all(shares.map(|share| share.of_matching(filter))).await, absent_fields)
                }
            };
            Ok(Counted { rows: counts.into_iter().sum::<Result<u64>>()?, absent_fields })
        })
        .await
    }
}

impl Share<'_> {
    async fn of_ids(mut self, ids: Ids) -> Result<u64> {
        let (step, mut updated) = (self.rows.min(IDS_IN_A_PART), 0);
        for first in (0..ids.len()).step_by(step) {
            let ids = Some((&ids.select(first..ids.len().min(first + step))).into());
            updated += self.write(Update { ids, ..Update::default() }).await?;
        }
        Ok(updated)
    }

    /// The parts are ranges of ids. Each changes the rows that match when it is applied.
    async fn of_matching(mut self, filter: &Filter) -> Result<u64> {
        let (mut from, mut updated) = (None, 0);
        loop {
            let page = scan::request(from.as_ref(), Some(filter), self.rows, PART_BYTES);
            let until = self.shard.read(Which::PageEnd(page)).await?.next;
            let part = Update {
                filter: Some(LoggedFilter::new(filter)),
                from: from.map(Into::into),
                until: until.clone().map(Into::into),
                ..Update::default()
            };
            updated += self.write(part).await?;
            from = until;
            if from.is_none() {
                return Ok(updated);
            }
        }
    }

    async fn write(&mut self, rows: Update) -> Result<u64> {
        let (set, unset) = (self.update.set().to_owned(), self.update.unset().to_vec());
        let part = Update { set, unset, ..rows };
        let content = [&b"update"[..], &part.encode_to_vec()];
        Ok(write_part(self.shard, &mut self.origin, &content, Change::Update(part)).await?.rows)
    }
}

async fn write_vectors(
    shard: &ReplicaSet,
    points: &Points,
    rows: Vec<usize>,
    mut origin: Origin,
) -> Result<Vec<WriteResponse>> {
    let mut replies = Vec::new();
    for (rows, number) in rows.chunks(IDS_IN_A_PART).zip(0u32..) {
        let part = v1::Points::from(points.select(rows));
        let content = [&b"vectors"[..], &number.to_le_bytes(), &part.encode_to_vec()];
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
