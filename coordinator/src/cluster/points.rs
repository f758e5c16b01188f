//! Counting and reading points.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use dblsh_common::{
    Error, ErrorCode, Filter, IndexSettings, Payloads, PointId, Points, Result, Vectors, limits,
};
use dblsh_proto::cluster::v1::Ids;
use dblsh_proto::cluster::v1::read_request::{Page, Which};
use dblsh_proto::{raw_ids, write_filter};
use futures::future::try_join_all;
use tokio::sync::Semaphore;

use super::replica_set::ReplicaSet;
use super::{Coordinator, Deadline, Ticket};

/// The size of a full page, which fits the message limit that gRPC clients have by default.
const PAGE_BYTES: usize = 3 << 20;

impl Coordinator {
    /// Charges for what an upsert takes beyond its points: sorting them by shard, and widening them
    /// to the collection's type.
    pub(crate) fn charge_upsert(&self, ticket: &Ticket, name: &str, points: &Points) -> Result<()> {
        let row_bytes =
            self.catalog.cached().collection(name).map_or(0, |it| it.settings.row_bytes());
        let stored = (points.len() * row_bytes).min(limits::MAX_REQUEST_BYTES);
        ticket.grow_for_ids(points.len())?;
        ticket.grow(stored.saturating_sub(points.vectors.as_bytes().len()))
    }

    pub(crate) async fn count(
        &self,
        ticket: &Ticket,
        name: &str,
        filter: Option<&Filter>,
        deadline: Deadline,
    ) -> Result<u64> {
        self.on_collection("count", name, deadline, |_, shards| async move {
            let _filters = ticket.take(filter_bytes(filter, &shards))?;
            Ok(try_join_all(shards.iter().map(|shard| shard.count_matching(filter)))
                .await?
                .iter()
                .sum())
        })
        .await
    }

    /// The points that exist, in the order asked.
    pub(crate) async fn get(
        &self,
        ticket: &Ticket,
        name: &str,
        ids: &[PointId],
        deadline: Deadline,
    ) -> Result<Points> {
        self.on_collection("get", name, deadline, |collection, shards| async move {
            let bytes = ids.len() * (collection.settings.row_bytes() + size_of::<PointId>());
            check_reply(ids, bytes)?;
            let reading = ticket.take(bytes)?;
            reading.grow_for_ids(ids.len())?;
            let parts = read_by_id(&reading, &collection.settings, &shards, ids).await?;
            in_order(ticket, &collection.settings, &parts, ids)
        })
        .await
    }

    /// A page of points in the order of their ids, and the id at which the next page starts.
    pub(crate) async fn scan(
        &self,
        ticket: &Ticket,
        name: &str,
        (from, limit): (PointId, usize),
        filter: Option<&Filter>,
        deadline: Deadline,
    ) -> Result<(Points, Option<PointId>)> {
        self.on_collection("scan", name, deadline, |collection, shards| async move {
            // A shard's part ends with the row that takes it past its share.
            let last_row = |shard| collection.settings.row_bytes() + usual_payload_bytes(shard, 1);
            let _reading = ticket.take(
                2 * PAGE_BYTES
                    + shards.iter().map(last_row).sum::<usize>()
                    + filter_bytes(filter, &shards),
            )?;
            let full = PAGE_BYTES / (collection.settings.row_bytes() + size_of::<PointId>());
            let limit = if limit == 0 { full } else { limit.min(full) };
            // Ids are spread evenly, so each shard has about its share of the page.
            let page = Which::Page(Page {
                from_id: from.0,
                limit: (limit.div_ceil(shards.len()) + 8).min(limit) as u32,
                filter: write_filter(filter),
                bytes: PAGE_BYTES.div_ceil(shards.len()) as u64,
            });
            let parts = try_join_all(shards.iter().map(|shard| shard.read(page.clone()))).await?;
            // Past the last id of a shard that has more, the page would have holes.
            let last_ids =
                parts.iter().filter_map(|(part, is_full)| part.ids.last().filter(|_| *is_full));
            let (horizon, all) = (last_ids.min(), concatenate(&collection.settings, &parts)?);
            let mut rows: Vec<usize> = (0..all.len())
                .filter(|&row| horizon.is_none_or(|&horizon| all.ids[row] <= horizon))
                .collect();
            rows.sort_by_key(|&row| all.ids[row]);
            let mut page = all.select(&rows[..limit.min(rows.len())]);
            let fitting = page.runs(PAGE_BYTES).next().filter(|fitting| fitting.end < page.len());
            page = fitting.map(|fitting| page.slice(fitting)).unwrap_or(page);
            let has_more = horizon.is_some() || page.len() < rows.len();
            let next = page.ids.last().filter(|_| has_more).and_then(|id| id.0.checked_add(1));
            Ok((page, next.map(PointId)))
        })
        .await
    }
}

fn check_reply(ids: &[PointId], bytes: usize) -> Result<()> {
    if bytes <= limits::MAX_REQUEST_BYTES {
        return Ok(());
    }
    let message =
        format!("{} points would take more than 64 MiB; ask for fewer at a time", ids.len());
    Err(Error::new(ErrorCode::TooLarge, message))
}

/// Each shard's points, sorted by id.
///
/// Only a shard knows how large its payloads are. So no more shards are asked at once than could
/// fill one reply, and no further one once their parts are too large together.
async fn read_by_id(
    ticket: &Ticket,
    settings: &IndexSettings,
    shards: &[ReplicaSet],
    ids: &[PointId],
) -> Result<Vec<Points>> {
    let (room, received) = (&Semaphore::new(limits::MAX_REQUEST_BYTES), &AtomicUsize::new(0));
    let read = async |shard: &ReplicaSet, mut asked: Ids| {
        if asked.ids.is_empty() {
            return settings.no_points();
        }
        asked.ids.sort_unstable();
        asked.ids.dedup();
        let most = most_payload_bytes(shard, asked.ids.len());
        let _turn = room.acquire_many(most as u32).await;
        let expected = ticket.take(usual_payload_bytes(shard, asked.ids.len()).min(most))?;
        let (part, _) = shard.read(Which::Ids(asked)).await?;
        check_reply(ids, received.fetch_add(part.bytes(), Relaxed) + part.bytes())?;
        drop(expected);
        ticket.grow(part.payloads.bytes()).map(|()| part)
    };
    let asked = shards.iter().zip(ids_by_shard(ids, shards.len()));
    try_join_all(asked.map(|(shard, asked)| read(shard, asked)).collect::<Vec<_>>()).await
}

/// The points of `parts` in the order of `ids`, in which an id may come many times.
fn in_order(
    ticket: &Ticket,
    settings: &IndexSettings,
    parts: &[Points],
    ids: &[PointId],
) -> Result<Points> {
    let place = |id: &PointId| {
        let part = &parts[id.shard(parts.len() as u32).0 as usize];
        Some((part, part.ids.binary_search(id).ok()?))
    };
    let places: Vec<(&Points, usize)> = ids.iter().filter_map(place).collect();
    let payloads = || places.iter().map(|&(part, row)| part.payloads.get(row));
    let bytes = places.len() * (settings.row_bytes() + size_of::<PointId>())
        + payloads().flatten().map(str::len).sum::<usize>();
    check_reply(ids, bytes)?;
    ticket.grow(bytes)?;
    let mut values = Vec::with_capacity(places.len() * settings.row_bytes());
    places.iter().for_each(|&(part, row)| values.extend_from_slice(part.vectors.row(row)));
    let vectors = Vectors::new(settings.dtype, settings.dim, values)?;
    let ids = places.iter().map(|&(part, row)| part.ids[row]).collect();
    Ok(Points::new(ids, vectors).with_payloads(payloads().collect::<Payloads>()))
}

/// The most that a shard's reply can hold in payloads of so many distinct rows.
fn most_payload_bytes(shard: &ReplicaSet, rows: usize) -> usize {
    let (size, most) = (shard.size(), rows * limits::MAX_PAYLOAD_BYTES);
    // A shard that has not been heard from has a size of zero too.
    let stored = if size.rows == 0 { usize::MAX } else { size.payload_bytes as usize };
    most.min(stored).min(limits::MAX_REQUEST_BYTES)
}

/// What the payloads of so many of a shard's rows take on average.
pub(super) fn usual_payload_bytes(shard: &ReplicaSet, rows: usize) -> usize {
    let size = shard.size();
    let mean = size.payload_bytes / (size.rows + size.deleted_rows).max(1);
    (mean * size.rows.min(rows as u64)) as usize
}

/// What a filter takes in the calls to shards, each of which has its own copy.
pub(super) fn filter_bytes(filter: Option<&Filter>, shards: &[ReplicaSet]) -> usize {
    write_filter(filter).len() * shards.len()
}

pub(super) fn ids_by_shard(ids: &[PointId], shards: usize) -> impl Iterator<Item = Ids> {
    let of_shard = |rows: Vec<usize>| Ids {
        ids: raw_ids(&rows.into_iter().map(|row| ids[row]).collect::<Vec<_>>()),
    };
    PointId::rows_by_shard(ids, shards as u32).into_iter().map(of_shard)
}

fn concatenate(settings: &IndexSettings, parts: &[(Points, bool)]) -> Result<Points> {
    let mut all = settings.no_points()?;
    parts.iter().try_for_each(|(part, _)| all.append(part)).map(|()| all)
}
